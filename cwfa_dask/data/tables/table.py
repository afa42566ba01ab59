"""What the reader is asked, what it passes between its stages, and what it returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from cwfa_dask.support.messages import listing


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
    # The decimal mark, if the option or the first rows settle it.
    mark: str | None = None
    # The row names, if the file stores them apart from its columns.
    row_names: pd.Index | None = None


def quote(value: object) -> str:
    """Show a cell in a message: short, and with control characters made visible."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def name_lines(lines: list[int]) -> str:
    """Give "line 3" or "lines 3, 4"."""
    return f"line{'s' if len(lines) > 1 else ''} {listing(lines)}"
