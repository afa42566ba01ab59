"""Read one sheet of an Excel or OpenDocument workbook."""

import datetime
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import pyarrow as pa

from cwfa_dask.data.tables.body import gather
from cwfa_dask.data.tables.columns import find_name, text_positions
from cwfa_dask.data.tables.header import SAMPLE_ROWS, locate_header
from cwfa_dask.data.tables.spelling import is_blank, is_number
from cwfa_dask.data.tables.table import FileRecord, Grid, Reading, quote
from cwfa_dask.data.tables.transposing import transposed
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing

Cells = list[list[Any]]


def read_workbook(data: bytes, reading: Reading) -> Grid:
    """Make a grid from the chosen sheet, or from the only one that holds a table."""
    cells = _load_sheet(data, reading)
    if reading.transpose:
        mark = reading.decimal or "."
        exactly = [[_spell_exactly(value, mark) for value in values] for values in cells]
        return transposed(_rows(exactly), reading)
    sample = list(islice(_rows(cells), SAMPLE_ROWS + (reading.header_line or 0)))
    header = locate_header(sample, reading)
    grid = gather(_rows(cells), header, reading)
    as_text = text_positions(grid.names, reading)
    for position in set(range(len(grid.names))) - as_text:
        values = [cells[line - 1][position] for line in grid.lines.tolist()]
        if any(type(value) is float for value in values):
            exact = [_spell_exactly(value, reading.decimal or ".") for value in values]
            grid.columns[position] = pa.chunked_array([exact], pa.string())
    return grid


def _load_sheet(data: bytes, reading: Reading) -> Cells:
    from python_calamine import CalamineWorkbook

    try:
        return _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(data)), reading)
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    # A damaged file can make the Rust parser panic, and a panic is not an Exception.
    except BaseException as error:
        raise InputError(
            f"The workbook is damaged or has a password ({error}). Save it again, or as CSV."
        ) from error


def _choose_sheet(book: Any, reading: Reading) -> Cells:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    def load(name: str) -> Cells:
        return book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if reading.sheet is not None:
        return load(_named_sheet(reading.sheet, names))
    visible = {s.name: load(s.name) for s in sheets if s.visible == SheetVisibleEnum.Visible}
    tables = [name for name, cells in visible.items() if _holds_table(cells)]
    tables = tables or [name for name, cells in visible.items() if cells]
    if not tables:
        raise InputError("Every visible sheet of the workbook is empty.")
    if len(tables) > 1:
        raise InputError(
            f"Several sheets could hold the table: {listing(map(quote, tables))}. "
            "Choose one with --sheet."
        )
    if len(names) > 1:
        reading.caution(
            f"Read sheet {quote(tables[0])} of {len(names)} (--sheet chooses another).",
            doubtful=sum(map(bool, visible.values())) > 1,
        )
    return visible[tables[0]]


def _named_sheet(sheet: str | int, names: list[str]) -> str:
    if isinstance(sheet, str) and (name := find_name(sheet, names)) is not None:
        return name
    numbered = {str(number): name for number, name in enumerate(names, start=1)}
    if str(sheet) in numbered:
        return numbered[str(sheet)]
    choices = listing((f"{number} {quote(name)}" for number, name in numbered.items()), 20)
    raise InputError(f"--sheet {quote(sheet)} is not in the workbook, which has: {choices}.")


def _holds_table(cells: Cells) -> bool:
    rows = islice(_rows(cells), SAMPLE_ROWS)
    return sum(sum(map(is_number, row.cells)) >= 2 for row in rows) >= 2


def _rows(cells: Cells) -> Iterator[FileRecord]:
    for line, values in enumerate(cells, start=1):
        texts = [_spell(value) for value in values]
        if not is_blank(texts):
            yield FileRecord(line, texts)


def _spell(value: Any) -> str:
    """A cell as the sheet would show it, with every digit kept."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def _spell_exactly(value: Any, mark: str) -> str:
    """Like `_spell`, but a stored 1.234 cannot be mistaken for a thousand."""
    text = _spell(value)
    if type(value) is not float:
        return text
    return (text + "0" if re.search(r"\.\d{3}$", text) else text).replace(".", mark)
