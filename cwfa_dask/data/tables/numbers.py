"""Turn a column of strings into numbers, and settle what its points and commas mean."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np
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
)
from cwfa_dask.data.tables.table import Reading, quote
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing

Mask = NDArray[np.bool_]

_PROBE_ROWS = 200
_SHORT_COLUMN = 500
_TELLING_COLUMNS = 100
_CHOICES = re.compile(r"(1?[1-9]|[12]0)([,;] ?(1?[1-9]|[12]0))*")


class _Survey(NamedTuple):
    """The cells of a mostly numeric column, sorted by spelling. Dictionaries are by mark."""

    cells: pa.ChunkedArray
    missing: Mask
    valid: dict[str, Mask]
    # Such as 1.234: a decimal or a thousand, depending on the mark.
    ambiguous: dict[str, Mask]
    accounting: Mask

    def proofs(self, mark: str) -> int:
        """How many cells are numbers only if `mark` is the decimal mark."""
        return int((self.valid[mark] & ~self.valid[OTHER_MARK[mark]]).sum())


def guess_mark(columns: Iterable[pa.ChunkedArray], usual: str) -> str | None:
    """The decimal mark that the columns agree on, or None if they leave it open.

    `usual` is the mark that goes with the file's separator, for when every number is ambiguous.
    """
    proofs: Counter[str] = Counter()
    ambiguous: Counter[str] = Counter()
    like_thousands = False
    surveys = list(islice(filter(None, map(_survey, columns)), _TELLING_COLUMNS))
    has_points = any(survey.proofs(".") for survey in surveys)
    for survey in surveys:
        counts_of_choices = _choice_counts(survey.cells) if survey.proofs(",") else set()
        if counts_of_choices and (has_points or (usual == "." and counts_of_choices != {2})):
            continue
        own = max(NUMBER, key=survey.proofs)
        proofs[own] += survey.proofs(own)
        counts = {mark: int(survey.ambiguous[mark].sum()) for mark in NUMBER}
        ambiguous.update(counts)
        # Fixed decimals give 987.000 beside 1.234; grouped counts give 987.
        like_thousands |= 0 < sum(counts.values()) < (~survey.missing).sum()
    if len(+proofs) == 1:
        (mark,) = +proofs
        # One slip of the finger must not multiply whole columns by a thousand.
        return mark if 20 * proofs[mark] >= ambiguous[OTHER_MARK[mark]] else None
    if not +proofs and set(+ambiguous) == {usual} and not like_thousands:
        return usual
    return None


def _choice_counts(column: pa.ChunkedArray) -> set[int]:
    """How many choices the cells list, if all could be answers such as "2" and "1,3"."""
    distinct = pc.unique(column).drop_null()
    counts = set()
    for cell in (value.as_py().strip(PADDING) for value in distinct):
        choices = re.findall(r"\d+", cell)
        if _CHOICES.fullmatch(cell) and len(set(choices)) == len(choices):
            counts.add(len(choices))
        elif not is_missing(cell):
            return set()
    return counts if counts - {1} else set()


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


def parse_numbers(
    name: str, column: pa.ChunkedArray, lines: NDArray[np.int64], mark: str | None, reading: Reading
) -> pa.ChunkedArray | None:
    """Convert a column in a file whose decimal mark is `mark`; None if it is mostly text."""
    if (values := parse_plain(column, mark)) is not None:
        return values
    if (survey := _survey(column)) is None:
        return None

    def show(where: Mask, limit: int) -> str:
        rows = np.flatnonzero(where)
        shown = [f"{quote(column[row].as_py())} on line {lines[row]}" for row in rows[:limit]]
        return listing(shown) + (f" and {len(rows) - limit} more" if len(rows) > limit else "")

    listed = ~survey.valid["."] & ~survey.missing
    choices = _choice_counts(survey.cells) if listed.any() else set()
    # Where the file shows no mark, "1,5" and "2,5" are more likely halves, and "1,3" is not.
    halves = choices and pc.all(pc.ends_with(survey.cells.filter(listed), ",5")).as_py()
    if choices and (mark == "." or max(choices) > 2 or not (mark or halves)):
        reading.caution(
            f"Column {quote(name)} was read as text, since {show(listed, 1)} looks like a list "
            "of choices. If it is a number, use one decimal mark in the file, and give --decimal."
        )
        return None
    own = reading.decimal or _column_mark(survey, mark)
    grouped = survey.ambiguous[OTHER_MARK[own]]
    typos = ~(survey.valid[own] | survey.missing)
    if typos.any():
        remedy = "Correct the file, declare marks for missing values with --na-values"
        if survey.valid[OTHER_MARK[own]][typos].all():
            remedy = f"The decimal mark (--decimal) was taken to be '{own}'. Use one mark"
        raise InputError(
            f"Column {quote(name)} holds numbers, but also {show(typos, 5)}. "
            f"{remedy}, or leave the column out with --ignore {quote(name)} "
            "(in Python, `text` keeps it as text)."
        )
    doubtful = grouped if survey.proofs(own) else grouped | survey.ambiguous[own]
    if own != mark and doubtful.any():
        raise InputError(
            f"In column {quote(name)}, {show(doubtful, 1)} could have a decimal mark or a "
            "thousands separator. Give the decimal mark with --decimal '.' or --decimal ','."
        )
    if grouped.any() and not survey.proofs(own) and not reading.decimal:
        reading.caution(
            f"In column {quote(name)}, {show(grouped, 1)} was read with a thousands separator, "
            f"as the file's decimal mark is '{own}'. If that is wrong, give --decimal."
        )
    if own != mark and survey.proofs(own) and (mark or choices):
        reading.caution(
            f"In column {quote(name)}, {show(~survey.valid[OTHER_MARK[own]] & ~survey.missing, 1)} "
            f"was read with the decimal mark '{own}', which the file does not otherwise show. If "
            "it is no number, leave the column out with --ignore."
        )
    if survey.accounting.any():
        reading.caution(
            f"In column {quote(name)}, {show(survey.accounting, 1)} was read as negative.",
            # Beside minus signs, or on every number, the marks may mean something else.
            doubtful=bool((survey.accounting | survey.missing).all())
            or pc.any(pc.match_substring_regex(column, r"^\s*[-−][\d.,]")).as_py(),
        )
    digits = pc.replace_substring_regex(survey.cells, f"[ '{OTHER_MARK[own]}]", "")
    digits = pc.if_else(survey.missing, None, pc.replace_substring(digits, ",", "."))
    return pc.cast(digits, pa.float64())


def _column_mark(survey: _Survey, mark: str | None) -> str:
    """A column may prove another mark than its file's, unless that changes a value."""
    own = max(NUMBER, key=survey.proofs)
    if mark and (survey.proofs(own) == survey.proofs(mark) or survey.ambiguous[mark].any()):
        return mark
    return own


def _survey(column: pa.ChunkedArray) -> _Survey | None:
    cells = pc.utf8_trim(pc.fill_null(column, ""), PADDING)
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        for lookalike, plain in LOOKALIKES.items():
            cells = pc.replace_substring(cells, lookalike, plain)

    def matching(pattern: str) -> Mask:
        # Arrow compiles the pattern on every call, which adds up in a wide table.
        if len(cells) <= _SHORT_COLUMN:
            match = re.compile(pattern, re.IGNORECASE | re.ASCII).fullmatch
            return np.array([match(cell) is not None for cell in cells.to_pylist()], bool)
        return pc.match_substring_regex(cells, f"(?i)^({pattern})$").to_numpy()

    accounting = matching(ACCOUNTING)
    if accounting.any():
        if (matching(NUMBERING) | matching(MISSING)).all():
            return None
        cells = pc.replace_substring_regex(cells, ACCOUNTING, r"-\1\2")
    valid = {mark: matching(pattern) for mark, pattern in NUMBER.items()}
    numbers = (valid["."] | valid[","]).sum()
    # With no number in it, a column of "none" and "unknown" is text, not missing values.
    if not numbers:
        return None
    missing = matching(MISSING)
    if 2 * numbers <= (~missing).sum():
        return None
    both = valid["."] & valid[","]
    ambiguous = {mark: both & pc.match_substring(cells, mark).to_numpy() for mark in NUMBER}
    return _Survey(cells, missing, valid, ambiguous, accounting)
