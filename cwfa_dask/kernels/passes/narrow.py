"""The pass over a narrow table of any kind: scatter matrices, and Newton's step from them.

Threads share the chunks as in `passes.sums`.
"""

import math

from cwfa_dask.kernels.layout import EVIDENCE, MEAN, SCALARS, SLOPE
from cwfa_dask.kernels.lines import (
    CURVATURE,
    DECREMENT,
    DIAGONAL,
    ERROR,
    FAILED,
    GAP_CURVATURE,
    GAP_GRADIENT,
    LOGLIK,
    MEMBERS,
    SECOND,
    SHARE,
    STEP,
    SUMS,
    TOTALS,
    WEIGHT_X,
    WEIGHT_Y,
)
from cwfa_dask.kernels.parts.gaps import VALUE, add_gap_scatter
from cwfa_dask.kernels.parts_space import SCALES, NarrowWork
from cwfa_dask.kernels.passes.general import add_to_totals, doubts_of, gaps_of, prepare, share_rows
from cwfa_dask.kernels.passes.scatter import add_scatter, merge, root_of, to_singles
from cwfa_dask.kernels.passes.summing_up import scatter_scale, sum_up
from cwfa_dask.kernels.runtime.fork import call_relay, in_parallel
from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.kernels.runtime.linalg import cholesky, clear, copy, dot, solve
from cwfa_dask.kernels.runtime.simd import LANES, fma, load, store
from cwfa_dask.kernels.runtime.views import take_ticket
from cwfa_dask.kernels.table import GAUSSIAN, Parts, PreparedTable, Prior
from cwfa_dask.kernels.updates.regression import COLLINEAR
from cwfa_dask.support.arrays import Array

# Added to the curvature of each level's slope. A category's indicators sum to one, and a level may
# be absent from a group; in those directions the slopes then stay as they are.
_LEVEL_DAMPING = 1e-8


@inlined
def _one_scatter(parts: Parts) -> bool:
    """Whether x and the regression weigh the rows alike."""
    return parts.family == GAUSSIAN and not parts.heavy


@inner
def _add_block(
    table: PreparedTable,
    b: int,
    count: int,
    weight: int,
    coarse: bool,
    component: Array,
    lines: Array,
    fills: Array,
    scales: Array,
    centred: Array,
    scatter: Array,
) -> None:
    """Add the scatter of the first `count` regressors, the working residual and a line of ones.

    `weight` names the line that weighs the rows.
    """
    values, p, doubts = table.rows.values[b], table.parts.p, doubts_of(table, lines)
    n, roots, (rows, columns) = values.shape[1], centred[count + 1], gaps_of(table.gaps, b)
    for i in range(0, n, LANES):
        share, own = load(lines, (SHARE, i)), load(lines, (weight, i))
        root = root_of(share * own, coarse)
        store(roots, i, root)
        store(centred, (count, i), root * load(lines, (ERROR, i)) / (own + 1e-300))
        if rows.size:
            store(scales, i, share * own / load(lines, (WEIGHT_X, i)))
    for j in range(count):
        mean = component[MEAN, j]
        for i in range(0, n, LANES):
            store(centred, (j, i), (load(values, (j, i)) - mean) * load(roots, i))
    for j in range(p, count if doubts.shape[0] else 0):
        for i in range(0, n, LANES):
            store(
                centred,
                (j, i),
                fma(load(doubts, (j - p, i)), load(roots, i), load(centred, (j, i))),
            )
    for gap in range(rows.size):
        centred[columns[gap], rows[gap]] = fills[gap, VALUE] * roots[rows[gap]]
    add_gap_scatter(rows, columns, component, lines, fills, scales, scatter)
    if coarse:
        to_singles(centred[: count + 2], n)
    following = table.rows.values[min(b + 1, table.rows.values.shape[0] - 1)]
    add_scatter(centred, count + 2, n, coarse, scatter, following)


@inner
def _sum_chunks(
    table: PreparedTable,
    labels: Array,
    fresh: bool,
    coarse: bool,
    params: Array,
    work: NarrowWork,
    thread: int,
) -> None:
    (n_blocks, d, _), G, (chunks, _, side) = (
        table.rows.values.shape,
        params.shape[0],
        work.scatters.shape,
    )
    blocks, centred = work.blocks, work.centred[thread]
    fills, scales = blocks.fills[thread], blocks.common[thread, SCALES]
    for _ in range(chunks):
        chunk = take_ticket(work.next_chunk)
        if chunk >= chunks:
            break
        totals, scatters = work.totals[chunk], work.scatters[chunk]
        clear(totals)
        clear(scatters)
        for b in range(chunk * n_blocks // chunks, (chunk + 1) * n_blocks // chunks):
            share_rows(table, labels, b, params, work.terms, blocks, thread, totals)
            for g in range(G):
                lines = blocks.components[thread * G + g]
                add_to_totals(
                    table,
                    b,
                    params[g],
                    work.terms.gaps[g],
                    fresh,
                    lines,
                    fills,
                    totals[g * TOTALS :],
                )
                for of_x in range(1 if _one_scatter(table.parts) else 2):
                    count, weight = (table.parts.p, WEIGHT_X) if of_x else (d - 1, WEIGHT_Y)
                    scatter = scatters[(2 * g + of_x) * side :]
                    _add_block(
                        table,
                        b,
                        count,
                        weight,
                        coarse,
                        params[g],
                        lines,
                        fills,
                        scales,
                        centred,
                        scatter,
                    )


@inner
def sum_table(
    table: PreparedTable, labels: Array, fresh: bool, coarse: bool, params: Array, work: NarrowWork
) -> None:
    """Accumulate and merge, after `prepare`. The first chunk's sums are then those of all rows."""
    threads = work.centred.shape[0]
    work.next_chunk[0] = 0
    if threads > 1:
        in_parallel(_sum_chunks, threads, (table, labels, fresh, coarse, params, work))
    else:
        _sum_chunks(table, labels, fresh, coarse, params, work, threads - 1)
    merge(work.totals)
    merge(work.scatters)


@inner
def _second_moments(
    scatter: Array,
    ones: int,
    p: int,
    scale: float,
    size: float,
    prior: Prior,
    means: Array,
    out: Array,
) -> None:
    """The means of x, and its covariance with the blur and the typical rows added."""
    sums, inverse, whole = scatter[ones], 1 / scatter[ones, ones], 1 / (size + prior.rows)
    for j in range(p):
        out[MEAN, j] = means[j] + sums[j] * inverse
        for k in range(j + 1):
            covariance = (scatter[j, k] - sums[j] * sums[k] * inverse) * scale * whole
            out[SECOND + j, k] = out[SECOND + k, j] = covariance
        out[SECOND + j, j] += (size * prior.blur[j] + prior.rows * prior.typical[j]) * whole
        out[DIAGONAL, j] = out[SECOND + j, j]


@inner
def _newton(
    scatter: Array, p: int, slopes: Array, totals: Array, precisions: Array, work: Array, out: Array
) -> None:
    P, scalars = work.shape[0] - 1, out[SCALARS]
    hessian, gradient, sums = work[:P], work[P], scatter[P + 1]
    curvature = scalars[CURVATURE] = sums[P + 1]
    clear(work)
    for j in range(P):
        mean = sums[j] / curvature
        for k in range(j + 1):
            hessian[k, j] = scatter[j, k] - mean * sums[k]
        hessian[j, j] += (
            precisions[j] + totals[GAP_CURVATURE, j] + (j >= p) * _LEVEL_DAMPING * curvature
        )
        gradient[j] = (
            scatter[P, j] - mean * sums[P] + totals[GAP_GRADIENT, j] - precisions[j] * slopes[j]
        )
    if not cholesky(hessian, 0.0 if precisions[0] else COLLINEAR):
        scalars[FAILED] = 1.0
        return
    step = out[STEP]
    copy(step, gradient)
    solve(hessian, step)
    scalars[DECREMENT] = dot(step, gradient) + sums[P] * sums[P] / curvature
    step[P] = (sums[P] - dot(step, sums)) / curvature
    for j in range(P if precisions[0] else 0):
        scalars[EVIDENCE] += math.log(hessian[j, j] * hessian[j, j] / precisions[j])


@inner
def narrow_pass(
    table: PreparedTable,
    labels: Array,
    fresh: bool,
    coarse: bool,
    params: Array,
    moments: Array,
    work: NarrowWork,
) -> float:
    """Fill `moments`, and return the objective. `fresh` says that `labels` are a new partition."""
    parts, P, side = table.parts, table.rows.values.shape[1] - 1, work.scatters.shape[2]
    penalty = prepare(table, params, True, work.terms)
    if work.relay[0]:
        call_relay(work.relay, params, -1, coarse)
    else:
        sum_table(table, labels, fresh, coarse, params, work)
    clear(moments)
    for g in range(params.shape[0]):
        totals, scatter, out = (
            work.totals[0, g * TOTALS :],
            work.scatters[0, 2 * g * side :],
            moments[g],
        )
        _newton(
            scatter, parts.p, params[g, SLOPE], totals, table.prior.precisions, work.hessian[0], out
        )
        of_x, ones = (scatter, P + 1) if _one_scatter(parts) else (scatter[side:], parts.p + 1)
        scale, size = scatter_scale(totals[SUMS], fresh), totals[SUMS, MEMBERS]
        _second_moments(of_x, ones, parts.p, scale, size, table.prior, params[g, MEAN], out)
        sum_up(table, params[g], work.terms.lines[g], totals, fresh, out)
    return work.totals[0, SUMS, LOGLIK] - penalty
