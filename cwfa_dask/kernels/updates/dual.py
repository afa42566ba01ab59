"""Newton's step for the slopes of a wide table, by a system with a line for each row of a group.

With the rows X centred, their weights W and the precisions P = λD, the Hessian is X'WX + cP, and

    step = P⁻¹ (gradient − X'α) / c,    α = W^½ (cI + W^½ X P⁻¹ X' W^½)⁻¹ W^½ X P⁻¹ gradient.

X P⁻¹ X' never changes. The gradient is exact, but this X has zeros in its gaps; c, which is 1
without gaps, grows to stand for what they add.
"""

import math

from cwfa_dask.kernels.layout import EVIDENCE, MEAN, SCALARS, SLOPE
from cwfa_dask.kernels.lines import (
    CURVATURE,
    DECREMENT,
    FAILED,
    GAP_CURVATURE,
    GAP_GRADIENT,
    STEP,
    TOTALS,
)
from cwfa_dask.kernels.parts_space import WideWork
from cwfa_dask.kernels.passes.picked import add_rows, pick, project_rows
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import cholesky, clear, dot, solve
from cwfa_dask.kernels.runtime.simd import LANES, fma, if_less, load, splat, store, total
from cwfa_dask.kernels.runtime.views import reshaped
from cwfa_dask.kernels.table import PreparedTable
from cwfa_dask.support.arrays import Array

PLAIN, GRADIENT, CURVED, SCORED = range(4)  # see `passes.wide`
_ALPHA, _ROOTS, _SHARES, _MEANS, _SYSTEM = range(5)  # the lines of a component's work space


@inner
def _solve_rows(
    gram: Array, weights: Array, picked: Array, inflation: float, work: Array, scalars: Array
) -> None:
    """Replace X P⁻¹ gradient by α."""
    alpha, roots, shares, means, system = (
        work[_ALPHA],
        work[_ROOTS],
        work[_SHARES],
        work[_MEANS],
        work[_SYSTEM:],
    )
    count = picked.size
    for a in range(count):
        roots[a], shares[a] = math.sqrt(weights[picked[a]]), weights[picked[a]] / scalars[CURVATURE]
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
        scalars[FAILED] = 1.0
        return
    solve(system, alpha)
    whole = dot(alpha, roots)
    for a in range(count):
        alpha[a] = roots[a] * alpha[a] - whole * shares[a]
        scalars[EVIDENCE] += math.log(system[a, a] * system[a, a] / inflation)


@inner
def _inflation(curvatures: Array, precisions: Array, rows: float) -> float:
    """c: the trace of what the gaps add to P⁻¹ times the Hessian is spread over the rows."""
    sums = splat(0.0)
    for j in range(0, curvatures.size, LANES):
        precision = load(precisions, j)
        sums += if_less(0.0, precision, load(curvatures, j) / precision, 0.0)
    return 1 + total(sums) / max(rows, 1.0)


@inner
def dual_step(table: PreparedTable, g: int, component: Array, work: WideWork, out: Array) -> None:
    """Fill component g's STEP, with its CURVATURE, DECREMENT and EVIDENCE."""
    precisions, scalars, step = table.prior.precisions, out[SCALARS], out[STEP]
    gradient, centre, totals = (
        work.products[g, GRADIENT],
        work.products[g, CURVED],
        work.totals[g * TOTALS :],
    )
    error, curvature = work.sums[g, GRADIENT], work.sums[g, CURVED]
    scalars[CURVATURE] = curvature
    for j in range(0, step.size, LANES):
        mean, precision = load(centre, j) * (1 / curvature), load(precisions, j)
        rise = load(gradient, j) + load(totals, (GAP_GRADIENT, j))
        rise -= fma(error, mean, precision * load(component, (SLOPE, j)))
        store(centre, j, mean)
        store(gradient, j, rise)
        store(step, j, if_less(0.0, precision, rise / precision, 0.0))
    count, length = pick(work.curvatures[g], 0.0, work.picked)
    space = reshaped(work.system, _SYSTEM + count, length)
    clear(space)
    project_rows(table.by_rows, work.picked[:length], step, space[_ALPHA])
    inflation = _inflation(totals[GAP_CURVATURE], precisions, work.sums[g, PLAIN])
    _solve_rows(table.gram, work.curvatures[g], work.picked[:count], inflation, space, scalars)
    clear(step)
    add_rows(table.by_rows, work.picked[:length], space[_ALPHA:_ROOTS], out[STEP:], space[:0])
    for j in range(0, step.size, LANES):
        precision = inflation * load(precisions, j)
        store(
            step, j, if_less(0.0, precision, (load(gradient, j) - load(step, j)) / precision, 0.0)
        )
    scalars[DECREMENT] = dot(step, gradient) + error * error / curvature
    step[table.rows.values.shape[1] - 1] = (
        error / curvature + dot(step, component[MEAN]) - dot(step, centre)
    )
