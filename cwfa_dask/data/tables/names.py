"""Column names from a header's rows, lined up with the data below them."""

import re
from collections import Counter
from itertools import pairwise

from cwfa_dask.data.tables.shape import Shape, cells_at
from cwfa_dask.data.tables.spelling import PADDING, clean_name, filled, is_number, is_word
from cwfa_dask.data.tables.table import FileRecord, Reading, quote
from cwfa_dask.support.errors import InputError

IDENTIFIER = re.compile(
    r"(.*[\W_])?(id|no|nr|name|code|index|key|date|year|sample|subject|case|obs|record|"
    r"participant|patient|respondent|country|gene|probe|plot|animal)\.?|.*(?-i:[a-z]I[Dd])",
    re.IGNORECASE,
)
# What SurveyMonkey puts under a question that has no parts.
_NO_PART = ("Response", "Open-Ended Response")


def given_names(names: tuple[str, ...], least: int, most: int) -> list[str]:
    """The user's names, if they suit a table of `least` to `most` columns."""
    if not least <= len(names) <= most:
        raise InputError(
            f"--names gives {len(names)} name{'s' * (len(names) != 1)}, but the table has "
            f"{least} column{'s' * (least != 1)}. Give one for each."
        )
    return list(names)


def joined_names(upper: FileRecord, lower: FileRecord, shape: Shape) -> list[str] | None:
    """The names that two rows make together, where the lower names the parts of the upper."""
    if len(lower.cells) != len(upper.cells):
        return None
    if len(upper.cells) < shape.width or len(filled(upper.cells)) < 2:
        return None
    # A row of numbers is data, unless it leaves the first column to the row above.
    if (lower.cells[0] and any(map(is_number, lower.cells))) or any(map(is_number, upper.cells)):
        return None
    has_filler = any(cell in _NO_PART for cell in lower.cells) and not lower.cells[0]
    cells = filled(cells_at(lower.cells, shape.numeric))
    fills = any(map(is_word, cells)) and not is_complete(lower, shape)
    # Above columns of text, only the gap under the first name shows the row to be no record.
    fills |= not cells and bool(upper.cells[0]) and not lower.cells[0] and bool(shape.numeric)
    if not has_filler and (not fills or is_complete(upper, shape)):
        return None
    names, whole = [], ""
    for top, part in zip(map(clean_name, upper.cells), map(clean_name, lower.cells), strict=True):
        whole = top or whole
        names.append(top if not part or part in _NO_PART else " - ".join(filled([whole, part])))
    return names if has_filler or is_complete(FileRecord(0, names), shape) else None


def aligned(row: FileRecord, shape: Shape) -> list[str]:
    """The row's cells as names, lined up with the data."""
    names = [clean_name(cell) for cell in row.cells]
    # NumPy writes the header as a comment.
    if names[0] == "#" and len(names) == shape.width + 1:
        return names[1:]
    names[0] = re.sub(r"^#\s+(?!of\b)", "", names[0])
    # R's write.table leaves out the name above the row names.
    named = max((i + 1 for i, name in enumerate(names) if name), default=0)
    is_sparse = named == len(names) and shape.ends_filled
    if len(names) == shape.width - 1 and (named in shape.used or is_sparse):
        return ["", *names]
    return names


def is_complete(row: FileRecord, shape: Shape) -> bool:
    """Whether the row gives every column, except one of row names, a name of its own."""
    names = aligned(row, shape)
    needed = cells_at(names, shape.used[1:])
    return (
        len(filled(needed)) == len(shape.used[1:])
        and len(set(filled(names))) == len(filled(names))
        and not filled(names[shape.width :])
    )


def column_names(
    header: FileRecord,
    shape: Shape,
    below: list[FileRecord],
    quoted: bool,
    spaced: bool,
    reading: Reading,
) -> list[str]:
    """The names, of which one may be lacking: that of R's row names, or of a last column."""
    names = aligned(header, shape)
    rows = [row.cells for row in below if len(row.cells) == shape.width]
    if len(names) <= len(header.cells):
        # R quotes its row numbers, which tells an empty last column from a trailing separator.
        is_numbered = [cells[0] for cells in rows] == [str(i + 1) for i in range(len(rows))]
        is_r = quoted and is_numbered and len(names) == shape.width - 1 and len(rows) > 2
        return ["", *names] if is_r and not IDENTIFIER.fullmatch(names[0]) else names
    firsts, seconds = ([cells[i].strip(PADDING) for cells in rows] for i in (0, 1))

    def are_keys(cells: list[str], may_repeat: bool) -> bool:
        measured = any(is_number(cell) and not cell.isdigit() for cell in cells)
        return not measured and (may_repeat or len(set(cells)) == len(cells))

    in_runs = len(set(seconds)) == 1 + sum(a != b for a, b in pairwise(seconds))
    if IDENTIFIER.fullmatch(names[1]) and not are_keys(seconds, quoted or in_runs):
        return [*names[1:], ""]
    # A last column that says the same of nearly every row holds remarks.
    last, count = Counter(cells[-1] for cells in rows).most_common(1)[0] if rows else ("", 0)
    has_numbers = any(is_number(cells[-1]) for cells in rows) if not last else is_number(last)
    if not (quoted or spaced or has_numbers) and count >= max(5, 0.8 * len(rows)):
        return [*names[1:], ""]
    # A name is lacking somewhere, and shifting would put names on wrong columns.
    if not are_keys(firsts, False):
        return names[1:]
    if not quoted and rows:
        reading.caution(
            f"Line {header.line} is one name short, so the first column was taken as row names, "
            f"and {quote(names[1])} starts with {quote(seconds[0])}. If it is the last column "
            "that lacks a name, add one."
        )
    return names
