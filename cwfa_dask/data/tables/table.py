"""What the reader is asked, what it passes between its stages, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from cwfa_dask.data.tables.labels import ValueLabels
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing


class NoRowsError(InputError):
    """The file holds no row of data. In a folder, it is passed over."""


@dataclass(frozen=True, eq=False)
class Table:
    """A file's data, with each row's 1-based line in the file and an account of the reading.

    `cautions` are those of the `notices` that report a guess, or content that was left out.
    `repeats` gives the name in the file of each column that was renamed to tell it from another.
    """

    frame: pd.DataFrame
    lines: NDArray[np.int64]
    notices: list[str]
    cautions: list[str] = field(default_factory=list)
    repeats: dict[str, str] = field(default_factory=dict)
    recipe: dict[str, Any] = field(default_factory=dict)


@dataclass
class Reading:
    """The options of one reading, and the notices gathered along the way."""

    sheet: str | int | None = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    text: tuple[str, ...] = ()
    only: tuple[str, ...] | None = None
    na_values: tuple[str, ...] = ()
    names: tuple[str, ...] | None = None
    transpose: bool = False
    # Columns that are text if they hold any word, since they may be levels such as 1, 2 and 3+.
    lenient: tuple[str, ...] = ()
    auto: bool = False  # whether any column with such levels, or with some units, is text
    words: tuple[str, ...] = ()  # columns in which the table's other rows have shown text
    code_page: str | None = None  # of text that is not UTF-8, once it has been guessed
    partition: Mapping[str, str] = field(default_factory=dict)  # columns that the path gives
    recipe: Mapping[str, Any] = field(default_factory=dict)  # of the table that was searched
    # Plain numbers are converted early, with this decimal mark or else that of the first rows.
    early: bool = True
    mark: str | None = None
    notices: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def caution(self, sentence: str, doubtful: bool = True) -> None:
        """Record a notice, which a Python caller gets as a warning if it is `doubtful`."""
        self.notices.append(sentence)
        if doubtful:
            self.cautions.append(sentence)


class FileRecord(NamedTuple):
    """One record, and the line on which it starts."""

    line: int
    cells: list[str]


class Grid(NamedTuple):
    """The cells below a header. A column holds `string`s as written, or values already typed."""

    names: list[str]
    columns: list[pa.ChunkedArray]
    lines: NDArray[np.int64]
    # The row names, if the file stores them apart from its columns.
    row_names: pd.Index | None = None
    sep: str | None = None
    # The decimal mark with which columns were converted early, and how many cells proved it.
    early: tuple[str | None, int] | None = None
    labels: Mapping[str, ValueLabels] = {}
    repeats: Mapping[str, str] = {}  # see `Table`


def quote(value: object) -> str:
    """Show a cell in a message: short, and with control characters made visible."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def name_lines(lines: list[int]) -> str:
    """Give "line 3" or "lines 3, 4"."""
    return f"line{'s' if len(lines) > 1 else ''} {listing(lines)}"
