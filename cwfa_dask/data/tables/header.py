"""Find the header among a file's first rows: below titles and comments, above units."""

import re
from itertools import pairwise, takewhile
from typing import NamedTuple

from cwfa_dask.data.tables.names import (
    IDENTIFIER,
    aligned,
    column_names,
    given_names,
    is_complete,
    joined_names,
)
from cwfa_dask.data.tables.shape import Shape, cells_at, is_comment, is_data, is_remark, shape_of
from cwfa_dask.data.tables.spelling import PADDING, filled, is_number, is_word
from cwfa_dask.data.tables.table import FileRecord, NoRowsError, Reading, name_lines, quote
from cwfa_dask.support.errors import InputError

SAMPLE_ROWS = 500

_FEW_ROWS = 5
_YEAR = re.compile(r"(19|20)\d\d")
_UNIT = re.compile(r"[(\[].*[)\]]|.*[%°/²³µ$€£¥].*|[kcmn]?[gml]|s|h|min|years?|days?|pp[mb]|units?")
_PROSE = re.compile(r"by|of|the|in|on|at|from|with|and|for|is|are|was|\d+|.*[:?]|(\S+\s+){2,}\S+")


class Header(NamedTuple):
    """The column names ("" where there is none), and their line (0 if none) and the data's."""

    names: list[str]
    header_line: int
    first_line: int


def locate_header(
    sample: list[FileRecord], reading: Reading, quoted: bool = False, spaced: bool = False
) -> Header:
    """Locate the header and the data in the first rows that are not blank.

    `quoted` says that the rows open with a quote, and `spaced` that spaces or tabs separate the
    cells, as they do when R writes row names.
    """
    if not sample and reading.header_line is None:
        raise NoRowsError("The file holds no table: all of it is blank.")
    written = {row.line: row for row in sample}
    marks = {mark for mark in reading.na_values if is_word(mark)}
    sample = [_unmarked(row, marks) for row in _without_questions(sample, reading)]
    if reading.header_line is not None:
        header = _given_header(sample, reading.header_line)
        shape = shape_of([row for row in sample if row.line > header.line] or [header])
    elif reading.names is not None:
        return _headless(sample, reading.names, reading)
    else:
        shape = shape_of(sample)
        header = _find_header(sample, shape, reading)

    above = [row for row in sample if row.line < header.line]
    if above:
        reading.caution(
            f"The column names are on line {header.line}; skipped "
            f"{name_lines([row.line for row in above])} above them (--header-line changes this).",
            doubtful=not all(map(is_remark, above)),
        )
    header, below = written[header.line], sample[len(above) + 1 :]
    if len(below) > 1 and (joined := joined_names(header, below[0], shape)):
        reading.caution(f"Took the column names from lines {header.line} and {below.pop(0).line}.")
        header = FileRecord(header.line, joined)
    while len(below) > 1 and _is_subheading(below, shape):
        line, cells = below.pop(0)
        reading.caution(
            f"Skipped line {line}, which has units or headings in place of numbers "
            f"({quote(', '.join(filled(cells)))})."
        )
    if not below:
        raise NoRowsError(f"There are no rows of data below the header on line {header.line}.")
    if reading.names is None:
        return Header(
            column_names(header, shape, below, quoted, spaced, reading), header.line, below[0].line
        )
    names = given_names(reading.names, max(shape.used, default=0) + 1, shape.width)
    return Header(names, header.line, below[0].line)


def _headless(sample: list[FileRecord], names: tuple[str, ...], reading: Reading) -> Header:
    shape = shape_of(sample)

    def is_heading(row: FileRecord) -> bool:
        lone = len(filled(row.cells)) == 1 < len(shape.used) and is_word(filled(row.cells)[0])
        cells = cells_at(row.cells, shape.numeric)
        return is_remark(row) or lone or sum(map(is_word, cells)) > sum(map(is_number, cells))

    above = list(takewhile(is_heading, sample[:-1]))
    if above:
        reading.caution(
            f"Skipped {name_lines([row.line for row in above])} above the numbers "
            f"({quote(', '.join(filled(above[-1].cells)))}), as --names gives the names.",
            doubtful=not all(map(is_remark, above)),
        )
    given = given_names(names, max(shape.used, default=0) + 1, shape.width)
    return Header(given, 0, sample[len(above)].line)


def _unmarked(row: FileRecord, marks: set[str]) -> FileRecord:
    if not marks:
        return row
    return FileRecord(
        row.line, ["NA" if cell.strip(PADDING) in marks else cell for cell in row.cells]
    )


def _without_questions(sample: list[FileRecord], reading: Reading) -> list[FileRecord]:
    """Drop what Qualtrics puts under the names: the questions, and a row of its own keys."""
    for position in (1, 2)[: max(len(sample) - 1, 0)]:
        if re.match(r"""\W*\{\W*ImportId""", sample[position].cells[0]):
            lines = [row.line for row in sample[1 : position + 1]]
            reading.caution(f"Skipped Qualtrics' questions and keys on {name_lines(lines)}.")
            return [sample[0], *sample[position + 1 :]]
    return sample


def _given_header(sample: list[FileRecord], line: int) -> FileRecord:
    for row in sample:
        if row.line == line:
            return row
    raise InputError(f"--header-line {line} is a blank line, or is past the end of the file.")


def _is_subheading(rows: list[FileRecord], shape: Shape) -> bool:
    """Whether the first of the rows below the header is more of the header."""
    row, data = rows[0], [other.cells for other in rows[1:] if len(other.cells) == shape.width]
    # A rule under the header, or a dash for each column that has no unit.
    if all(re.fullmatch(r"[-–—=_:+]+", cell) for cell in filled(row.cells)):
        return True
    cells = cells_at(row.cells, shape.numeric)
    if _holds_years(cells, [cell for other in data for cell in cells_at(other, shape.numeric)]):
        return len(data) >= _FEW_ROWS
    if any(map(is_number, cells)) or is_comment(row):
        return False
    # "1,5 kg" is a mistyped value, which must be reported rather than skipped; "1. Age" is not.
    words = [c for c in cells if is_word(c) and not re.match(r"\W*\d(?!/|\d*[.)] +\D)", c)]
    if len(words) >= max(2, sum(map(is_word, cells)) / 2):
        return True
    if words and all(_UNIT.fullmatch(cell) or not is_word(cell) for cell in row.cells):
        return True
    # Over text, a heading lacks the key that every record has, and is like none of the values.
    headings = [(i, cell) for i, cell in enumerate(row.cells[: shape.width]) if is_word(cell)]
    return (
        bool(headings and cells)
        and not row.cells[0]
        and all(map(is_word, filled(cells)))
        and all(other[0] for other in data)
        and not any(other[i] == cell for other in data for i, cell in headings)
    )


def _holds_years(cells: list[str], below: list[str]) -> bool:
    """Whether the row's numbers are all years, above columns in which next to none are."""
    numbers = [cell for cell in filled(cells) if is_number(cell)]
    if 2 * len(numbers) <= max(2, len(cells)) or not all(map(_YEAR.fullmatch, numbers)):
        return False
    return 100 * sum(_YEAR.fullmatch(cell) is not None for cell in filled(below)) <= len(below)


def _find_header(sample: list[FileRecord], shape: Shape, reading: Reading) -> FileRecord:
    first_data = next((row for row in sample if is_data(row, shape)), None)
    above = sample if first_data is None else sample[: sample.index(first_data)]
    wide = [row for row in above if 2 * len(filled(row.cells)) >= len(shape.used)]
    # Two rows that make the names together, unless a row below them could do so alone.
    for position in range(min(len(above), len(sample) - 2, 20)):
        upper, lower = sample[position : position + 2]
        rest = (row for row in above[position + 2 :] if all(map(is_word, row.cells)))
        if joined_names(upper, lower, shape) and (first_data is None or not any(rest)):
            return upper
    if first_data is None:
        return next((row for row in wide if is_complete(row, shape)), (wide or sample)[0])

    def is_worded(row: FileRecord) -> bool:
        cells = cells_at(aligned(row, shape), shape.numeric)
        return sum(map(is_word, cells)) >= max(1, sum(map(is_number, cells)))

    worded = [row for row in wide if is_worded(row)]
    complete = [row for row in worded if is_complete(row, shape)]
    if complete:
        header = _choose(complete, shape, reading)
        # A flawed header must be reported, not passed over for a title that happens to fit.
        later = [row for row in worded if row.line > header.line and not is_comment(row)]
        is_title = len(header.cells) < shape.width or (later and later[0].line > header.line + 1)
        return later[0] if later and is_title and not _is_units(later[0]) else header
    if _has_numbers_as_names(sample[len(above) :], shape):
        reading.caution(
            f"Line {first_data.line} was taken as the column names, although it holds numbers. "
            "If it is data, give the names with --names."
        )
        return first_data
    if worded:
        return max(worded, key=lambda row: (not is_comment(row), len(set(filled(row.cells)))))
    raise InputError(
        f"Found no column names: line {first_data.line} already holds numbers. Give the names "
        f"with --names, or their line with --header-line (--header-line {first_data.line} if those "
        "numbers are the names). If each row is a variable, give --transpose."
    )


def _is_units(row: FileRecord) -> bool:
    cells = list(filter(is_word, row.cells))  # a dash stands for no unit
    return 2 * sum(_UNIT.fullmatch(cell) is not None for cell in cells) > len(cells)


def _prose(row: FileRecord) -> float:
    """The share of the cells that read as sentences, or as words out of one."""
    cells = filled(row.cells)
    return sum(_PROSE.fullmatch(cell) is not None for cell in cells) / len(cells)


def _choose(rows: list[FileRecord], shape: Shape, reading: Reading) -> FileRecord:
    """Pick among several rows that could each be the header."""
    if all(map(is_comment, rows)):
        header = min(reversed(rows), key=lambda row: (_is_units(row), _prose(row) > 0))
        if len(rows) > 1 or _prose(header):
            reading.caution(
                f"Took the comment on line {header.line} ({quote(' '.join(header.cells))}) as the "
                "column names. If that is wrong, give --header-line or --names."
            )
        return header
    rows = [row for row in rows if not is_comment(row)]
    rows = [row for row in rows if len(row.cells) >= shape.width] or rows
    rows = [row for row in rows if not _is_units(row)] or rows
    if len(rows) > 1 and rows[-1].line == rows[-2].line + 1:
        first, second = rows[-2:]
        short, long = sorted(rows[-2:], key=_prose)
        if _prose(short) == 0 and _prose(long) >= 0.5:  # names, and the questions that they ask
            return short
        raise InputError(
            f"Both line {first.line} ({quote(', '.join(filled(first.cells)))}) and line "
            f"{second.line} ({quote(', '.join(filled(second.cells)))}) could be the column "
            "names. Choose one with --header-line."
        )
    return rows[-1]


def _has_numbers_as_names(rows: list[FileRecord], shape: Shape) -> bool:
    """Whether the first row's numbers run like years, wavelengths or pandas' default names."""
    names = aligned(rows[0], shape)
    if IDENTIFIER.fullmatch(names[0]) and all(row.cells[0] != names[0] for row in rows[1:]):
        return len(rows) > 1
    cells = filled(cells_at(names, shape.numeric))
    try:
        values = [float(cell.replace(",", ".")) for cell in cells if is_number(cell)]
    except ValueError:
        return False
    steps = {after - before for before, after in pairwise(values)}
    if not (all(step > 0 for step in steps) or all(step < 0 for step in steps)):
        return False
    # The response's name, or the gap above row names, stands where data would have a number.
    if any(map(is_word, cells)) or not names[0] or (len(values) >= 5 and len(steps) == 1):
        return True
    # Or the row is spelled like no other: all years, or all whole under a word and over fractions.
    below = [c for row in rows[1:20] for c in filled(cells_at(row.cells, shape.numeric))]
    kinds = [r"(1[89]|20)\d\d"] + [r"\d+"] * (len(values) >= 3 and is_word(names[0]))
    return (len(values) > 1 or is_word(names[0])) and any(
        all(re.fullmatch(kind, cell) for cell in cells)
        and 4 * sum(re.fullmatch(kind, cell) is not None for cell in below) < len(below)
        for kind in kinds
    )
