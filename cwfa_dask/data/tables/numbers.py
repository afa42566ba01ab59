"""Turn a column of strings into numbers, and settle what its points and commas mean.

Every decision is taken from a `Tally` of the column's spellings. Tallies add up over files, so a
table gets the same decisions however its rows are divided among them.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cwfa_dask.data.tables.spelling import (
    ACCOUNTING,
    LOOKALIKES,
    MISSING,
    MISSING_TEXT,
    NUMBER,
    NUMBERING,
    OTHER_MARK,
    PADDING,
    is_missing,
    plainly,
)
from cwfa_dask.data.tables.table import Reading, quote
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing

Mask = NDArray[np.bool_]

_PROBE_ROWS = 200
_FEW_PATTERNS = 500
_TELLING_COLUMNS = 100
_EXAMPLES = 5
_CHOICE = "(1?[1-9]|[12]0)"
# What a tally records of a cell, one bit each. Under "." and "," are numbers with that mark.
_KINDS = {
    **NUMBER,
    "missing": MISSING,
    "accounting": ACCOUNTING,
    "choices": f"{_CHOICE}([,;] ?{_CHOICE})*",
    "capitals": "(?-i:[A-Z]{2,5})",
    "quantity": r"[-+]?([$€£¥₹] ?-?\d[\d.,' ]*|\d[\d.,' ]*([%$€£]|[ °a-zµ][a-zµ][a-z/²³]*))",
    "range": r"[<>≤≥]=? ?\d+|\d+ ?(\+|plus|(or|and) \w+|(-|to) ?\d+)",
}
_TRAITS = {
    "blank": f"(?-i:{'|'.join(map(re.escape, MISSING_TEXT))})",
    "numbering": NUMBERING,
    "digit": r"\d",
    "code": r"\d\d?",
    "has .": r".*\..*",
    "has ,": ".*,.*",
    "minus": "-.*",
    "half": ".*,5",
    "several": ".*[,;].*",
    "over two": ".*[,;].*[,;].*",
}
_TESTS = {
    name: re.compile(text, re.I | re.A).fullmatch for name, text in (_KINDS | _TRAITS).items()
}
_BITS = {name: 1 << bit for bit, name in enumerate(_TESTS)}
_ONES = bytes.maketrans(b"23456789", b"11111111")


class Tally(NamedTuple):
    """The first few distinct cells of each spelling in a column, which stand for all its cells."""

    cells: list[str]
    lines: list[str]  # where each first occurs
    counts: NDArray[np.int64]  # how many cells each stands for
    spellings: NDArray[np.int64]

    def where(self, spelling: str) -> Mask:
        return (self.spellings & _BITS[spelling]) > 0

    def total(self, mask: Mask) -> int:
        return int(self.counts[mask].sum())

    @property
    def words(self) -> Mask:
        return ~(self.where(".") | self.where(",") | self.where("missing"))

    def proofs(self, mark: str) -> int:
        """How many cells are numbers only if `mark` is the decimal mark."""
        return self.total(self.where(mark) & ~self.where(OTHER_MARK[mark]))

    def ambiguous(self, mark: str) -> Mask:
        """Cells such as 1.234, where `mark` could be decimal or separate thousands."""
        return self.where(".") & self.where(",") & self.where(f"has {mark}")

    def is_numeric(self) -> bool:
        """Whether numbers outnumber words. With no number, "none" and "unknown" are words."""
        known = ~self.where("missing")
        numbering = self.where("numbering")[known].all()
        return not numbering and 2 * self.total(self.words) < self.total(known)

    def is_exported(self) -> bool:
        """Whether the words are levels among codes, such as 3+ and 6a, or numbers with a unit."""
        if self.where("quantity")[self.words].all():
            return True
        others = self.where("missing") | self.words
        ranges = self.where("range")[self.words].all() and (self.where("code") | others).all()
        return bool(ranges or (self.where("digit") | others).all())

    def is_choices(self) -> bool:
        """Whether the cells could be answers such as "2" and "1,3"."""
        possible = self.where("choices") | self.where("missing")
        return bool(possible.all() and self.where("several").any())

    def show(self, mask: Mask, limit: int = 1) -> str:
        first: dict[str, str] = {}
        for i in np.flatnonzero(mask):
            first.setdefault(self.cells[i], self.lines[i])
        shown = [f"{quote(cell)} on line {line}" for cell, line in islice(first.items(), limit)]
        more = self.total(mask) - len(shown)
        return listing(shown) + (f" and {more} more" if more else "")


def _plainly(column: pa.ChunkedArray) -> pa.ChunkedArray:
    cells = pc.utf8_trim(pc.fill_null(column, ""), PADDING)
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        for lookalike, plain in LOOKALIKES.items():
            cells = pc.replace_substring(cells, lookalike, plain)
    return cells


def _matching(cells: pa.ChunkedArray, pattern: str) -> Mask:
    return np.asarray(pc.match_substring_regex(cells, f"(?i)^({pattern})$"))


@lru_cache(1 << 16)
def _spelling(written: str) -> int:
    cell = plainly(written)
    signed = re.sub(ACCOUNTING, r"-\1\2", cell, flags=re.ASCII)
    found = {name for name, test in _TESTS.items() if test(signed if name in NUMBER else cell)}
    if len(set(chosen := re.findall(r"\d+", cell))) < len(chosen):
        found.discard("choices")
    return sum(_BITS[name] for name in found) if found & _KINDS.keys() else 0


def _spellings(cells: pa.Array) -> NDArray[np.int64]:
    # Long numbers are spelled alike whatever their digits, so few patterns need a look.
    nulls, ends, text = cells.buffers()
    ones = pa.py_buffer(bytes(text or b"").translate(_ONES))
    alike = pa.Array.from_buffers(pa.string(), len(cells), [nulls, ends, ones], offset=cells.offset)
    coded = pc.if_else(
        pc.match_substring_regex(alike, r"\d{3}|\."), alike, cells
    ).dictionary_encode()
    patterns = coded.dictionary
    found, telling = np.zeros(len(patterns), np.int64), np.ones(len(patterns), bool)
    if len(patterns) > _FEW_PATTERNS:
        telling = _matching(_plainly(patterns), "|".join(_KINDS.values()))
    found[telling] = list(map(_spelling, patterns.filter(telling).to_pylist()))
    return found[coded.indices.to_numpy()]


def tally(column: pa.ChunkedArray, lines: Sequence[int] | Any, place: str = "") -> Tally:
    """Sort the cells of a column of strings by spelling. `place` follows a line's number."""
    column = pc.fill_null(column, "")
    spellings = np.concatenate([_spellings(chunk) for chunk in column.chunks])
    examples = []
    for spelling in pd.unique(spellings):
        rows = np.flatnonzero(spellings == spelling)
        first: dict[str, int] = {}
        for row, cell in zip(rows, column.take(rows[:_PROBE_ROWS]).to_pylist(), strict=False):
            first.setdefault(cell, int(row))
        others = list(first.items())[1:_EXAMPLES]
        examples.append((rows[0], next(iter(first)), len(rows) - len(others)))
        examples += [(row, cell, 1) for cell, row in others]
    kept, cells, counts = map(list, zip(*sorted(examples), strict=True))
    return Tally(cells, [f"{lines[row]}{place}" for row in kept], np.array(counts), spellings[kept])


def tally_numbers(count: int) -> Tally:
    """The tally of cells that a file stores as numbers, and that so show no decimal mark."""
    return Tally([""], [""], np.array([count]), np.array([_spelling("1" if count else "")]))


def added(tallies: Sequence[Tally]) -> Tally:
    """The tally of a column whose parts have these, in order."""
    cells, lines, counts, spellings = zip(*tallies, strict=True)
    return Tally(
        [cell for part in cells for cell in part],
        [line for part in lines for line in part],
        np.concatenate(counts),
        np.concatenate(spellings),
    )


def guess_mark(
    tallies: Iterable[Tally], usual: str, proved: Mapping[str, int], searched: str | None = None
) -> str | None:
    """The decimal mark that the columns agree on, or None if they leave it open.

    `usual` is the mark for when every number is ambiguous, and `proved` counts the proofs of each
    mark in other columns. `searched`, the mark of the searched table, holds unless it is disproved.
    """
    proofs, ambiguous, like_thousands = Counter(proved), Counter[str](), False
    columns = [column for column in tallies if column.is_numeric()]
    has_points = proofs["."] or any(column.proofs(".") for column in columns)
    for column in columns:
        is_pairs = (column.where("several") | column.where("missing")).all()
        is_pairs &= not column.where("over two").any()
        if column.is_choices() and (has_points or (usual == "." and not is_pairs)):
            continue
        own = max(NUMBER, key=column.proofs)
        proofs[own] += column.proofs(own)
        counts = {mark: column.total(column.ambiguous(mark)) for mark in NUMBER}
        ambiguous.update(counts)
        # Fixed decimals give 987.000 beside 1.234; grouped counts give 987.
        like_thousands |= 0 < sum(counts.values()) < column.total(~column.where("missing"))
    if searched and (proofs[searched] or not +proofs):
        return searched
    if len(+proofs) == 1:
        (mark,) = +proofs
        # One slip of the finger must not multiply whole columns by a thousand. Twenty are no slip.
        return mark if 20 * proofs[mark] >= min(ambiguous[OTHER_MARK[mark]], 400) else None
    if not +proofs and set(+ambiguous) == {usual} and not like_thousands:
        return usual
    return None


def early_mark(
    first_rows: Iterable[tuple[int, Sequence[str]]], sep: str | None, reading: Reading
) -> tuple[str | None, dict[int, int]]:
    """The decimal mark that these columns' first cells show, and how many of each prove it.

    It serves to convert plain numbers early, and the whole table must then confirm it.
    """
    if given := reading.decimal or reading.mark:
        return given, {}
    tallies = (
        (position, tally(pa.chunked_array([cells], pa.string()), range(len(cells))))
        for position, cells in first_rows
        if re.search("[.,．，]", "".join(filter(None, cells)))
    )
    telling = (
        (i, column) for i, column in tallies if column.is_numeric() and not column.is_choices()
    )
    columns = dict(islice(telling, _TELLING_COLUMNS))
    mark = guess_mark(columns.values(), "", {}) or ("." if sep == "," else None)
    return mark, {i: column.proofs(mark) for i, column in columns.items() if mark}


def parse_plain(column: pa.ChunkedArray, mark: str | None) -> pa.ChunkedArray | None:
    """Convert a column with no grouping, odd spelling or typo; None for any other.

    With no `mark`, only whole numbers are plain.
    """
    # Arrow is slow to fail on a long column of text, so try the first rows first.
    if len(column) > _PROBE_ROWS and parse_plain(column[:_PROBE_ROWS], mark) is None:
        return None
    column = pc.ascii_trim(column, " \t")
    # Plain numbers end in a digit, so only the few cells that do not can be missing values.
    odd = pc.invert(pc.ascii_is_decimal(pc.utf8_slice_codeunits(column, -1)))
    if marks := pc.unique(column.filter(odd)).to_pylist():
        known = MISSING_TEXT if pc.all(odd).as_py() else filter(is_missing, marks)
        column = pc.if_else(pc.is_in(column, pa.array(known, pa.string())), None, column)
    if mark != "." and pc.any(pc.match_substring(column, ".")).as_py():
        return None
    if mark == ",":
        column = pc.replace_substring(column, ",", ".")
    try:
        return pc.cast(column, pa.float64())
    except pa.ArrowInvalid:
        return None


def parse_numbers(column: pa.ChunkedArray, mark: str) -> pa.ChunkedArray:
    """Convert a column in which `column_mark` has found numbers with this decimal mark."""
    if (values := parse_plain(column, mark)) is not None:
        return values
    cells = pc.replace_substring_regex(_plainly(column), ACCOUNTING, r"-\1\2")
    digits = pc.replace_substring_regex(cells, f"[ '{OTHER_MARK[mark]}]", "")
    digits = pc.if_else(_matching(cells, MISSING), None, pc.replace_substring(digits, ",", "."))
    try:
        return pc.cast(digits, pa.float64())
    except pa.ArrowInvalid as error:
        raise InputError("The file has changed while it was read. Try again.") from error


def lists_choices(name: str, column: Tally, mark: str | None, reading: Reading) -> bool:
    """Whether a column such as "2", "1,3" is text, in a table whose decimal mark is `mark`."""
    listed = column.where("several")
    # Where the table shows no mark, "1,5" and "2,5" are more likely halves, and "1,3" is not.
    may_be_decimal = mark == "," or (mark is None and column.where("half")[listed].all())
    if not column.is_choices() or (may_be_decimal and not column.where("over two").any()):
        return False
    reading.caution(
        f"Column {quote(name)} was read as text, since {column.show(listed)} looks like a list "
        "of choices. If it is a number, use one decimal mark in the file, and give --decimal."
    )
    return True


def _own_mark(column: Tally, mark: str | None) -> str:
    """A column may prove another mark than its table's, unless that changes a value."""
    own = max(NUMBER, key=column.proofs)
    if mark and (column.proofs(own) == column.proofs(mark) or column.ambiguous(mark).any()):
        return mark
    return own


def column_mark(name: str, column: Tally, mark: str | None, reading: Reading) -> str:
    """Check a numeric column in a table whose decimal mark is `mark`, and return its own."""
    own, missing = reading.decimal or _own_mark(column, mark), column.where("missing")
    other = OTHER_MARK[own]
    grouped, typos = column.ambiguous(other), ~(column.where(own) | missing)
    if typos.any():
        remedy = "Correct the file, declare marks for missing values with --na-values"
        if column.where(other)[typos].all():
            remedy = f"The decimal mark (--decimal) was taken to be '{own}'. Use one mark"
        elif reading.only is None:
            remedy += ", name a category with --categorical"
        raise InputError(
            f"Column {quote(name)} holds numbers, but also {column.show(typos, _EXAMPLES)}. "
            f"{remedy}, or leave the column out with --ignore {quote(name)} "
            "(in Python, `text` keeps it as text)."
        )
    doubtful = grouped if column.proofs(own) else grouped | column.ambiguous(own)
    if own != mark and doubtful.any():
        raise InputError(
            f"In column {quote(name)}, {column.show(doubtful)} could have a decimal mark or a "
            "thousands separator. Give the decimal mark with --decimal '.' or --decimal ','."
        )
    if grouped.any() and not column.proofs(own) and not reading.decimal:
        reading.caution(
            f"In column {quote(name)}, {column.show(grouped)} was read with a thousands separator, "
            f"as the table's decimal mark is '{own}'. If that is wrong, give --decimal."
        )
    if own != mark and column.proofs(own) and (mark or column.is_choices()):
        reading.caution(
            f"In column {quote(name)}, {column.show(~column.where(other) & ~missing)} was read "
            f"with the decimal mark '{own}', which the table does not otherwise show. If it is no "
            "number, leave the column out with --ignore."
        )
    if (accounting := column.where("accounting")).any():
        reading.caution(
            f"In column {quote(name)}, {column.show(accounting)} was read as negative.",
            # Beside minus signs, or on every number, the marks may mean something else.
            doubtful=bool((accounting | missing).all() or (column.where("minus") & ~missing).any()),
        )
    return own
