"""Write CSV that no spreadsheet will run as a formula."""

import os
import re
import sys
from typing import Any, BinaryIO

import pandas as pd

from cwfa_dask.support.outputs import replacing

# Where semicolons or tabs are the local separator, a cell also begins after one of those.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])|^(?=[\t\r])")
# A signed number in any country's spelling, or dashes for no value, can call nothing.
_NUMBER = re.compile(
    r" *[+-]([$€£]?[.,]?\d[\d.,'’ \xa0\u202f]*(e[+-]?\d+)? ?[%$€£]?|inf(inity)?|-*|\+*) *",
    re.ASCII | re.IGNORECASE,
)


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str], *, index: bool) -> None:
    """Write UTF-8 CSV to `path`, whole or not at all; "-" is standard output.

    Text that a spreadsheet would take for a formula gets an apostrophe in front.
    """
    safe = _defuse_frame(frame)
    if os.fspath(path) == "-":
        sys.stdout.flush()
        _write(safe, sys.stdout.buffer, index)
        return
    with replacing(path) as partial, partial.open("wb") as stream:
        _write(safe, stream, index)


def _write(frame: pd.DataFrame, stream: BinaryIO, index: bool) -> None:
    frame.to_csv(stream, mode="wb", index=index, encoding="utf-8", lineterminator="\n")
    stream.flush()


def _defuse(value: Any) -> Any:
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    # A bare carriage return would end the row, as not every Python quotes it.
    return re.sub(r"\r\n?", "\n", _FORMULA.sub(r"\1'", value))


def _defuse_labels(labels: pd.Index) -> pd.Index:
    names = [_defuse(name) for name in labels.names]
    if isinstance(labels, pd.MultiIndex):
        labels = labels.map(lambda levels: tuple(map(_defuse, levels)))
    elif labels.dtype.kind in "OU":
        labels = labels.map(_defuse)
    return labels.set_names(names)


def _defuse_frame(frame: pd.DataFrame) -> pd.DataFrame:
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            cells = [_defuse(value) for value in frame.iloc[:, position].tolist()]
            safe.isetitem(position, pd.Series(cells, dtype=object).to_numpy())
    safe.index = _defuse_labels(frame.index)
    safe.columns = _defuse_labels(frame.columns)
    return safe
