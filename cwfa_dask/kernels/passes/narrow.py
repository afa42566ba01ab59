"""The pass over a narrow table of any kind: scatter matrices, and the moments from them.

Threads share the chunks as in `passes.sums`.
"""

from cwfa_dask.kernels import lines as at
from cwfa_dask.kernels.layout import MEAN, SCALARS, SLOPE, STRIP
from cwfa_dask.kernels.parts.absorbed import add_cross, eliminate, place_of
from cwfa_dask.kernels.parts.missing import VALUE, add_covariances
from cwfa_dask.kernels.parts_space import SCALES, NarrowWork
from cwfa_dask.kernels.passes.general import (
    add_to_totals,
    is_normal,
    missing_of,
    posteriors_of,
    prepare,
    share_rows,
)
from cwfa_dask.kernels.passes.scatter import add_scatter, merge, root_of, to_singles
from cwfa_dask.kernels.passes.summing_up import scatter_scale, sum_up
from cwfa_dask.kernels.runtime.fork import call_remote, in_parallel
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import clear, copy
from cwfa_dask.kernels.runtime.simd import LANES, as_singles, fma, load, store
from cwfa_dask.kernels.runtime.views import take_ticket
from cwfa_dask.kernels.table import LEVEL, PreparedTable, Prior
from cwfa_dask.support.arrays import Array

# Added to the curvature of each slope outside the factor model, as a share of its column's
# variance. A category's indicators sum to one, and a column may be constant in a group; in those
# directions the slopes then stay as they are.
_DAMPING = 1e-8
_MANY_LINES = 48  # from here on, moving a row costs much less than its products


@inner
def _members_first(lines: Array, n: int) -> int:
    """Close up the rows whose last line is not zero, and return a length that holds them."""
    count = 0
    for i in range(n):
        if lines[lines.shape[0] - 1, i]:
            for j in range(lines.shape[0] if count < i else 0):
                lines[j, count] = lines[j, i]
            count += 1
    length = (count + STRIP - 1) // STRIP * STRIP
    for j in range(lines.shape[0]):
        for i in range(count, length):
            lines[j, i] = 0.0
    return length


@inner
def _add_block(
    table: PreparedTable,
    b: int,
    count: int,
    weight: int,
    single: bool,
    component: Array,
    lines: Array,
    fills: Array,
    scales: Array,
    centred: Array,
    scatter: Array,
    cross: Array,
) -> None:
    """Add the scatter of `count` regressors that are not absorbed, the residual and the ones.

    `weight` names the line that weighs the rows.
    """
    values, p, posteriors = table.rows.values[b], table.parts.p, posteriors_of(table, lines)
    n, roots, (rows, columns) = values.shape[1], centred[count + 1], missing_of(table.missing, b)
    for i in range(0, n, LANES):
        share, own = load(lines, (at.SHARE, i)), load(lines, (weight, i))
        root = root_of(share * own, single)
        store(roots, i, root)
        store(centred, (count, i), root * load(lines, (at.ERROR, i)) / (own + 1e-300))
        if rows.size:
            store(scales, i, share * own / load(lines, (at.WEIGHT_X, i)))
    # Lines that nothing else reads or changes go straight to single precision.
    direct = single and not (rows.size or posteriors.size or cross.size or count >= _MANY_LINES)
    for a in range(count):
        j = a + table.parts.n_absorbed * (a >= table.parts.absorbed)
        mean = component[MEAN, j]
        for i in range(0, n * direct, 2 * LANES):
            low = (load(values, (j, i)) - mean) * load(roots, i)
            high = (load(values, (j, i + LANES)) - mean) * load(roots, i + LANES)
            store(centred, (a, i // 2), as_singles(low, high))
        for i in range(0, 0 if direct else n, LANES):
            store(centred, (a, i), (load(values, (j, i)) - mean) * load(roots, i))
        for i in range(0, n if p <= j < p + posteriors.shape[0] // 2 else 0, LANES):
            known = load(centred, (a, i))
            store(centred, (a, i), fma(load(posteriors, (j - p, i)), load(roots, i), known))
    for index in range(rows.size):
        centred[columns[index], rows[index]] = fills[index, VALUE] * roots[rows[index]]
    add_covariances(rows, columns, component, lines, fills, scales, scatter)
    if cross.size and weight == at.WEIGHT_Y:
        add_cross(
            table.missing.marks[b, LEVEL], table.parts, posteriors, centred[: count + 2], cross
        )
    if count >= _MANY_LINES:
        n = _members_first(centred[: count + 2], n)
    if single:
        to_singles(centred[count * direct : count + 2], n)
    following = table.rows.values[min(b + 1, table.rows.values.shape[0] - 1)]
    add_scatter(centred, count + 2, n, single, scatter, following)


@inner
def _sum_chunks(
    table: PreparedTable,
    labels: Array,
    fresh: bool,
    single: bool,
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
    D, each = d - 1 - table.parts.n_absorbed, work.cross.shape[1] // G
    for _ in range(chunks):
        chunk = take_ticket(work.next_chunk)
        if chunk >= chunks:
            break
        totals, scatters = work.totals[chunk], work.scatters[chunk]
        clear(totals)
        clear(scatters)
        clear(work.cross[chunk])
        for b in range(chunk * n_blocks // chunks, (chunk + 1) * n_blocks // chunks):
            share_rows(table, labels, b, params, work.terms, blocks, thread, totals)
            for g in range(G):
                lines = blocks.components[thread * G + g]
                add_to_totals(
                    table,
                    b,
                    params[g],
                    work.terms.missing[g],
                    fresh,
                    lines,
                    fills,
                    totals[g * at.TOTALS :],
                )
                for of_x in range(1 if is_normal(table.parts) or not table.parts.p else 2):
                    count, weight = (table.parts.p, at.WEIGHT_X) if of_x else (D, at.WEIGHT_Y)
                    scatter = scatters[(2 * g + of_x) * side :]
                    _add_block(
                        table,
                        b,
                        count,
                        weight,
                        single,
                        params[g],
                        lines,
                        fills,
                        scales,
                        centred,
                        scatter,
                        work.cross[chunk, g * each : (g + 1) * each],
                    )


@inner
def sum_table(
    table: PreparedTable, labels: Array, fresh: bool, single: bool, params: Array, work: NarrowWork
) -> None:
    """Accumulate and merge, after `prepare`. The first chunk's sums are then those of all rows."""
    threads = work.centred.shape[0]
    work.next_chunk[0] = 0
    if threads > 1:
        in_parallel(_sum_chunks, threads, (table, labels, fresh, single, params, work))
    else:
        _sum_chunks(table, labels, fresh, single, params, work, threads - 1)
    merge(work.totals)
    merge(work.scatters)
    merge(work.cross)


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
    """The means of x, and its covariance with the rounding and the prior observations added."""
    sums, inverse, whole = scatter[ones], 1 / scatter[ones, ones], 1 / (size + prior.rows)
    for j in range(p):
        out[MEAN, j] = means[j] + sums[j] * inverse
        for k in range(j + 1):
            covariance = (scatter[j, k] - sums[j] * sums[k] * inverse) * scale * whole
            out[at.SECOND + j, k] = out[at.SECOND + k, j] = covariance
        out[at.SECOND + j, j] += (size * prior.rounding[j] + prior.rows * prior.pseudo[j]) * whole
        out[at.DIAGONAL, j] = out[at.SECOND + j, j]


@inner
def _normal_equations(
    table: PreparedTable, scatter: Array, cross: Array, component: Array, totals: Array, out: Array
) -> None:
    """Fill the CENTRE, and the system of `updates.newton`."""
    P, parts, precisions = table.rows.values.shape[1] - 1, table.parts, table.prior.precisions
    D, regressed, system = P - parts.n_absorbed, parts.regressed, out[at.SECOND + parts.p :]
    sums = scatter[D + 1]
    curvature = out[SCALARS, at.CURVATURE] = sums[D + 1]
    out[SCALARS, at.ERRORS] = sums[D]
    for j in range(P):
        if parts.absorbed <= j < parts.absorbed + parts.n_absorbed:
            out[at.CENTRE, j] = cross[D + 1, j] / curvature
        else:
            out[at.CENTRE, j] = component[MEAN, j] + sums[place_of(parts, j)] / curvature
    if parts.n_absorbed:
        copy(system[regressed.size : regressed.size + D + 2], cross[: D + 2])
        eliminate(table, component, totals, _DAMPING * curvature, scatter, system[regressed.size :])
    for a in range(regressed.size):
        j, row = regressed[a], place_of(parts, regressed[a])
        mean, damping = sums[row] / sums[D + 1], (j >= parts.p) * _DAMPING * table.rows.variances[j]
        for b in range(a + 1):
            k = place_of(parts, regressed[b])
            system[b, a] = scatter[max(row, k), min(row, k)] - mean * sums[k]
        system[a, a] += precisions[j] + totals[at.MISSING_CURVATURE, j] + damping * curvature
        gradient = scatter[D, row] - mean * sums[D] + totals[at.MISSING_GRADIENT, j]
        system[a, regressed.size] = gradient - precisions[j] * component[SLOPE, j]


@inner
def narrow_pass(
    table: PreparedTable,
    labels: Array,
    fresh: bool,
    single: bool,
    params: Array,
    moments: Array,
    work: NarrowWork,
) -> float:
    """Fill `moments`, and return the objective. `fresh` says that `labels` are a new partition."""
    parts, side, each = table.parts, work.scatters.shape[2], work.cross.shape[1] // params.shape[0]
    D = table.rows.values.shape[1] - 1 - parts.n_absorbed
    penalty = prepare(table, params, True, work.terms)
    if work.remote[0]:
        call_remote(work.remote, params, -1, single)
    else:
        sum_table(table, labels, fresh, single, params, work)
    clear(moments)
    for g in range(params.shape[0]):
        totals, scatter, out = (
            work.totals[0, g * at.TOTALS :],
            work.scatters[0, 2 * g * side :],
            moments[g],
        )
        of_x, ones = (scatter, D + 1) if is_normal(parts) else (scatter[side:], parts.p + 1)
        scale, size = scatter_scale(totals[at.SUMS], fresh), totals[at.SUMS, at.MEMBERS]
        _second_moments(of_x, ones, parts.p, scale, size, table.prior, params[g, MEAN], out)
        _normal_equations(table, scatter, work.cross[0, g * each :], params[g], totals, out)
        sum_up(table, params[g], work.terms.lines[g], totals, fresh, out)
    return work.totals[0, at.SUMS, at.LOGLIK] - penalty
