"""The numeric covariates: a factor model, with normal or t tails."""

import math

from cwfa_dask.kernels import lines as at
from cwfa_dask.kernels import workspace
from cwfa_dask.kernels.layout import LOADINGS, MEAN, SCALARS, SIZE, TAIL_X
from cwfa_dask.kernels.parts.tails import t_constants
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import copy, dot, set_all, set_product
from cwfa_dask.kernels.runtime.simd import LANES, fma, if_less, load, log, store
from cwfa_dask.kernels.table import Prior
from cwfa_dask.kernels.updates.woodbury import woodbury
from cwfa_dask.support.arrays import Array

LOG_2PI = math.log(2 * math.pi)
LOG_CONSTANT, DIGAMMA = range(
    2
)  # the lines of `by_count`, which has a column for each count of missing values


@inner
def prepare_covariates(
    component: Array, p: int, prior: Prior, penalised: bool, term: Array, work: Array
) -> float:
    """Fill the component's terms. Returns its penalty: κ times a divergence of Σ from Ψ₀."""
    q, log_det = component.shape[0] - LOADINGS, woodbury(component, p, work)
    copy(term[at.ROOT], work[workspace.NOISE, workspace.ROOT_PRECISION])
    inverse, square = (
        work[workspace.NOISE, workspace.PRECISION],
        work[workspace.GAIN, 0],
    )  # the diagonal of Σ⁻¹, in the end
    for k in range(q):
        copy(term[at.SLOPES + 1 + k], work[workspace.WHITENER, k])
        copy(term[at.SLOPES + 1 + q + k], work[workspace.FACTOR_ROOT, k])
        term[at.OFFSETS, 1 + k] = -dot(work[workspace.WHITENER, k], component[MEAN])
        set_product(square, work[workspace.WHITENER, k], work[workspace.WHITENER, k])
        for j in range(0, inverse.size, LANES):
            store(inverse, j, load(inverse, j) - load(square, j))
    rounding = term[at.CONSTANTS, at.ROUNDING_TRACE] = (
        dot(inverse, prior.rounding) if penalised else 0.0
    )
    trace = term[at.CONSTANTS, at.PRIOR_TRACE] = dot(inverse, prior.pseudo)
    term[at.CONSTANTS, at.OF_X] = (
        math.log(component[SCALARS, SIZE]) - (log_det + p * LOG_2PI + rounding) / 2
    )
    return prior.rows * (log_det - prior.log_det + trace - p) / 2


@inner
def prepare_tails(component: Array, p: int, most_missing: int, by_count: Array) -> None:
    for n_missing in range(most_missing + 1):
        constants = t_constants(1 / component[SCALARS, TAIL_X], float(p - n_missing))
        by_count[LOG_CONSTANT, n_missing], by_count[DIGAMMA, n_missing] = constants


@inner
def density_of_x(
    component: Array, p: int, n_missing: Array, by_count: Array, lines: Array, out: Array
) -> None:
    """From CONSTANT and DISTANCE, the log-density, WEIGHT_X and SCORE_X."""
    tail, n = component[SCALARS, TAIL_X], n_missing.size
    if not tail:
        set_all(lines[at.WEIGHT_X], 1.0)
        for i in range(0, n, LANES):
            store(out, i, fma(-0.5, load(lines, (at.DISTANCE, i)), load(lines, (at.CONSTANT, i))))
        return
    for i in range(n):
        out[i], lines[at.SCORE_X, i] = (
            by_count[LOG_CONSTANT, int(n_missing[i])],
            by_count[DIGAMMA, int(n_missing[i])],
        )
    for i in range(0, n, LANES):
        distance, power = load(lines, (at.DISTANCE, i)), (1 / tail + p) - load(n_missing, i)
        distance = if_less(distance, 0.0, 0.0, distance)
        store(lines, (at.DISTANCE, i), distance)
        ratio = fma(tail, distance, 1.0)
        log_ratio, weight = log(ratio), tail * power / ratio
        store(out, i, fma(-0.5 * power, log_ratio, load(out, i) + load(lines, (at.CONSTANT, i))))
        store(lines, (at.WEIGHT_X, i), weight)
        store(lines, (at.SCORE_X, i), load(lines, (at.SCORE_X, i)) - log_ratio - weight)
