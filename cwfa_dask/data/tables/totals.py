"""Recognise the rows of totals and averages that close a spreadsheet."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cwfa_dask.data.tables.spelling import PADDING, is_word
from cwfa_dask.data.tables.table import Grid, Reading, name_lines, quote

_SURE = re.compile(
    r"((grand|overall) )?(totals?|sum|mean|average|avg|median)"
    r"|summe|gesamt|mittelwert|totale|totaal|somme|moyenne|promedio|итого|всего|合计|合計|平均"
)
# Max is also a person and SD a state, so these count only beside one of the above.
_UNSURE = re.compile(r"min(imum)?|max(imum)?|n|count|s\.?d|se|std|st(d|andard)?\.? ?dev\w*|var\w*")
_MIN_ROWS = 6


def without_summary_rows(grid: Grid, reading: Reading) -> Grid:
    """Drop the last rows if they are labelled "Total", "Mean" or the like, and no other is."""
    stop = len(grid.lines)
    labels = []
    while stop > 1 and (label := _summary_label(grid, stop - 1)):
        labels.append(label)
        stop -= 1
    if not any(_SURE.fullmatch(_fold(label)) for label in labels):
        return grid
    reading.caution(
        f"Left out {name_lines(grid.lines[stop:].tolist())} ({quote(labels[-1])}) "
        "as a summary of the rows above."
    )
    return grid._replace(columns=[c[:stop] for c in grid.columns], lines=grid.lines[:stop])


def _fold(label: str) -> str:
    return label.casefold().rstrip(":. ")


def _summary_label(grid: Grid, row: int) -> str | None:
    for column in grid.columns:
        cell = column[row].as_py() if column.type == pa.string() else None
        if cell and is_word(cell):
            label = cell.strip(PADDING)
            known = _SURE.fullmatch(_fold(label)) or _UNSURE.fullmatch(_fold(label))
            # "Average" can be one grade among several.
            return label if known and pc.index(column, cell).as_py() == row else None
    return None


def _sum(values: np.ndarray) -> float:
    total = values.sum()
    return float(np.nansum(values) if np.isnan(total) else total)  # nansum copies


def ends_with_sums(frame: pd.DataFrame) -> bool:
    """Whether the last row, labelled or not, adds up the others in most numeric columns."""
    if len(frame) < _MIN_ROWS:
        return False
    columns = [values.to_numpy() for _, values in frame.items() if values.dtype.kind in "if"]
    columns = [values for values in columns if np.isfinite(values[-1])]
    with np.errstate(all="ignore"):
        sums = sum(
            bool(np.isclose(_sum(values[:-1]), values[-1], rtol=1e-4, atol=0))
            and np.count_nonzero(values) >= _MIN_ROWS
            for values in columns
        )
    return bool(sums >= 2 and 2 * sums > len(columns))
