"""A category of many levels, whose indicators are never summed as columns.

A row has one level, so their block of the Hessian is diagonal. They are eliminated from Newton's
system first, as fixed effects are absorbed, at a cost that is linear in their number.

D regressors are left. `cross` has a line for each, for the working residual and for the ones, with
each level's weighted sum. `eliminate` turns them into rows of the Cholesky factor, and adds a line
of its inverse diagonal.
"""

import math

from cwfa_dask.kernels import lines as at
from cwfa_dask.kernels.layout import SCALARS, SLOPE
from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.kernels.runtime.linalg import add_scaled, copy, dot, set_product
from cwfa_dask.kernels.table import Parts, PreparedTable
from cwfa_dask.support.arrays import Array


@inlined
def place_of(parts: Parts, j: int) -> int:
    """Of a regressor among those that are left."""
    return j - parts.n_absorbed * (j >= parts.absorbed)


@inner
def add_level_terms(codes: Array, term: Array, lines: Array) -> None:
    for i in range(codes.size):
        if codes[i] >= 0.0:
            lines[at.ETA, i] += term[at.SLOPES, int(codes[i])]
            lines[at.CONSTANT, i] += term[at.LOG_PROBABILITIES, int(codes[i])]


@inner
def add_cross(codes: Array, parts: Parts, posteriors: Array, centred: Array, cross: Array) -> None:
    """`centred` are a block's D + 2 lines, each times the last, which is the weights' root."""
    roots, first = centred[centred.shape[0] - 1], parts.absorbed
    for i in range(codes.size):
        code = int(codes[i]) if roots[i] else -2
        for k in range(centred.shape[0] if code >= 0 else 0):
            cross[k, code] += roots[i] * centred[k, i]
        uncertain = code == -1 and first - parts.p < posteriors.shape[0] // 2
        for j in range(first, first + parts.n_absorbed * uncertain):
            for k in range(centred.shape[0]):
                cross[k, j] += roots[i] * centred[k, i] * posteriors[j - parts.p, i]


@inner
def eliminate(
    table: PreparedTable,
    component: Array,
    totals: Array,
    damping: float,
    scatter: Array,
    out: Array,
) -> None:
    """Leave the Schur complement in `scatter`. `out` holds `cross`, and two lines more."""
    D, parts, precisions = out.shape[0] - 4, table.parts, table.prior.precisions
    for j in range(parts.absorbed, parts.absorbed + parts.n_absorbed):
        out[D, j] += totals[at.MISSING_GRADIENT, j] - precisions[j] * component[SLOPE, j]
        out[D + 2, j] = 1 / math.sqrt(out[D + 1, j] + precisions[j] + damping)
    for a in range(D + 2):
        set_product(out[a], out[a], out[D + 2])
        for b in range(a + 1):
            scatter[a, b] -= dot(out[a], out[b])
    for a in range(D + 2):
        out[D + 3, a] = scatter[D + 1, a]


@inner
def substitute_levels(table: PreparedTable, moments: Array, spare: Array, out: Array) -> None:
    """Add the levels to a component's step, which has the other slopes."""
    parts, step, scalars = table.parts, out[at.STEP], out[at.OF_STEP]
    rows = moments[at.SECOND + parts.p + parts.regressed.size :]
    D, whole = rows.shape[0] - 4, moments[SCALARS]
    errors, curvature = rows[D + 3, D], rows[D + 3, D + 1]
    intercept = errors / curvature
    copy(spare, rows[D])
    for a in range(parts.regressed.size):
        j = parts.regressed[a]
        intercept -= rows[D + 3, place_of(parts, j)] * step[j] / curvature
        add_scaled(spare, -step[j], rows[place_of(parts, j)])
    scalars[at.LOG_DET] += math.log(curvature / whole[at.CURVATURE]) if table.prior.rows else 0.0
    for j in range(parts.absorbed, parts.absorbed + parts.n_absorbed):
        step[j] = (spare[j] - intercept * rows[D + 1, j]) * rows[D + 2, j]
        if table.prior.rows:
            scalars[at.LOG_DET] -= math.log(rows[D + 2, j] ** 2 * table.prior.precisions[j])
    gain = dot(rows[D], rows[D]) + errors * errors / curvature
    gain -= whole[at.ERRORS] * whole[at.ERRORS] / whole[at.CURVATURE]
    scalars[at.LINEAR] += gain
    scalars[at.QUADRATIC] += gain
