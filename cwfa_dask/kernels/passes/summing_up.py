"""From a component's totals to the moments that both general engines share."""

from cwfa_dask.kernels.layout import MEAN, SCALARS, SIZE, SLOPE, TAIL_X
from cwfa_dask.kernels.lines import (
    ANSWERS,
    BLUR_TRACE,
    CONSTANTS,
    CURVATURE,
    DECREMENT,
    DIAGONAL,
    EXCESS,
    GAP_COUNT,
    LEFT,
    LEVEL_COUNTS,
    MASS_X,
    MEMBERS,
    MORE,
    OBSERVED,
    PRIOR_TRACE,
    RESPONSES,
    RISE_X,
    RISE_Y,
    SCORES_X,
    SCORES_Y,
    SQUARES,
    STIFFNESS,
    SUMS,
    TAIL_SUMS,
    WILD,
    WILD_COUNT,
)
from cwfa_dask.kernels.parts.categories import level_probabilities
from cwfa_dask.kernels.parts.response import slope_penalty
from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.kernels.table import PreparedTable
from cwfa_dask.support.arrays import Array

_LEAST_LEFT = 0.05  # of the sum of squares, where gaps make Newton's forecast of it inexact
_LEVEL_VARIANCE = 0.01  # at least, in measuring how far a run has moved


@inlined
def scatter_scale(sums: Array, fresh: bool) -> float:
    """What to multiply x's scatter by. A fresh start's τ belong to a scale that says nothing."""
    return sums[MEMBERS] / sums[MASS_X] if fresh else 1.0


@inner
def sum_up(
    table: PreparedTable, component: Array, term: Array, totals: Array, fresh: bool, out: Array
) -> None:
    """Complete `out`, which has the engine's means and second moments of x, and its Newton step."""
    parts, prior, sums, scalars = table.parts, table.prior, totals[SUMS], out[SCALARS]
    P, size = table.rows.values.shape[1] - 1, sums[MEMBERS]
    scalars[SIZE], scalars[RESPONSES] = size, sums[ANSWERS]

    # A partition lacks levels by chance, so it gets a typical row.
    rows = 1.0 if fresh else max(prior.rows, 1e-12)
    level_probabilities(totals[LEVEL_COUNTS], parts.bounds, rows, prior.typical, out[MEAN])
    for j in range(parts.p, P):
        out[DIAGONAL, j] = out[MEAN, j] * (1 - out[MEAN, j]) + _LEVEL_VARIANCE

    before = sums[SQUARES] + slope_penalty(component[SLOPE], prior.precisions)
    left = before - scalars[DECREMENT]
    if table.gaps.most or table.gaps.in_categories:
        left = max(left, _LEAST_LEFT * before)
    if fresh and parts.heavy:
        left *= sums[ANSWERS] / scalars[CURVATURE]
    scalars[LEFT] = left + sums[ANSWERS] * prior.blur[P] + prior.rows * prior.typical[P]

    tail, more = component[SCALARS, TAIL_X], out[MORE]
    of_tails = totals[TAIL_SUMS]
    more[OBSERVED], more[WILD] = size * parts.p - of_tails[GAP_COUNT], of_tails[WILD_COUNT]
    if not fresh:
        more[RISE_X], more[RISE_Y] = of_tails[SCORES_X], of_tails[SCORES_Y]
    if tail and not fresh:
        # At the best scale Σ z ν (τ − 1) is what the penalties gain from a larger one.
        gain = size * term[CONSTANTS, BLUR_TRACE] + prior.rows * (
            term[CONSTANTS, PRIOR_TRACE] - parts.p
        )
        more[EXCESS], more[STIFFNESS] = (sums[MASS_X] - size) / tail - gain, size / tail
