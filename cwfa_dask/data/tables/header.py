"""Find the header among a file's first rows: below titles and comments, above units."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from cwfa_dask.data.tables.spelling import PADDING, clean_name, filled, is_number, is_word
from cwfa_dask.data.tables.table import Reading, Record, name_lines, quote
from cwfa_dask.support.errors import InputError

SAMPLE_ROWS = 500

_UNIT = re.compile(r"[(\[].*[)\]]|.*[%°/²³µ].*|[kcmn]?[gml]|s|h|min|years?|days?|pp[mb]|units?")


class Header(NamedTuple):
    """The column names ("" where there is none), and where they and the data are."""

    names: list[str]
    header_line: int
    first_line: int


class _Shape(NamedTuple):
    """What the data rows look like: their length, and which columns hold anything or numbers."""

    width: int
    used: list[int]
    numeric: list[int]


def is_remark(row: Record) -> bool:
    """Whether the row is a "# comment" beyond doubt, whatever the separator."""
    return row.cells[0][:2] in ("#", "# ")


def usual_width(rows: list[Record]) -> int:
    """The length of the rows that hold most of the numbers, or failing that, of most rows."""
    weights: Counter[int] = Counter()
    for row in [row for row in rows if not is_remark(row)] or rows:
        weights[len(row.cells)] += 1 + 10 * any(map(is_number, row.cells)) * len(row.cells)
    return weights.most_common(1)[0][0]


def locate_header(sample: list[Record], reading: Reading) -> Header:
    """Locate the header and the data in the first rows that are not blank."""
    if reading.header_line is None:
        if not sample:
            raise InputError("The file holds no table: all of it is blank.")
        shape = _shape(sample)
        header = _find_header(sample, shape, reading)
    else:
        header = _given_header(sample, reading.header_line)
        shape = _shape([row for row in sample if row.line > header.line] or [header])

    above = [row for row in sample if row.line < header.line]
    if above:
        reading.notices.append(
            f"The column names are on line {header.line}; skipped "
            f"{name_lines([row.line for row in above])} above them (--header-line changes this)."
        )
    below = sample[len(above) + 1 :]
    while len(below) > 1 and _is_subheading(below[0], shape):
        line, cells = below.pop(0)
        reading.caution(
            f"Skipped line {line}, which has units or headings in place of numbers "
            f"({quote(', '.join(filled(cells)))})."
        )
    if not below:
        raise InputError(f"There are no rows of data below the header on line {header.line}.")
    return Header(_names(header, shape, below), header.line, below[0].line)


def _given_header(sample: list[Record], line: int) -> Record:
    for row in sample:
        if row.line == line:
            return row
    raise InputError(f"--header-line {line} is a blank line, or is past the end of the file.")


def _shape(rows: list[Record]) -> _Shape:
    rows = [row for row in rows if not is_remark(row)] or rows
    width = usual_width(rows)
    full = [row.cells for row in rows if len(row.cells) == width]
    # Spreadsheets pad titles to the full width, so judge by the lower rows that are well filled.
    lower = full[len(full) // 2 :]
    most = max(len(filled(cells)) for cells in lower)
    lower = [cells for cells in lower if 2 * len(filled(cells)) >= most]
    used, numeric = [], []
    for position, column in enumerate(zip(*lower, strict=True)):
        values = filled(list(column))
        if 4 * len(values) >= len(lower):
            used.append(position)
        if sum(map(is_number, values)) > sum(map(is_word, values)):
            numeric.append(position)
    return _Shape(width, used, numeric)


def _cells_at(cells: list[str], positions: list[int]) -> list[str]:
    return [cells[position] for position in positions if position < len(cells)]


def _is_data(row: Record, shape: _Shape) -> bool:
    numbers = sum(map(is_number, _cells_at(row.cells, shape.numeric)))
    return (
        2 * numbers > len(shape.numeric)
        and 2 * len(filled(row.cells)) > len(shape.used)
        and not _is_comment(row)
    )


def _is_comment(row: Record) -> bool:
    return row.cells[0].lstrip().startswith(("#", "//")) and is_word(row.cells[0])


def _is_subheading(row: Record, shape: _Shape) -> bool:
    # A rule under the header, or a dash for each column that has no unit.
    if all(re.fullmatch(r"[-–—=_:+]+", cell) for cell in filled(row.cells)):
        return True
    cells = _cells_at(row.cells, shape.numeric)
    # "1,5 kg" is a mistyped value, which must be reported rather than skipped.
    words = [cell for cell in cells if is_word(cell) and not re.match(r"\W*\d(?!/)", cell)]
    return (
        not any(map(is_number, cells))
        and len(words) >= max(2, sum(map(is_word, cells)) / 2)
        and not _is_comment(row)
    )


def _aligned(row: Record, shape: _Shape) -> list[str]:
    """The row's cells as names, lined up with the data."""
    names = [clean_name(cell) for cell in row.cells]
    # NumPy writes the header as a comment.
    if names[0] == "#" and len(names) == shape.width + 1:
        return names[1:]
    names[0] = re.sub(r"^#\s+(?!of\b)", "", names[0])
    # R's write.table leaves out the name above the row names.
    named = max((i + 1 for i, name in enumerate(names) if name), default=0)
    if len(names) == shape.width - 1 and named in shape.used:
        return ["", *names]
    return names


def _is_complete(row: Record, shape: _Shape) -> bool:
    """Whether the row gives every column, except one of row names, a name of its own."""
    names = _aligned(row, shape)
    needed = _cells_at(names, shape.used[1:])
    return (
        len(filled(needed)) == len(shape.used[1:])
        and len(set(filled(names))) == len(filled(names))
        and not filled(names[shape.width :])
    )


def _find_header(sample: list[Record], shape: _Shape, reading: Reading) -> Record:
    first_data = next((row for row in sample if _is_data(row, shape)), None)
    above = sample if first_data is None else sample[: sample.index(first_data)]
    wide = [row for row in above if 2 * len(filled(row.cells)) >= len(shape.used)]
    if first_data is None:
        return next((row for row in wide if _is_complete(row, shape)), (wide or sample)[0])

    def is_worded(row: Record) -> bool:
        cells = _cells_at(_aligned(row, shape), shape.numeric)
        return sum(map(is_word, cells)) >= max(1, sum(map(is_number, cells)))

    worded = [row for row in wide if is_worded(row)]
    complete = [row for row in worded if _is_complete(row, shape)]
    if complete:
        header = _choose(complete, shape)
        # A flawed header must be reported, not passed over for a title that happens to fit.
        later = [row for row in worded if row.line > header.line and not _is_comment(row)]
        is_title = len(header.cells) < shape.width or (later and later[0].line > header.line + 1)
        return later[0] if later and is_title and not _is_units(later[0]) else header
    if _has_numbers_as_names(first_data, shape):
        reading.caution(
            f"Line {first_data.line} was taken as the column names, although it holds numbers. "
            "If it is data, add a header above it."
        )
        return first_data
    if worded:
        return max(worded, key=lambda row: (not _is_comment(row), len(set(filled(row.cells)))))
    raise InputError(
        f"Found no column names: line {first_data.line} already holds numbers. Add a header row, "
        f"or give its line with --header-line (--header-line {first_data.line} if those numbers "
        "are the names)."
    )


def _is_units(row: Record) -> bool:
    cells = filled(row.cells)
    return 2 * sum(_UNIT.fullmatch(cell) is not None for cell in cells) > len(cells)


def _choose(rows: list[Record], shape: _Shape) -> Record:
    """Pick among several rows that could each be the header."""
    rows = [row for row in rows if not _is_comment(row)] or rows[-1:]
    rows = [row for row in rows if len(row.cells) >= shape.width] or rows
    rows = [row for row in rows if not _is_units(row)] or rows
    if len(rows) > 1 and rows[-1].line == rows[-2].line + 1:
        first, second = rows[-2:]
        raise InputError(
            f"Both line {first.line} ({quote(', '.join(filled(first.cells)))}) and line "
            f"{second.line} ({quote(', '.join(filled(second.cells)))}) could be the column "
            "names. Choose one with --header-line."
        )
    return rows[-1]


def _has_numbers_as_names(row: Record, shape: _Shape) -> bool:
    """Whether the row's numbers run like years, wavelengths or pandas' default names."""
    cells = filled(_cells_at(_aligned(row, shape), shape.numeric))
    try:
        values = [float(cell.replace(",", ".")) for cell in cells if is_number(cell)]
    except ValueError:
        return False
    steps = {after - before for before, after in pairwise(values)}
    if not (all(step > 0 for step in steps) or all(step < 0 for step in steps)):
        return False
    # The response's name, or the gap above row names, stands where data would have a number.
    marked = any(map(is_word, cells)) or not _aligned(row, shape)[0]
    return marked or (len(values) >= 5 and len(steps) == 1)


def _names(header: Record, shape: _Shape, below: list[Record]) -> list[str]:
    names = _aligned(header, shape)
    if len(names) > len(header.cells):
        firsts = [row.cells[0].strip(PADDING) for row in below if len(row.cells) == shape.width]
        measured = any(is_number(cell) and not cell.isdigit() for cell in firsts)
        # Otherwise a name is lacking somewhere, and shifting would put names on wrong columns.
        if measured or len(set(firsts)) < len(firsts):
            return names[1:]
    return names
