"""Turn a grid into a DataFrame: row names to the index, and each column to numbers or text."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cwfa_dask.data.tables.columns import ROW_NAMES, text_positions
from cwfa_dask.data.tables.numbers import guess_mark, parse_numbers
from cwfa_dask.data.tables.spelling import PADDING, clean_text, is_number
from cwfa_dask.data.tables.table import Grid, Reading, quote
from cwfa_dask.support.errors import InputError

_LARGEST_EXACT_INTEGER = 2**53


def build_frame(grid: Grid, reading: Reading) -> pd.DataFrame:
    """Convert the grid, emptying it on the way so that no column is held twice."""
    _check_names(grid.names)
    row_names, positions = _sort_columns(grid, reading)
    index = _index(grid.columns[row_names[0]]) if row_names else None
    as_text = text_positions(grid.names, reading)

    strings = (grid.columns[i] for i in positions if i not in as_text)
    mark = reading.decimal or grid.mark
    mark = mark or guess_mark((column for column in strings if column.type == pa.string()), ".")

    with ThreadPoolExecutor(2) as pool:  # copying into fresh memory is slow, and needs no GIL
        converted = {}
        for position in positions:
            name, column = grid.names[position], grid.columns[position]
            grid.columns[position] = None
            values = None if position in as_text else column
            if values is not None and column.type == pa.string():
                values = parse_numbers(name, column, grid.lines, mark, reading)
            converted[name] = (
                pool.submit(_as_text, column) if values is None else pool.submit(_as_values, values)
            )
    frame = pd.DataFrame({name: done.result() for name, done in converted.items()}, copy=False)
    if index is not None:
        frame.index = index
    return frame


def _check_names(names: list[str]) -> None:
    first: dict[str, int] = {}
    for position, name in enumerate(names, start=1):
        if name and first.setdefault(name, position) != position:
            raise InputError(
                f"Columns {first[name]} and {position} are both named {quote(name)}. Rename one "
                "of them; or, if the names are on another line, give it with --header-line."
            )


def _sort_columns(grid: Grid, reading: Reading) -> tuple[list[int], list[int]]:
    """The positions of the row names and of the data. Other columns have no name or content."""
    row_names: list[int] = []
    positions: list[int] = []
    for position, (name, column) in enumerate(zip(grid.names, grid.columns, strict=True)):
        if name and not re.fullmatch(r"Unnamed: \d+", name):
            is_row_names = ROW_NAMES.fullmatch(name) or (
                # R's read.csv calls the row names X, and write.csv then writes them twice.
                name == "X" and row_names and _same(column, grid.columns[row_names[0]])
            )
            (row_names if is_row_names else positions).append(position)
            continue
        cells = clean_text(column.cast(pa.string()))
        if cells.null_count == len(cells):
            continue
        if not positions or ROW_NAMES.fullmatch(name):
            row_names.append(position)
        elif name:
            positions.append(position)
        else:
            _leave_out_remarks(position, cells, grid, reading)
    if not positions:
        raise InputError("No column has a name. Give the line of the names with --header-line.")
    for position in row_names:
        label = quote(grid.names[position]) if grid.names[position] else "no name"
        reading.notices.append(
            f"Column {position + 1} ({label}) holds row names, and is not a covariate."
        )
    return row_names, positions


def _same(column: pa.ChunkedArray, other: pa.ChunkedArray) -> bool:
    return clean_text(column.cast(pa.string())).equals(clean_text(other.cast(pa.string())))


def _leave_out_remarks(position: int, cells: pa.ChunkedArray, grid: Grid, reading: Reading) -> None:
    # A number in a column with no name is a lost variable, or a row that slipped sideways.
    for line, cell in zip(grid.lines, cells.to_pylist(), strict=True):
        if cell and is_number(cell):
            raise InputError(
                f"Column {position + 1} has no name, but has {quote(cell)} on line {line}. Name "
                "the column or correct the line; or give the line of the names with --header-line."
            )
    reading.caution(
        f"Left out column {position + 1}, which has text ({quote(cells.drop_null()[0])}) "
        "but no name."
    )


def _index(column: pa.ChunkedArray) -> pd.Index:
    names = pc.utf8_trim(column.cast(pa.string()), PADDING)
    # Only where nothing is lost: "007" stays text.
    if pc.all(pc.ascii_is_decimal(names)).as_py():
        with suppress(pa.ArrowInvalid):
            numbers = names.cast(pa.int64())
            names = numbers if numbers.cast(pa.string()).equals(names) else names
    return pd.Index(names.to_pandas())


def _as_text(column: pa.ChunkedArray) -> pd.Series:
    try:
        return clean_text(column.cast(pa.string())).to_pandas()
    except pa.ArrowException:
        # Parquet's lists, records and raw bytes have no spelling.
        return column.to_pandas()


def _as_values(column: pa.ChunkedArray) -> Any:
    if column.type != pa.float64():
        return column.to_pandas().copy()
    # Copied into NumPy's memory, which the caller may write to and Arrow's pool does not keep.
    values = np.concatenate([chunk.to_numpy(zero_copy_only=False) for chunk in column.chunks])
    # By value and not by spelling, so that 12 and 12.0, or a CSV and its workbook, read alike.
    for part in (values[:100], values):
        if not ((np.abs(part) < _LARGEST_EXACT_INTEGER) & (part == np.trunc(part))).all():
            return values
    return values.astype(np.int64)
