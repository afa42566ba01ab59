"""From a component's totals to the moments that both general engines share."""

from cwfa_dask.kernels import lines as at
from cwfa_dask.kernels.layout import MEAN, SCALARS, SIZE, TAIL_X
from cwfa_dask.kernels.parts.categories import level_probabilities
from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.kernels.table import PreparedTable
from cwfa_dask.support.arrays import Array

_LEVEL_VARIANCE = 0.01  # at least, in measuring how far a run has moved


@inlined
def scatter_scale(sums: Array, fresh: bool) -> float:
    """What to multiply x's scatter by. A fresh start's τ belong to a scale that says nothing."""
    return sums[at.MEMBERS] / sums[at.MASS_X] if fresh else 1.0


@inner
def sum_up(
    table: PreparedTable, component: Array, term: Array, totals: Array, fresh: bool, out: Array
) -> None:
    """Complete `out`, which has the engine's own sums for x and for the regression."""
    parts, prior, sums, scalars = table.parts, table.prior, totals[at.SUMS], out[SCALARS]
    clustered, size = parts.bounds[parts.bounds.size - 1], sums[at.MEMBERS]
    scalars[SIZE], scalars[at.UNITS] = size, sums[at.SUBJECTS] if table.subjects.size else size
    scalars[at.RESPONSES] = sums[at.ANSWERS] - sums[at.EXTRA_ZEROS]
    scalars[at.ZEROS], scalars[at.DEVIANCE] = sums[at.EXTRA_ZEROS], sums[at.SQUARES]
    unknown_scale = fresh and parts.heavy and parts.linear  # as in `scatter_scale`
    scalars[at.INFLATION] = sums[at.ANSWERS] / scalars[at.CURVATURE] if unknown_scale else 1.0
    # A partition lacks levels by chance, so it gets a prior observation.
    rows = 1.0 if fresh else max(prior.rows, 1e-12)
    level_probabilities(totals[at.LEVEL_COUNTS], parts.bounds, rows, prior.pseudo, out[MEAN])
    for j in range(parts.p, clustered):
        out[at.DIAGONAL, j] = out[MEAN, j] * (1 - out[MEAN, j]) + _LEVEL_VARIANCE
    for j in range(clustered, table.rows.values.shape[1] - 1):
        out[MEAN, j], out[at.DIAGONAL, j] = out[at.CENTRE, j], table.rows.variances[j]

    tail, more, of_tails = component[SCALARS, TAIL_X], out[at.MORE], totals[at.TAIL_SUMS]
    more[at.OBSERVED] = size * parts.p - of_tails[at.MISSING_COUNT]
    if not fresh:
        more[at.RISE_X], more[at.RISE_Y] = of_tails[at.SCORES_X], sums[at.SCORES_Y]
    if tail and not fresh:
        # At the best scale Σ z ν (τ − 1) is what the penalties gain from a larger one.
        own = term[at.CONSTANTS]
        gain = size * own[at.ROUNDING_TRACE] + prior.rows * (own[at.PRIOR_TRACE] - parts.p)
        more[at.EXCESS], more[at.STIFFNESS] = (sums[at.MASS_X] - size) / tail - gain, size / tail
