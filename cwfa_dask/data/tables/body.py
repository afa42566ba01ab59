"""Gather the rows below the header into columns, checking their length."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cwfa_dask.data.tables.header import Header
from cwfa_dask.data.tables.spelling import filled, is_blank, is_missing, is_word
from cwfa_dask.data.tables.table import FileRecord, Grid, NoRowsError, Reading, name_lines, quote
from cwfa_dask.support.errors import InputError

# Python strings take several times the memory of Arrow's, so few are alive at once.
_BATCH_CELLS = 200_000
_NOTE = re.compile(r"^[^\w\s]|^(sources?|notes?)\b|:\s|(\S+\s+){3}", re.IGNORECASE)
_OPENS_NOTE = re.compile(r"[*†‡©]|(sources?|notes?)\b|[^\W\d][\w ]{0,30}:(\s|$)", re.IGNORECASE)


def gather(rows: Iterable[FileRecord], header: Header, reading: Reading) -> Grid:
    """Make a grid of strings from all of a file's rows that are not blank."""
    width = len(header.names)
    named = max((i + 1 for i, name in enumerate(header.names) if name), default=width)
    body = (row for row in rows if row.line >= header.first_line)
    fitted = (_fit(row, header, named) for row in without_notes(body, width, reading))
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    lines: list[int] = []
    while batch := list(islice(fitted, 1 + _BATCH_CELLS // width)):
        lines.extend(row.line for row in batch)
        columns = zip(*(row.cells for row in batch), strict=True)
        for column, cells in zip(chunks, columns, strict=True):
            column.append(pa.array(cells, pa.string()))
    if not lines:
        raise NoRowsError(
            f"There are no rows of data below the header on line {header.header_line}."
        )
    return Grid(header.names, [pa.chunked_array(column) for column in chunks], np.array(lines))


def without_notes(
    rows: Iterable[FileRecord], width: int, reading: Reading, previous: int = 0
) -> Iterator[FileRecord]:
    """The rows that are neither comments nor closing notes. `previous` is the line above them."""
    return _without_footnotes(_without_comments(rows, width, reading), width, reading, previous)


def _fit(row: FileRecord, header: Header, named: int) -> FileRecord:
    """Forgive a row only its trailing separators."""
    width = len(header.names)
    if len(row.cells) == width:
        return row
    if len(row.cells) < named or not is_blank(row.cells[width:]):
        count = len(row.cells)
        source = f"the header on line {header.header_line}" if header.header_line else "--names"
        raise InputError(
            f"Line {row.line} has {count} field{'s' if count > 1 else ''} "
            f"({quote(' | '.join(row.cells))}), but {source} "
            f"calls for {named}. Correct the line, with quotes around any value that holds the "
            "separator; or give --sep or --header-line, if one of those was misjudged."
        )
    return FileRecord(row.line, (row.cells + [""] * width)[:width])


def _without_comments(
    rows: Iterable[FileRecord], width: int, reading: Reading
) -> Iterator[FileRecord]:
    skipped = []
    for row in rows:
        # A row of full length may be data whose first cell is "#12".
        if len(row.cells) != width and re.match(r"\s*#(?![\dA-Z/]+[!?]?$)", row.cells[0]):
            skipped.append(row.line)
        else:
            yield row
    if skipped:
        reading.caution(f"Skipped comments on {name_lines(skipped)}.")


def without_commented_rows(grid: Grid, reading: Reading) -> Grid:
    """Drop the rows of full length that "#" comments out. It may also open a value, such as #12."""
    if (first := grid.columns[0]).type != pa.string():
        return grid
    marked = np.asarray(pc.starts_with(pc.ascii_ltrim_whitespace(first), "#"))
    if not marked.any() or 2 * marked.sum() > len(marked):
        return grid
    usual = set(map(_form, first.filter(~marked)[:1000].to_pylist()))
    cells = dict(zip(np.flatnonzero(marked), first.filter(marked).to_pylist(), strict=True))
    rests = {
        row: cell.lstrip()[1:].lstrip("#") for row, cell in cells.items() if not is_missing(cell)
    }
    comments = [row for row, rest in rests.items() if rest[:1] in " \t" or _form(rest) in usual]
    if others := sorted(rests.keys() - comments):
        reading.caution(
            f"Read {name_lines(grid.lines[others].tolist())} ({quote(cells[others[0]])}) as data. "
            "To make a row a comment, put a space after the #."
        )
    if not comments:
        return grid
    reading.caution(
        f"Skipped comments on {name_lines(grid.lines[comments].tolist())} "
        f"({quote(cells[comments[0]])}). If those rows are data, remove the #."
    )
    kept = ~np.isin(np.arange(len(marked)), comments)
    return grid._replace(columns=[c.filter(kept) for c in grid.columns], lines=grid.lines[kept])


def _form(cell: str) -> str:
    """A cell with "a" for each run of words and "0" for each number."""
    return re.sub(r"[^\W\d]+( [^\W\d]+)*", "a", re.sub(r"-?\d[\d.,]*", "0", cell.strip()))


def is_note(cells: list[str], width: int, set_apart: bool) -> bool:
    """Whether the row would be a note if only notes followed it."""
    if width == 1 or is_blank(cells[:2]) or not is_word(first := filled(cells[:2])[0]):
        return False
    if is_blank(cells[2:]) and len(filled(cells[:2])) == 1:
        lone = len(cells) == 1 and " " in first
        return set_apart or lone or _NOTE.search(first) is not None
    # Prose that the separator has cut to pieces.
    if len(cells) == width:
        return _OPENS_NOTE.match(first) is not None and all(map(is_word, filled(cells)))
    wordy = 2 * sum(map(is_word, cells)) > len(filled(cells))
    return _OPENS_NOTE.match(first) is not None or (set_apart and wordy)


def _without_footnotes(
    rows: Iterable[FileRecord], width: int, reading: Reading, previous: int
) -> Iterator[FileRecord]:
    """Drop the closing rows that hold prose."""
    held: list[FileRecord] = []
    for row in rows:
        if is_note(row.cells, width, set_apart=bool(held) or 0 < previous < row.line - 1):
            held.append(row)
        else:
            yield from held
            held.clear()
            yield row
        previous = row.line
    if held:
        reading.caution(
            f"Skipped the note below the table on {name_lines([row.line for row in held])} "
            f"({quote(filled(held[0].cells)[0])})."
        )
