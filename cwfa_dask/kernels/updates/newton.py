"""Newton's step for the slopes of a narrow table, some of which all groups may share.

A component's system is the upper triangle of its centred Hessian, with the gradient as a further
column, and its own slopes come first. Eliminating those leaves a system for the shared slopes (the
Schur complement). These systems add up over the groups, each divided by its σ².
"""

import math

from cwfa_dask.kernels.layout import SCALARS, VARIANCE
from cwfa_dask.kernels.lines import LINEAR, LOG_DET, OF_STEP, QUADRATIC, SECOND, STEP
from cwfa_dask.kernels.parts.absorbed import substitute_levels
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import add_scaled, clear, dot, upper_factor
from cwfa_dask.kernels.table import PreparedTable
from cwfa_dask.kernels.updates.regression import COLLINEAR
from cwfa_dask.support.arrays import Array


@inner
def _substitute(factor: Array, last: int, solution: Array) -> None:
    """Fill the first entries of `solution`, which are zero, given the later ones."""
    for j in range(factor.shape[0] - 1, -1, -1):
        solution[j] = (factor[j, last] - dot(factor[j], solution)) / factor[j, j]


@inner
def _complete(table: PreparedTable, system: Array, shared: Array, step: Array, out: Array) -> None:
    """One component's whole step, from that for the `shared` slopes. `step` is work space."""
    regressed, own, scalars = table.parts.regressed, table.parts.own, out[OF_STEP]
    count = regressed.size
    clear(step)
    for a in range(own, count):
        step[a] = shared[a - own]
        scalars[LINEAR] += step[a] * system[a, count]
        for b in range(own, a + 1):
            scalars[QUADRATIC] += (2 - (a == b)) * step[a] * system[b, a] * step[b]
    _substitute(system[:own], count, step)
    for a in range(own):
        scalars[LINEAR] += system[a, count] * system[a, count]
        scalars[QUADRATIC] += system[a, count] * system[a, count]
        precision = table.prior.precisions[regressed[a]]
        if precision > 0.0:
            scalars[LOG_DET] += math.log(system[a, a] * system[a, a] / precision)
    for a in range(count):
        out[STEP, regressed[a]] = step[a]


@inner
def newton_steps(
    table: PreparedTable, params: Array, moments: Array, work: Array, steps: Array
) -> bool:
    """Fill `steps`, and spoil the systems in `moments`. False if regressors are collinear."""
    own, count, first = table.parts.own, table.parts.regressed.size, SECOND + table.parts.p
    least, pooled = 0.0 if table.prior.rows else COLLINEAR, work[2:]
    clear(work)
    clear(steps)
    for g in range(params.shape[0]):
        system = moments[g, first:]
        if not upper_factor(system[:own], least):
            return False
        for a in range(own, count):
            for k in range(own):
                add_scaled(system[a], -system[k, a], system[k])
            for b in range(a, count + 1):
                pooled[a - own, b - own] += system[a, b] / params[g, SCALARS, VARIANCE]
    if not upper_factor(pooled, least):
        return False
    _substitute(pooled, count - own, work[0])
    for g in range(params.shape[0]):
        _complete(table, moments[g, first:], work[0], work[1], steps[g])
        if table.parts.n_absorbed:
            substitute_levels(table, moments[g], work[1], steps[g])
    return True
