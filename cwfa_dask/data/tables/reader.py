"""The entry points: check the options, and take a file through each stage."""

import os
import traceback
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from numbers import Integral
from typing import Any

import pandas as pd

from cwfa_dask.data.encoder import READING
from cwfa_dask.data.tables.body import without_commented_rows
from cwfa_dask.data.tables.columns import found_names, match_column
from cwfa_dask.data.tables.delimited import read_delimited
from cwfa_dask.data.tables.encoding import to_utf8
from cwfa_dask.data.tables.frame import build_table, tidy
from cwfa_dask.data.tables.names import given_names
from cwfa_dask.data.tables.parquet import read_parquet
from cwfa_dask.data.tables.recipe import decide, recipe_of, survey_file, table_mark
from cwfa_dask.data.tables.source import fetch, too_large
from cwfa_dask.data.tables.spelling import PADDING, clean_name
from cwfa_dask.data.tables.splitting import WHITESPACE
from cwfa_dask.data.tables.statistical import read_statistical
from cwfa_dask.data.tables.table import Grid, Reading, Table, quote
from cwfa_dask.data.tables.totals import without_computed_rows, without_summary_rows
from cwfa_dask.data.tables.transposing import rows_of, transposed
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
    na_values: Iterable[str | float] | str | float | None = None,
    names: Iterable[str] | None = None,
    transpose: bool = False,
) -> pd.DataFrame:
    """Read a table from text, a workbook, Parquet or a statistics package's file.

    Record names become the index, and missing values NaN. Options left at None are worked out from
    the file.

    Parameters
    ----------
    path
        A file or an fsspec URL, which may be compressed, or "-" for standard input.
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
    na_values
        Further marks for a missing value, in every column. A number matches however it is
        written: -999 also matches "-999.0" and "-999,0".
    names
        The column names, for a file that has none. With `header_line`, they replace that line's.
    transpose
        Whether the file has a row for each variable, and a column for each record.

    Returns
    -------
    pandas.DataFrame
        A row for each record. Repeated names are numbered: "a", "a.1".

    Raises
    ------
    InputError
        If the file is unreadable or ambiguous. The message gives the position and the remedy.

    Warns
    -----
    DataWarning
        If the reader had to guess, or left out anything that could be data.
    """
    text = _listed("text", text)
    table = load_table(**locals())
    for name in text:
        match_column(name, table.frame.columns, "text")
    for caution in table.cautions:
        warnings.warn(caution, DataWarning, stacklevel=2)
    table.frame.attrs[READING] = table.recipe
    return table.frame


def load_table(path: str | os.PathLike[str], needed: Sequence[str] = (), **options: Any) -> Table:
    """Like `read_table`, but return line numbers and notices too, and never warn.

    If `only` is given, all other columns are read as text, as they are written.
    Names in `text` and `only` that match no column are passed over. With the `recipe` of a search,
    the file is taken to have the searched file's layout if that gives the `needed` columns.
    """
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise InputError(f"Expected the path of a file, or '-', but got {quote(path)}.")
    given, location = checked(Reading(**options)), os.fsdecode(path)
    with naming(location):
        content = fetch(location)
        grid, reading = _laid_out(content, given, needed)
        survey = survey_file(grid, reading)
        if grid.early and grid.early[0] not in (None, table_mark([survey], reading)):
            del grid  # the first rows misled
            grid, reading = _laid_out(content, replace(given, early=False), needed)
            survey = survey_file(grid, reading)
        del content
        decisions = decide([survey], grid.names, reading)
        table = without_computed_rows(build_table(grid, decisions, reading), reading)
    return replace(table, recipe=recipe_of(decisions, reading))


@contextmanager
def naming(location: str) -> Iterator[None]:
    """Put the file's name in front of an error."""
    label = "Standard input" if location == "-" else location
    try:
        yield
    except InputError as error:
        raise type(error)(f"{label}: {error}") from error.__cause__
    except MemoryError as error:
        traceback.clear_frames(error.__traceback__)  # which hold on to the memory
        raise InputError(f"{label}: {too_large()}") from None


def _laid_out(
    content: tuple[bytes, str], given: Reading, needed: Sequence[str]
) -> tuple[Grid, Reading]:
    """New rows may be laid out as the searched file was, or plainly."""
    searched = {k: v for k, v in given.recipe.get("layout", {}).items() if not getattr(given, k)}
    # Names fit any file of that width, so a header of its own comes first.
    layouts = [{}, searched] if "names" in searched else [searched, {}]
    for layout in layouts if searched else ():
        reading = replace(given, **layout, notices=[], cautions=[])
        with suppress(InputError):
            grid = read_grid(*content, reading)
            if len(found_names(needed, grid.names)) == len(needed):
                return grid, reading
    reading = replace(given, notices=[], cautions=[])
    return read_grid(*content, reading), reading


def _listed(flag: str, values: object) -> tuple[str, ...]:
    if isinstance(values, Mapping):
        raise InputError(f"{flag} must be a list that holds for the whole file, not a mapping.")
    if isinstance(values, str) or not isinstance(values, Iterable):
        return () if values is None else (str(values),)
    return tuple(map(str, values))


def _separator(sep: str | None) -> str | None:
    if sep is None:
        return None
    sep = _SEPARATOR_NAMES.get(str(sep).lower(), str(sep))
    if len(sep) != 1 or not sep.isascii() or sep.isalnum() or sep in '"\r\n\0':
        raise InputError(
            f"--sep must be one punctuation mark, 'tab' or 'whitespace', not {quote(sep)}."
        )
    return sep


def checked(reading: Reading) -> Reading:
    """The options as the user gave them, in the forms that `Reading` declares."""
    if reading.decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {quote(reading.decimal)}.")
    line = reading.header_line
    if line is not None and not (isinstance(line, Integral) and 1 <= line <= _MAX_HEADER_LINE):
        raise InputError(f"--header-line must be a line number, counting from 1, not {line!r}.")
    names, only = reading.names, reading.only
    return replace(
        reading,
        sep=_separator(reading.sep),
        text=_listed("text", reading.text),
        only=None if only is None else _listed("only", only),
        na_values=tuple(mark.strip(PADDING) for mark in _listed("--na-values", reading.na_values)),
        names=None if names is None else tuple(map(clean_name, _listed("--names", names))),
    )


def read_grid(data: bytes, kind: str, reading: Reading) -> Grid:
    """The tidy grid of what `fetch` gave."""
    if reading.sheet is not None and kind not in ("workbook", "R"):
        raise InputError("--sheet was given, but the file is not a workbook.")
    if kind in ("workbook", "text"):
        is_text = kind == "text"
        grid = (
            read_delimited(to_utf8(data, reading), reading)
            if is_text
            else read_workbook(data, reading)
        )
        return tidy(without_summary_rows(without_commented_rows(grid, reading), reading), reading)
    grid = (
        read_parquet(data, reading) if kind == "parquet" else read_statistical(data, kind, reading)
    )
    if reading.transpose:  # its numbers are spelled as in a file separated by commas
        grid = transposed(rows_of(grid), reading)._replace(sep=",")
    elif reading.names is not None:
        names = given_names(reading.names, len(grid.names), len(grid.names))
        pairs = zip(grid.names, names, strict=True)
        labels = {new: grid.labels[old] for old, new in pairs if old in grid.labels}
        grid = grid._replace(names=names, labels=labels)
    return tidy(grid, reading)
