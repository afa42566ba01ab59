"""Turn a grid into a DataFrame: row names to the index, and each column as it was decided."""

import re
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cwfa_dask.data.tables.columns import ROW_NAMES, copied_names, found_names
from cwfa_dask.data.tables.labels import labelled
from cwfa_dask.data.tables.numbers import early_mark, parse_numbers, parse_plain
from cwfa_dask.data.tables.recipe import Decisions, asked_as_text
from cwfa_dask.data.tables.spelling import PADDING, clean_text, is_number
from cwfa_dask.data.tables.table import Grid, Reading, Table, quote
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing

_LARGEST_EXACT_INTEGER = 2**53
_FIRST_ROWS = 100


def tidy(grid: Grid, reading: Reading) -> Grid:
    """The grid's columns of data, under distinct names and with nulls for the `na_values`."""
    row_names, positions = _sort_columns(grid, reading)
    if row_names and grid.row_names is None:
        grid = grid._replace(row_names=_index(grid.columns[row_names[0]]))
    names = _distinct_names(grid, positions, reading)
    repeats = {name: grid.names[i] for i, name in names.items() if name != grid.names[i]}
    columns = {name: grid.columns[i] for i, name in names.items()}
    for name, value in reading.partition.items():
        columns.setdefault(name, pa.chunked_array([pa.repeat(value, len(grid.lines))]))
    for name in columns.keys() - copied_names(list(columns), reading) if reading.na_values else ():
        labels = grid.labels[name].labels.items() if name in grid.labels else ()
        codes = [str(code) for code, label in labels if label in reading.na_values]
        columns[name] = _without_marks(columns[name], (*reading.na_values, *codes))
    grid = grid._replace(names=list(columns), columns=list(columns.values()), repeats=repeats)
    return _with_plain_numbers(grid, reading) if reading.early and grid.early is None else grid


def _with_plain_numbers(grid: Grid, reading: Reading) -> Grid:
    """Convert early what needs no tally, as Arrow does when it parses text."""
    text = asked_as_text(grid, reading) | found_names(reading.words, grid.names)
    strings = [i for i, c in enumerate(grid.columns) if c.type == pa.string()]
    strings = [i for i in strings if grid.names[i] not in text]
    first_rows = ((i, grid.columns[i][:_FIRST_ROWS].to_pylist()) for i in strings)
    (mark, proofs), proved = early_mark(first_rows, grid.sep, reading), 0
    for position in strings:
        if (values := parse_plain(grid.columns[position], mark)) is not None:
            grid.columns[position], proved = values, proved + proofs.get(position, 0)
    return grid._replace(early=(mark, proved))


def build_table(grid: Grid, decisions: Decisions, reading: Reading) -> Table:
    """Convert a tidy grid, emptying it on the way so that no column is held twice."""
    asked, copied = asked_as_text(grid, reading), copied_names(grid.names, reading)
    mark, own_marks = decisions.marks[grid.sep] or ".", decisions.own_marks[grid.sep]
    converted = {}
    for position, name in enumerate(grid.names):
        column, grid.columns[position] = grid.columns[position], None
        is_numeric = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
        if name in decisions.labels:
            own = grid.labels[name].labels if name in grid.labels else {}
            levels = labelled(column, own, decisions.labels[name])
            converted[name] = _as_text(pa.array(levels), True) if name in asked else levels
        elif name in asked or (
            name in decisions.text and (is_numeric or column.type == pa.string())
        ):
            converted[name] = _as_text(column, name in copied)
        else:
            if column.type == pa.string():
                column = parse_numbers(column, own_marks.get(name, mark))
                column = _without_marks(column, reading.na_values)
            converted[name] = _as_values(column)
    frame = _frame(converted, len(grid.lines))
    if grid.row_names is not None:
        frame.index = grid.row_names
    return Table(frame, grid.lines, reading.notices, reading.cautions, dict(grid.repeats))


def _frame(columns: dict[str, Any], rows: int) -> pd.DataFrame:
    """Long columns are not copied. Many short ones are, as pandas is slow with them apart."""
    arrays, wide = list(columns.values()), rows < 100 * len(columns)
    if wide and all(isinstance(a, np.ndarray) and a.dtype == arrays[0].dtype for a in arrays):
        return pd.DataFrame(np.array(arrays).T, columns=list(columns), copy=False)
    return pd.DataFrame(columns, copy=wide)


def _distinct_names(grid: Grid, positions: list[int], reading: Reading) -> dict[int, str]:
    """A name for each position. Repeats are numbered as pandas does, and mere copies dropped."""
    first: dict[str, int] = {}
    names, taken, counts, changes = {}, set(grid.names), Counter[str](), []
    for position in positions:
        name = written = grid.names[position]
        if first.setdefault(name, position) != position:
            if grid.columns[position].equals(grid.columns[first[name]]):
                changes.append(f"column {position + 1} is a copy of {quote(name)}, and is left out")
                continue
            while name in taken:
                counts[written] += 1
                name = f"{written}.{counts[written]}"
            taken.add(name)
            changes.append(f"column {position + 1} ({quote(written)}) is read as {quote(name)}")
        names[position] = name
    if changes:
        reading.caution(f"Names are repeated: {listing(changes, 4)}.")
    return names


def _is_code(mark: str) -> bool:
    return re.fullmatch(r"[+-]?\d+([.,]\d*)?(e[+-]?\d+)?|[+-]?inf", mark, re.I) is not None


def _without_marks(column: pa.ChunkedArray, na_values: tuple[str, ...]) -> pa.ChunkedArray:
    """The column with nulls for the user's marks. Those that are numbers match by value."""
    kind, codes = column.type, [float(m.replace(",", ".")) for m in na_values if _is_code(m)]
    if pa.types.is_dictionary(kind):
        values = column.to_pandas().cat
        levels = pa.chunked_array([list(map(str, values.categories))], pa.string())
        marked = values.categories[_without_marks(levels, na_values).is_null().to_numpy()]
        return pa.chunked_array([pa.array(values.remove_categories(marked))])
    if kind in (pa.string(), pa.large_string()):
        # Not with three zeros, which may be thousands: those are known by their value.
        whole = [f"{code:.0f}" for code in codes if code.is_integer()]
        zeros = [code + mark + "0" * n for code in whole for mark in ".," for n in (1, 2, 4, 5, 6)]
        marks = pa.array([*na_values, *whole, *zeros])
        return pc.if_else(pc.is_in(pc.utf8_trim(column, PADDING), marks), None, column)
    if codes and (pa.types.is_floating(kind) or pa.types.is_integer(kind)):
        values = column.to_numpy()
        return pc.if_else(np.logical_or.reduce([values == code for code in codes]), None, column)
    return column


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
        cells = grid.columns[position][:100].cast(pa.string()).drop_null().to_pylist()
        reading.caution(
            f"Column {position + 1} ({label}) holds row names, and is not a covariate.",
            doubtful=any(is_number(cell) and not cell.strip().isdigit() for cell in cells),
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


def _as_text(column: pa.ChunkedArray, copied: bool) -> pd.Series:
    try:
        written = pc.utf8_trim(column.cast(pa.string()), PADDING)
    except pa.ArrowException:
        # Parquet's lists, records and raw bytes have no spelling.
        return column.to_pandas()
    if copied or column.type == pa.large_string():
        return written.to_pandas()
    return clean_text(written).to_pandas()


def _as_values(column: pa.ChunkedArray) -> Any:
    if pa.types.is_date(column.type):
        with suppress(ValueError, OverflowError):  # Python's own dates end with the year 9999
            return column.to_pandas()
        return column.to_pandas(date_as_object=False)
    if column.type != pa.float64():
        return column.to_pandas().copy()
    # Copied into NumPy's memory, which the caller may write to and Arrow's pool does not keep.
    values = np.concatenate([chunk.to_numpy(zero_copy_only=False) for chunk in column.chunks])
    # By value and not by spelling, so that 12 and 12.0, or a CSV and its workbook, read alike.
    if not values[0].is_integer():
        return values
    for part in (values[:100], values):
        if not ((np.abs(part) < _LARGEST_EXACT_INTEGER) & (part == np.trunc(part))).all():
            return values
    return values.astype(np.int64)
