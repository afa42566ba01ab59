"""The entry points: check the options, and take a file through each stage."""

import os
import warnings
from collections.abc import Iterable
from numbers import Integral

import pandas as pd

from cwfa_dask.data.tables.columns import match_column
from cwfa_dask.data.tables.delimited import read_delimited
from cwfa_dask.data.tables.encoding import to_utf8
from cwfa_dask.data.tables.frame import build_frame
from cwfa_dask.data.tables.parquet import read_parquet
from cwfa_dask.data.tables.source import fetch
from cwfa_dask.data.tables.splitting import WHITESPACE
from cwfa_dask.data.tables.table import Grid, Reading, Table, quote
from cwfa_dask.data.tables.totals import ends_with_sums, without_summary_rows
from cwfa_dask.data.tables.workbook import read_workbook
from cwfa_dask.support.errors import DataWarning, InputError

_SEPARATOR_NAMES = {
    **dict.fromkeys(["tab", r"\t"], "\t"),
    **dict.fromkeys(["space", "whitespace", r"\s+"], WHITESPACE),
    "comma": ",",
    "semicolon": ";",
}
_MAX_HEADER_LINE = 10**9


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    text: Iterable[str] = (),
) -> pd.DataFrame:
    """Read a table from delimited text, a workbook or Parquet, as the command line does.

    Record names become the index, and missing values NaN. Options left at None are worked out from
    the file.

    Parameters
    ----------
    path
        A file, which may be compressed, or "-" for standard input.
    sheet
        The name of a workbook's sheet, or its number, counting from 1.
    sep
        The separator: one character, "tab" or "whitespace".
    decimal
        The decimal mark, "." or ",".
    encoding
        The encoding of a text file, such as "cp1252".
    header_line
        The line or sheet row that holds the column names, counting from 1.
    text
        Columns to keep as strings, without checking them for mistyped numbers.

    Raises
    ------
    InputError
        If the file is unreadable or ambiguous. The message gives the position and the remedy.

    Warns
    -----
    DataWarning
        If the reader had to guess, or left out something below the header.
    """
    text = _names(text)
    table = load_table(
        path,
        sheet=sheet,
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        header_line=header_line,
        text=text,
    )
    for name in text:
        match_column(name, table.frame.columns, "text")
    for caution in table.cautions:
        warnings.warn(caution, DataWarning, stacklevel=2)
    return table.frame


def load_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    text: Iterable[str] = (),
    only: Iterable[str] | None = None,
) -> Table:
    """Like `read_table`, but return line numbers and notices too, and never warn.

    If `only` is given, all other columns are read as text, as they are written.
    Names in `text` and `only` that match no column are passed over.
    """
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise InputError(f"Expected the path of a file, or '-', but got {quote(path)}.")
    reading = Reading(
        sheet=sheet,
        sep=_separator(sep),
        decimal=decimal,
        encoding=encoding,
        header_line=header_line,
        text=_names(text),
        only=None if only is None else _names(only),
    )
    _check_options(reading)
    location = os.fsdecode(path)
    try:
        return _load(location, reading)
    except InputError as error:
        label = "Standard input" if location == "-" else location
        raise InputError(f"{label}: {error}") from error.__cause__


def _names(names: Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(map(str, names))


def _separator(sep: str | None) -> str | None:
    if sep is None:
        return None
    sep = _SEPARATOR_NAMES.get(str(sep).lower(), str(sep))
    if len(sep) != 1 or not sep.isascii() or sep.isalnum() or sep in '"\r\n\0':
        raise InputError(
            f"--sep must be one punctuation mark, 'tab' or 'whitespace', not {quote(sep)}."
        )
    return sep


def _check_options(reading: Reading) -> None:
    if reading.decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {quote(reading.decimal)}.")
    line = reading.header_line
    if line is not None and not (isinstance(line, Integral) and 1 <= line <= _MAX_HEADER_LINE):
        raise InputError(f"--header-line must be a line number, counting from 1, not {line!r}.")


def _load(path: str, reading: Reading) -> Table:
    grid, index = _read_grid(path, reading)
    frame, lines = build_frame(grid, reading), grid.lines
    if index is not None:
        frame.index = index
    if ends_with_sums(frame):
        reading.caution(f"Left out line {lines[-1]}, which holds the sums of the rows above.")
        frame, lines = frame.iloc[:-1], lines[:-1]
    return Table(frame, lines, reading.notices, reading.cautions)


def _read_grid(path: str, reading: Reading) -> tuple[Grid, pd.Index | None]:
    """The file's bytes live only here, so they are freed before the frame is built."""
    data, kind = fetch(path)
    if reading.sheet is not None and kind != "workbook":
        raise InputError("--sheet was given, but the file is not a workbook.")
    if kind == "parquet":
        return read_parquet(data, reading)
    if kind == "workbook":
        grid = read_workbook(data, reading)
    else:
        data = to_utf8(data, reading)
        grid = read_delimited(data, reading)
    return without_summary_rows(grid, reading), None
