"""Categories: independent multinomials, whose indicators also enter the regression.

Where a table has missing values in them, a component's lines end in L of the probability that a row
has each level that it may have, and L of what that uncertainty adds to the gradient of the level's
slope. Both are zero where the category is known.
"""

import math

from cwfa_dask.kernels import lines as at
from cwfa_dask.kernels.layout import MEAN
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import dot
from cwfa_dask.kernels.runtime.simd import LANES, fma, load, splat, total
from cwfa_dask.kernels.table import LEAST_PROBABILITY, Parts, Prior
from cwfa_dask.support.arrays import Array


@inner
def prepare_categories(component: Array, bounds: Array, prior: Prior, term: Array) -> float:
    """Fill the component's terms. Returns its penalty, that of a Dirichlet prior."""
    penalty = 0.0
    for j in range(bounds[0], bounds[bounds.size - 1]):
        term[at.LOG_PROBABILITIES, j] = math.log(component[MEAN, j])
        penalty += prior.pseudo[j] * (math.log(prior.pseudo[j]) - term[at.LOG_PROBABILITIES, j])
    return prior.rows * penalty


@inner
def count_levels(
    values: Array, codes: Array, parts: Parts, lines: Array, posteriors: Array, totals: Array
) -> None:
    """Add a block to the levels' totals. `posteriors` are the lines above, or none."""
    p, share = parts.p, lines[at.SHARE, : values.shape[1]]
    levels = parts.bounds[parts.bounds.size - 1] - p
    for i in range(share.size if parts.n_absorbed else 0):
        if codes[i] >= 0.0:
            totals[at.LEVEL_COUNTS, int(codes[i])] += share[i]
    for level in range(levels):
        if not parts.absorbed <= p + level < parts.absorbed + parts.n_absorbed:
            totals[at.LEVEL_COUNTS, p + level] += dot(share, values[p + level])
        if posteriors.shape[0]:
            totals[at.LEVEL_COUNTS, p + level] += dot(share, posteriors[level])
            totals[at.MISSING_GRADIENT, p + level] += dot(share, posteriors[levels + level])
            curvature = splat(0.0)
            for i in range(0, share.size, LANES):
                chance, weight = (
                    load(posteriors, (level, i)),
                    load(share, i) * load(lines, (at.WEIGHT_Y, i)),
                )
                curvature = fma(weight * chance, 1.0 - chance, curvature)
            # Twice the diagonal bounds the indicators' whole covariance.
            totals[at.MISSING_CURVATURE, p + level] += 2 * total(curvature)


@inner
def level_probabilities(
    counts: Array, bounds: Array, rows: float, pseudo: Array, out: Array
) -> None:
    """Each level's share of its category, after adding so many prior observations."""
    for category in range(bounds.size - 1):
        whole = rows
        for j in range(bounds[category], bounds[category + 1]):
            whole += counts[j]
        for j in range(bounds[category], bounds[category + 1]):
            out[j] = (counts[j] + rows * pseudo[j]) / whole


@inner
def keep_possible(probabilities: Array, bounds: Array) -> None:
    """A level of probability zero could never return to its group, nor be predicted from."""
    for category in range(bounds.size - 1):
        whole = 0.0
        for j in range(bounds[category], bounds[category + 1]):
            probabilities[j] = max(probabilities[j], LEAST_PROBABILITY)
            whole += probabilities[j]
        for j in range(bounds[category], bounds[category + 1]):
            probabilities[j] /= whole
