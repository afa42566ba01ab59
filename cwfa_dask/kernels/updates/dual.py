"""Newton's step for the slopes of a wide table, by a system with a line for each row of a group.

With the rows X centred, their weights W and the precisions P = λD, the Hessian is X'WX + cP, and

    step = P⁻¹ (gradient − X'α) / c,    α = W^½ (cI + W^½ X P⁻¹ X' W^½)⁻¹ W^½ X P⁻¹ gradient.

X P⁻¹ X' never changes. The gradient is exact, but this X has zeros in its gaps; c, which is 1
without gaps, grows to stand for what they add.

`by_row` holds W for each component, and in its second half first X P⁻¹ gradient and then α.
"""

import math

from cwfa_dask.kernels.layout import EVIDENCE, MEAN, PAD, SCALARS, SLOPE
from cwfa_dask.kernels.lines import (
    CURVATURE,
    DECREMENT,
    FAILED,
    GAP_CURVATURE,
    GAP_GRADIENT,
    STEP,
    TILE,
    TOTALS,
)
from cwfa_dask.kernels.parts_space import WideWork
from cwfa_dask.kernels.passes.tiles import add_products, add_projections, fetch_tile
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import cholesky, clear, dot, solve
from cwfa_dask.kernels.runtime.simd import LANES, fma, if_less, load, splat, store, total
from cwfa_dask.kernels.runtime.views import reshaped
from cwfa_dask.kernels.table import Table
from cwfa_dask.support.arrays import Array

SQUARED, PLAIN, GRADIENT, CURVED, SCORED = range(5)  # see `passes.wide`


@inner
def _solve_rows(
    gram: Array,
    by_row: Array,
    g: int,
    inflation: float,
    active: Array,
    memory: Array,
    scalars: Array,
) -> None:
    """Replace component g's X P⁻¹ gradient by α."""
    (n_blocks, lines, n), count = by_row.shape, 0
    right = lines // 2 + g
    for row in range(n_blocks * n):
        active[count] = row
        count += by_row[row // n, g, row % n] > 0.0
    work = reshaped(memory, count + 4, (count + PAD - 1) // PAD * PAD)
    system, roots, shares, means, alpha = (
        work[:count],
        work[count],
        work[count + 1],
        work[count + 2],
        work[count + 3],
    )
    clear(work)
    for a in range(count):
        b, i = active[a] // n, active[a] % n
        roots[a], alpha[a] = math.sqrt(by_row[b, g, i]), by_row[b, right, i]
        shares[a] = by_row[b, g, i] / scalars[CURVATURE]
    for a in range(count):
        for other in range(count):
            system[a, other] = gram[active[a], active[other]]
        means[a] = dot(system[a], shares)
    middle, offset = dot(means, shares), dot(alpha, shares)
    for a in range(count):
        for i in range(0, system.shape[1], LANES):
            centred = load(system, (a, i)) - load(means, i) + (middle - means[a])
            store(system, (a, i), roots[a] * load(roots, i) * centred)
        system[a, a] += inflation
        alpha[a] = roots[a] * (alpha[a] - offset)
    for b in range(n_blocks):
        clear(by_row[b, right])
    if not (count and cholesky(system, 0.0)):
        scalars[FAILED] = 1.0
        return
    solve(system, alpha)
    whole = dot(alpha, roots)
    for a in range(count):
        by_row[active[a] // n, right, active[a] % n] = roots[a] * alpha[a] - whole * shares[a]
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
def dual_steps(table: Table, params: Array, moments: Array, work: WideWork) -> None:
    """Fill each component's STEP, with its CURVATURE, DECREMENT and EVIDENCE."""
    (n_blocks, d, n), G, W = table.rows.values.shape, params.shape[0], params.shape[2]
    apart, precisions, tile = work.by_row.shape[1] // 2, table.prior.precisions, work.blocks.tile[0]
    gradients, centres = work.products[GRADIENT * apart :], work.products[CURVED * apart :]
    scaled = work.steps[:apart]
    for g in range(G):
        curvature = moments[g, SCALARS, CURVATURE] = work.sums[g, CURVED]
        for j in range(0, W, LANES):
            centre, precision = load(centres, (g, j)) * (1 / curvature), load(precisions, j)
            gradient = load(gradients, (g, j)) + load(work.totals, (g * TOTALS + GAP_GRADIENT, j))
            gradient -= fma(work.sums[g, GRADIENT], centre, precision * load(params, (g, SLOPE, j)))
            store(centres, (g, j), centre)
            store(gradients, (g, j), gradient)
            store(scaled, (g, j), if_less(0.0, precision, gradient / precision, 0.0))
    for b in range(n_blocks):
        clear(work.by_row[b, apart:])
        for first in range(0, d - 1, TILE):
            count = fetch_tile(table.rows.values[b], first, tile)
            add_projections(tile[:count], n, first, scaled[:G], work.by_row[b, apart:])
    for g in range(G):
        curvatures, scalars = work.totals[g * TOTALS + GAP_CURVATURE], moments[g, SCALARS]
        work.sums[g, SQUARED] = _inflation(curvatures, precisions, work.sums[g, PLAIN])
        _solve_rows(
            table.gram, work.by_row, g, work.sums[g, SQUARED], work.active, work.system, scalars
        )
    clear(scaled)
    for b in range(n_blocks):
        for first in range(0, d - 1, TILE):
            count = fetch_tile(table.rows.values[b], first, tile)
            add_products(work.by_row[b, apart:], tile, count, n, first, scaled)
    for g in range(G):
        step, error, scalars = moments[g, STEP], work.sums[g, GRADIENT], moments[g, SCALARS]
        for j in range(0, W, LANES):
            precision = work.sums[g, SQUARED] * load(precisions, j)
            rest = load(gradients, (g, j)) - load(scaled, (g, j))
            store(step, j, if_less(0.0, precision, rest / precision, 0.0))
        scalars[DECREMENT] = dot(step, gradients[g]) + error * error / scalars[CURVATURE]
        step[d - 1] = (
            error / scalars[CURVATURE] + dot(step, params[g, MEAN]) - dot(step, centres[g])
        )
