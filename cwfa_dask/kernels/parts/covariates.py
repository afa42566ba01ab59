"""The numeric covariates: a factor model, with normal or t tails."""

import math

from cwfa_dask.kernels.layout import LOADINGS, MEAN, SCALARS, SIZE, TAIL_X
from cwfa_dask.kernels.lines import (
    CONSTANT,
    CONSTANTS,
    DISTANCE,
    OF_X,
    OFFSETS,
    PRIOR_TRACE,
    ROOT,
    ROUNDING_TRACE,
    SCORE_X,
    SLOPES,
    WEIGHT_X,
)
from cwfa_dask.kernels.parts.tails import t_constants
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import copy, dot, set_all, set_product
from cwfa_dask.kernels.runtime.simd import LANES, fma, if_less, load, log, store
from cwfa_dask.kernels.table import Prior
from cwfa_dask.kernels.updates.woodbury import woodbury
from cwfa_dask.kernels.workspace import (
    FACTOR_ROOT,
    GAIN,
    NOISE,
    PRECISION,
    ROOT_PRECISION,
    WHITENER,
)
from cwfa_dask.support.arrays import Array

LOG_2PI = math.log(2 * math.pi)
LOG_CONSTANT, DIGAMMA = range(
    2
)  # the lines of `by_count`, which has a column for each count of gaps


@inner
def prepare_covariates(
    component: Array, p: int, prior: Prior, penalised: bool, term: Array, work: Array
) -> float:
    """Fill the component's terms. Returns its penalty: κ times a divergence of Σ from Ψ₀."""
    q, log_det = component.shape[0] - LOADINGS, woodbury(component, p, work)
    copy(term[ROOT], work[NOISE, ROOT_PRECISION])
    inverse, square = work[NOISE, PRECISION], work[GAIN, 0]  # the diagonal of Σ⁻¹, in the end
    for k in range(q):
        copy(term[SLOPES + 1 + k], work[WHITENER, k])
        copy(term[SLOPES + 1 + q + k], work[FACTOR_ROOT, k])
        term[OFFSETS, 1 + k] = -dot(work[WHITENER, k], component[MEAN])
        set_product(square, work[WHITENER, k], work[WHITENER, k])
        for j in range(0, inverse.size, LANES):
            store(inverse, j, load(inverse, j) - load(square, j))
    rounding = term[CONSTANTS, ROUNDING_TRACE] = dot(inverse, prior.rounding) if penalised else 0.0
    trace = term[CONSTANTS, PRIOR_TRACE] = dot(inverse, prior.typical)
    term[CONSTANTS, OF_X] = (
        math.log(component[SCALARS, SIZE]) - (log_det + p * LOG_2PI + rounding) / 2
    )
    return prior.rows * (log_det - prior.log_det + trace - p) / 2


@inner
def prepare_tails(component: Array, p: int, most_gaps: int, by_count: Array) -> None:
    for gaps in range(most_gaps + 1):
        constants = t_constants(1 / component[SCALARS, TAIL_X], float(p - gaps))
        by_count[LOG_CONSTANT, gaps], by_count[DIGAMMA, gaps] = constants


@inner
def density_of_x(
    component: Array, p: int, gaps: Array, by_count: Array, lines: Array, out: Array
) -> None:
    """From CONSTANT and DISTANCE, the log-density, WEIGHT_X and SCORE_X. `gaps` counts by row."""
    tail, n = component[SCALARS, TAIL_X], gaps.size
    if not tail:
        set_all(lines[WEIGHT_X], 1.0)
        for i in range(0, n, LANES):
            store(out, i, fma(-0.5, load(lines, (DISTANCE, i)), load(lines, (CONSTANT, i))))
        return
    for i in range(n):
        out[i], lines[SCORE_X, i] = (
            by_count[LOG_CONSTANT, int(gaps[i])],
            by_count[DIGAMMA, int(gaps[i])],
        )
    for i in range(0, n, LANES):
        distance, power = load(lines, (DISTANCE, i)), (1 / tail + p) - load(gaps, i)
        distance = if_less(distance, 0.0, 0.0, distance)
        store(lines, (DISTANCE, i), distance)
        ratio = fma(tail, distance, 1.0)
        log_ratio, weight = log(ratio), tail * power / ratio
        store(out, i, fma(-0.5 * power, log_ratio, load(out, i) + load(lines, (CONSTANT, i))))
        store(lines, (WEIGHT_X, i), weight)
        store(lines, (SCORE_X, i), load(lines, (SCORE_X, i)) - log_ratio - weight)
