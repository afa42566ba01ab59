"""Wild rows under t tails.

The likelihood pays so much for them that a thorough search would shape the fit to please them: one
group would take them all, slopes would bend to zero where they lie, and further groups would appear
to offer more such slopes. So a search explores without them. They come in as each fit is finished.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cwfa_dask.data.outline import Outline
from cwfa_dask.fitting.problem import RowSet, row_set
from cwfa_dask.fitting.results import Cell, Result
from cwfa_dask.fitting.scores import scores
from cwfa_dask.kernels.layout import Rows
from cwfa_dask.support.arrays import Array

_MOST_LEFT_OUT = 0.05  # of the rows
_MANY_ROWS, _MANY_SHARE = 3, 0.008
_GROSS = 10.0  # standard deviations beyond a column's bounds
_REASON = "a spurious group: it pays only because of a few wild rows"


def _excess(rows: Rows, sketch: Rows, family: str) -> Array:
    """How far each row lies beyond the bounds of its columns; see `data.scales.tame_bounds`."""
    excess = np.zeros(rows.weights.shape)
    for j in range(len(rows.variances) - (family != "gaussian")):
        beyond = np.abs(rows.values[:, j] - sketch.values[:, j]) / math.sqrt(rows.variances[j])
        np.maximum(excess, beyond, out=excess)
    return excess * (rows.weights > 0)


def abound(rows: Rows, sketch: Rows, family: str) -> bool:
    """Whether there are enough for the groups to have to share their degrees of freedom."""
    excess = _excess(rows, sketch, family)
    many = max(_MANY_ROWS, _MANY_SHARE * rows.weights.sum())
    return bool(excess.max() > _GROSS or rows.weights[excess > 0].sum() >= many)


def left_out(subset: RowSet, family: str) -> RowSet:
    """The same rows with no weight for the wildest, unless they are labelled."""
    rows, excess = subset.rows, _excess(subset.rows, subset.sketch, family)
    if rows.labels.size:
        excess[rows.labels >= 0] = 0.0
    most = math.ceil(_MOST_LEFT_OUT * np.count_nonzero(rows.weights))
    wild = excess > np.partition(excess, -most - 1, axis=None)[-most - 1]
    if not wild.any():
        return subset
    weights = np.where(wild, 0.0, rows.weights)
    table, sketch = (
        subset.table._replace(rows=rows._replace(weights=weights)),
        subset.sketch._replace(weights=weights),
    )
    return replace(row_set(table, sketch, len(subset.labelled)), init=subset.init)


def _bics(outline: Outline, results: Mapping[Cell, Result]) -> dict[Cell, float]:
    return {
        cell: scores(outline, cell, run).bic
        for cell, result in results.items()
        if (run := result.usable)
    }


def owed_to_them(
    outline: Outline, explored: Mapping[Cell, Result], finished: Mapping[Cell, Result]
) -> dict[Cell, Result]:
    """The cells that would win with more groups than the tame rows bear, as degenerate."""
    tame, whole = _bics(outline, explored), _bics(outline, finished)
    borne = max(tame, key=lambda cell: (tame[cell], -cell.G), default=Cell("", 0, 0)).G
    best = max((bic for cell, bic in whole.items() if borne >= cell.G), default=math.inf)
    return {
        cell: finished[cell]._replace(status="degenerate", reason=_REASON)
        for cell, bic in whole.items()
        if bic > best
    }
