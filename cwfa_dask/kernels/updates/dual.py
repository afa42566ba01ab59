"""Newton's step for the slopes of a wide table, by a system with a line for each row of a group.

With the rows X centred, their weights W and the precisions P = λD, the Hessian is X'WX + cP, and

    step = P⁻¹ (gradient − X'α) / c,    α = W^½ (cI + W^½ X P⁻¹ X' W^½)⁻¹ W^½ X P⁻¹ gradient.

X P⁻¹ X' never changes. The gradient is exact, but this X has zeros in its missing values; c, which
is 1 without missing values, grows to stand for what they add.
"""

import math

from cwfa_dask.kernels import lines as at
from cwfa_dask.kernels.layout import SCALARS
from cwfa_dask.kernels.parts_space import WideWork
from cwfa_dask.kernels.passes.picked import add_rows, pick, project_rows
from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.kernels.runtime.linalg import cholesky, clear, copy, dot, set_scaled, solve
from cwfa_dask.kernels.runtime.simd import LANES, if_less, load, splat, store, total
from cwfa_dask.kernels.runtime.views import reshaped
from cwfa_dask.kernels.table import PreparedTable
from cwfa_dask.support.arrays import Array

_ALPHA, _ROOTS, _SHARES, _MEANS, _SYSTEM = range(5)  # the lines of a component's work space


@inner
def _solve_rows(
    gram: Array, weights: Array, picked: Array, curvature: float, inflation: float, work: Array
) -> float:
    """Replace X P⁻¹ gradient by α. Returns EVIDENCE, which is NaN if there is no solution."""
    alpha, roots, shares, means, system = (
        work[_ALPHA],
        work[_ROOTS],
        work[_SHARES],
        work[_MEANS],
        work[_SYSTEM:],
    )
    count = picked.size
    for a in range(count):
        roots[a], shares[a] = math.sqrt(weights[picked[a]]), weights[picked[a]] / curvature
    for a in range(count):
        line, out = gram[picked[a]], system[a]
        for other in range(count):
            out[other] = line[picked[other]]
        means[a] = dot(out, shares)
    middle, offset = dot(means, shares), dot(alpha, shares)
    for a in range(count):
        for i in range(0, system.shape[1], LANES):
            centred = load(system, (a, i)) - load(means, i) + (middle - means[a])
            store(system, (a, i), roots[a] * load(roots, i) * centred)
        system[a, a] += inflation
    for a in range(alpha.size):
        alpha[a] = roots[a] * (alpha[a] - offset)
    if not (count and cholesky(system, 0.0)):
        return math.nan
    solve(system, alpha)
    whole, log_det = dot(alpha, roots), 0.0
    for a in range(count):
        alpha[a] = roots[a] * alpha[a] - whole * shares[a]
        log_det += math.log(system[a, a] * system[a, a] / inflation)
    return log_det


@inner
def inflation_of(curvatures: Array, precisions: Array, rows: float) -> float:
    """c: the trace of what missing values add to P⁻¹ times the Hessian, spread over the rows."""
    sums = splat(0.0)
    for j in range(0, curvatures.size, LANES):
        precision = load(precisions, j)
        sums += if_less(0.0, precision, load(curvatures, j) / precision, 0.0)
    return 1 + total(sums) / max(rows, 1.0)


@inlined
def regression_sums(table: PreparedTable, q: int, moments: Array) -> tuple[Array, Array]:
    """Where a component's moments hold the centred gradient, and the diagonal of W."""
    rest = moments[at.SECOND + 2 * q :]
    return rest[0], reshaped(rest[1:], 1, table.rows.weights.size)[0]


@inner
def _divide(out: Array, scale: float, precisions: Array) -> None:
    for j in range(0, out.size, LANES):
        precision = scale * load(precisions, j)
        store(out, j, if_less(0.0, load(precisions, j), load(out, j) / precision, 0.0))


@inner
def dual_step(table: PreparedTable, q: int, moments: Array, work: WideWork, out: Array) -> bool:
    """Fill one component's lines of `steps`. False if its system has no solution."""
    (gradient, weights), step = regression_sums(table, q, moments), out[at.STEP]
    curvature, inflation = moments[SCALARS, at.CURVATURE], max(moments[at.MORE, at.DAMPING], 1.0)
    count, length = pick(weights, 0.0, work.picked)
    space = reshaped(work.system, _SYSTEM + count, length)
    clear(space)
    copy(step, gradient)
    _divide(step, 1.0, table.prior.precisions)
    project_rows(table.by_rows, work.picked[:length], step, space[_ALPHA])
    log_det = _solve_rows(table.gram, weights, work.picked[:count], curvature, inflation, space)
    set_scaled(step, -1.0, gradient)
    add_rows(table.by_rows, work.picked[:length], space[_ALPHA:_ROOTS], out, space[:0])
    _divide(step, -inflation, table.prior.precisions)
    out[at.OF_STEP, at.LINEAR] = out[at.OF_STEP, at.QUADRATIC] = dot(step, gradient)
    out[at.OF_STEP, at.LOG_DET] = log_det
    return not math.isnan(log_det)
