"""Turn a table that has a row for each variable."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import dropwhile

import pyarrow as pa

from cwfa_dask.data.tables.body import gather, without_notes
from cwfa_dask.data.tables.header import SAMPLE_ROWS, locate_header
from cwfa_dask.data.tables.names import IDENTIFIER
from cwfa_dask.data.tables.shape import usual_width
from cwfa_dask.data.tables.spelling import filled, is_blank, is_number, is_word
from cwfa_dask.data.tables.table import FileRecord, Grid, Reading, name_lines
from cwfa_dask.support.errors import InputError


def transposed(records: Iterable[FileRecord], reading: Reading) -> Grid:
    """Make a grid whose columns are the file's rows, and whose lines count the file's columns."""
    rows = [row for row in records if row.line >= (reading.header_line or 1)]
    width = usual_width(rows[:SAMPLE_ROWS]) if rows else 0
    table = list(dropwhile(lambda row: _is_title(row, width), rows))
    if not table:
        raise InputError("The file holds no table to transpose.")
    if titles := [row.line for row in rows[: len(rows) - len(table)]]:
        reading.caution(f"Skipped {name_lines(titles)} above the table.")
    top = table[0].cells
    if len(top) == width - 1:  # R leaves out the corner
        top.insert(0, "")
    table = list(without_notes(table, width, reading))
    for number, cells in table:
        if len(cells) < width or not is_blank(cells[width:]):
            raise InputError(
                f"Line {number} has {len(cells)} fields, and most have {width}. Correct the line, "
                "or give the line on which the table starts with --header-line."
            )
    columns = enumerate(zip(*(row.cells for row in table), strict=False), start=1)
    turned = [FileRecord(number, list(cells)) for number, cells in columns if any(cells)]
    if reading.names is None and turned and _names_records(*top[turned[0].line - 1 :]):
        turned[0].cells[0] = ""
    reading.notices.append("The table is transposed, so a line is a column of the file.")
    line = turned[0].line if reading.names is None and turned else None
    try:
        sample = turned[: max(10, 20_000 // len(table))]
        return gather(turned, locate_header(sample, replace(reading, header_line=line)), reading)
    except InputError as error:
        raise InputError(f"{error} (With --transpose, a line is a column of the file.)") from None


def _is_title(row: FileRecord, width: int) -> bool:
    lone = width > 2 and len(filled(row.cells)) == 1
    return lone or row.cells[0].startswith("# ") or len(row.cells) < width - 1


def _names_records(corner: str, *names: str) -> bool:
    """Whether the top row holds names or running numbers, and is not the first variable."""
    cells = filled(list(names))
    if IDENTIFIER.fullmatch(corner.strip()):
        return True
    if all(cell.isdecimal() for cell in cells):
        return [int(cell) - int(cells[0]) for cell in cells] == list(range(len(cells)))
    return len(set(cells)) == len(cells) and sum(map(is_word, cells)) > sum(map(is_number, cells))


def rows_of(grid: Grid) -> Iterator[FileRecord]:
    """The names and rows of a typed table, as text."""
    names, columns = grid.names, [column.cast(pa.string()).to_pylist() for column in grid.columns]
    if grid.row_names is not None and grid.row_names.dtype.kind not in "iu":
        names, columns = ["", *names], [list(map(str, grid.row_names)), *columns]
    yield FileRecord(1, list(names))
    for line, cells in enumerate(zip(*columns, strict=True), start=2):
        yield FileRecord(line, [cell or "NA" for cell in cells])
