"""Rows whose response has no closed form: it is summed over the levels of missing categories,
and integrated over what missing covariates do to η.

`work` has three sets of nodes: of one integral, of the combinations of levels, and the result.
"""

import math

from cwfa_dask.kernels import lines as at
from cwfa_dask.kernels.layout import MEAN, SCALARS, SLOPE, TAIL_X
from cwfa_dask.kernels.parts.covariates import DIGAMMA, LOG_CONSTANT
from cwfa_dask.kernels.parts.quadrature import (
    ERROR_XI,
    MASS,
    OF_ERROR,
    OF_SCORE_X,
    OF_SCORE_Y,
    OF_SQUARE,
    OF_WEIGHT,
    OF_ZERO,
    QUANTITIES,
    TAU,
    TAU_XI,
    TAU_XI2,
    Predictor,
    average,
    place_nodes,
)
from cwfa_dask.kernels.parts.response import ResponseLaw
from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.kernels.runtime.linalg import clear
from cwfa_dask.kernels.table import ANSWERED, MISSING_LEVELS, MISSING_NUMBERS
from cwfa_dask.support.arrays import Array

_LEAST_SPREAD = 1e-14  # of σ²: with less, η is as good as known
_MISSING = 3 * QUANTITIES  # the line of `work` that lists a row's missing categories


@inlined
def _predictor(
    component: Array, p: int, n_missing: int, by_count: Array, spread: float, distance: float
) -> Predictor:
    tail = component[SCALARS, TAIL_X]
    if not tail:
        return Predictor(math.sqrt(spread), 0.0, 0.0, 0.0, 0.0, 0.0)
    power, left = 1 / tail + p - n_missing, n_missing - (spread > 0.0)
    constant = by_count[LOG_CONSTANT, left] - by_count[LOG_CONSTANT, n_missing]
    constant += power / 2 * math.log(1 + tail * distance)
    return Predictor(
        math.sqrt(spread),
        tail,
        power + n_missing - left,
        distance,
        constant,
        by_count[DIGAMMA, left],
    )


@inner
def _open_levels(
    values: Array, i: int, bounds: Array, chances: Array, posteriors: Array, missing: Array
) -> int:
    """List and count the row's missing categories, and give their levels their chances."""
    count = 0
    for category in range(bounds.size - 1):
        known = 0.0
        for j in range(bounds[category], bounds[category + 1]):
            known += values[j, i]
        if not known:
            missing[min(count, missing.size - 1)] = category
            count = min(count + 1, missing.size)
            for j in range(bounds[category], bounds[category + 1]):
                posteriors[j - bounds[0], i] = chances[j]
    return count


@inlined
def _level(bounds: Array, category: float, rest: int) -> tuple[int, int]:
    """The category's level in the combination numbered `rest`, and the number for the others."""
    first, size = bounds[int(category)], bounds[int(category) + 1] - bounds[int(category)]
    return first + rest % size, rest // size


@inner
def _share_out(
    bounds: Array, missing: Array, combinations: int, work: Array, i: int, posteriors: Array
) -> None:
    """Replace the levels' chances by those given y too."""
    levels, p = posteriors.shape[0] // 2, bounds[0]
    each, error = work[QUANTITIES:], work[2 * QUANTITIES + OF_ERROR, 0]
    for k in range(missing.size):
        for j in range(bounds[int(missing[k])], bounds[int(missing[k]) + 1]):
            posteriors[j - p, i] = 0.0
    for combination in range(combinations):
        rest, share = combination, each[MASS, combination]
        for k in range(missing.size):
            j, rest = _level(bounds, missing[k], rest)
            posteriors[j - p, i] += share
            posteriors[levels + j - p, i] += share * (each[OF_ERROR, combination] - error)


@inner
def _record(result: Array, root: float, one_scatter: bool, lines: Array, i: int) -> None:
    tau = lines[at.WEIGHT_X, i] = result[TAU, 0]
    lines[at.SCORE_X, i], lines[at.SCORE_Y, i] = result[OF_SCORE_X, 0], result[OF_SCORE_Y, 0]
    lines[at.ERROR, i], lines[at.SQUARE, i] = result[OF_ERROR, 0], result[OF_SQUARE, 0]
    lines[at.EXTRA_ZERO, i] = result[OF_ZERO, 0]
    lines[at.WEIGHT_Y, i] = 1.0 if one_scatter else result[OF_WEIGHT, 0] + 1e-30
    if root:
        mean = result[TAU_XI, 0] / tau
        lines[at.SHIFT, i] = mean / root
        lines[at.SHRINK, i] = (1 - result[TAU_XI2, 0] + tau * mean * mean) / (root * root)
        lines[at.PULL, i] = (result[ERROR_XI, 0] - mean * result[OF_ERROR, 0]) / root


@inner
def marginalise(
    how: ResponseLaw,
    values: Array,
    marks: Array,
    bounds: Array,
    component: Array,
    term: Array,
    by_count: Array,
    lines: Array,
    posteriors: Array,
    of_x: Array,
    joint: Array,
    work: Array,
) -> None:
    """Put right the `joint`, the lines and the `posteriors` of the block's rows of this kind."""
    normal = how.linear and not how.tail and not component[SCALARS, TAIL_X]
    nodes, each, result = work[:QUANTITIES], work[QUANTITIES:], work[2 * QUANTITIES :]
    clear(posteriors)
    for i in range(values.shape[1]):
        count = 0
        if marks[MISSING_LEVELS, i]:
            count = _open_levels(values, i, bounds, component[MEAN], posteriors, work[_MISSING])
        spread = lines[at.SPREAD, i] if lines[at.SPREAD, i] > _LEAST_SPREAD * how.sigma2 else 0.0
        if not (marks[ANSWERED, i] and (count or (spread and not normal))):
            continue
        missing, combinations = work[_MISSING, :count], 1
        for k in range(count):
            combinations *= bounds[int(missing[k]) + 1] - bounds[int(missing[k])]
        n_missing = int(marks[MISSING_NUMBERS, i])
        predictor = _predictor(
            component, bounds[0], n_missing, by_count, spread, lines[at.DISTANCE, i]
        )
        for combination in range(combinations):
            rest, eta, chance = combination, lines[at.ETA, i], 0.0
            for k in range(count):
                j, rest = _level(bounds, missing[k], rest)
                eta += component[SLOPE, j]
                chance += term[at.LOG_PROBABILITIES, j]
            placed = place_nodes(how, values[values.shape[0] - 1, i], eta, predictor, nodes)
            average(nodes, placed, each, combination)
            each[MASS, combination] += chance
        if count:
            average(each, combinations, result, 0)
            _share_out(bounds, missing, combinations, work, i, posteriors)
        found = result if count else each
        joint[i] = of_x[i] + found[MASS, 0]
        _record(found, predictor.root, normal, lines, i)
