"""The pass over a wide table, which forms no p × p matrix.

A component's sums are products of its rows with a few lines of weights:

    PLAIN      z w τ
    GRADIENT   z w ERROR
    CURVED     z w WEIGHT_Y, but for rows too light to matter to the Hessian
    SCORED…    z w τ U(x − μ), q lines

The last line of its products holds the squares, weighted as PLAIN.
"""

from cwfa_dask.kernels.layout import LOADINGS, MEAN, PSI, SCALARS, SLOPE
from cwfa_dask.kernels.lines import (
    CENTRE,
    CURVATURE,
    DAMPING,
    DIAGONAL,
    ERROR,
    ERRORS,
    GAP_CURVATURE,
    GAP_GRADIENT,
    LOGLIK,
    MEMBERS,
    MORE,
    SCORES,
    SECOND,
    SHARE,
    SHRINK,
    SLOPES,
    SUMS,
    TOTALS,
    WEIGHT_X,
    WEIGHT_Y,
)
from cwfa_dask.kernels.parts.gaps import LINK, ROOTS, VALUE
from cwfa_dask.kernels.parts_space import WideWork
from cwfa_dask.kernels.passes.general import (
    add_to_totals,
    gaps_of,
    posteriors_of,
    prepare,
    share_rows,
)
from cwfa_dask.kernels.passes.picked import add_rows, pick
from cwfa_dask.kernels.passes.summing_up import scatter_scale, sum_up
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import (
    add_scaled,
    clear,
    copy,
    dot,
    set_product,
    set_scaled,
    sum_of,
)
from cwfa_dask.kernels.runtime.simd import LANES, fma, load, store
from cwfa_dask.kernels.table import PreparedTable, Prior
from cwfa_dask.kernels.updates.dual import gap_inflation, regression_sums
from cwfa_dask.support.arrays import Array

PLAIN, GRADIENT, CURVED, SCORED = range(4)
_ABSENT = 1e-14  # a row's share in a component
_NEGLIGIBLE = 1e-4  # a row's part in the Hessian, against the ridge's


@inner
def _weigh(table: PreparedTable, b: int, q: int, lines: Array, weights: Array) -> None:
    """Fill one component's weights."""
    n = table.rows.weights.shape[1]
    plain, curved = weights[PLAIN, :n], weights[CURVED, :n]
    set_product(plain, lines[SHARE], lines[WEIGHT_X])
    set_product(weights[GRADIENT, :n], lines[SHARE], lines[ERROR])
    set_product(curved, lines[SHARE], lines[WEIGHT_Y])
    for i in range(n):
        if curved[i] * (table.gram[b * n + i, b * n + i] + 1.0) < _NEGLIGIBLE:
            curved[i] = 0.0
    for k in range(q):
        set_product(weights[SCORED + k, :n], plain, lines[SCORES + k])


@inner
def _score_gaps(rows: Array, columns: Array, fills: Array, whitener: Array, lines: Array) -> None:
    """Turn the scores into those of the rows with their gaps filled."""
    for gap in range(rows.size):
        for k in range(whitener.shape[0]):
            lines[SCORES + k, rows[gap]] += whitener[k, columns[gap]] * fills[gap, VALUE]


@inner
def _add_gaps(
    rows: Array,
    columns: Array,
    component: Array,
    whitener: Array,
    lines: Array,
    fills: Array,
    weights: Array,
    products: Array,
    curvatures: Array,
    spare: Array,
) -> None:
    """Add the gaps' values and covariances to one component's products."""
    q, last = whitener.shape[0], 0
    for gap in range(rows.size):
        i, j, own = rows[gap], columns[gap], fills[gap]
        if not lines[SHARE, i]:
            continue
        if gap >= last:  # a new row: spare[k] = Σ u_k (h, g') over its gaps
            last = gap
            for k in range(q):
                for r in range(LINK, ROOTS + q):
                    spare[k, r - LINK] = 0.0
            while last < rows.size and rows[last] == i:
                for k in range(q):
                    for r in range(LINK, ROOTS + q):
                        spare[k, r - LINK] += whitener[k, columns[last]] * fills[last, r]
                last += 1
        value, psi, shrunk = (
            component[MEAN, j] + own[VALUE],
            component[PSI, j],
            -lines[SHRINK, i] * own[LINK],
        )
        variance = psi + shrunk * own[LINK]
        for kind in range(SCORED + q):
            products[kind, j] += weights[kind, i] * value
        for k in range(q):
            variance += own[ROOTS + k] * own[ROOTS + k]
            covariance = psi * whitener[k, j] + shrunk * spare[k, 0]
            for r in range(q):
                covariance += own[ROOTS + r] * spare[k, 1 + r]
            products[SCORED + k, j] += lines[SHARE, i] * covariance
        products[SCORED + q, j] += weights[PLAIN, i] * value * value + lines[SHARE, i] * variance
        curvatures[j] += weights[CURVED, i] * (value * value + variance / lines[WEIGHT_X, i])


@inner
def _add_block(
    table: PreparedTable,
    labels: Array,
    fresh: bool,
    b: int,
    params: Array,
    moments: Array,
    work: WideWork,
) -> None:
    G, q, p, blocks = params.shape[0], params.shape[1] - LOADINGS, table.parts.p, work.blocks
    values, (rows, columns) = table.rows.values[b], gaps_of(table.gaps, b)
    n, fills, weights, packed = values.shape[1], blocks.fills[0], work.weights[0], work.weights[1]
    share_rows(table, labels, b, params, work.terms, blocks, 0, work.totals)
    for g in range(G):
        lines, totals, products = blocks.components[g], work.totals[g * TOTALS :], work.products[g]
        whitener, posteriors = (
            work.terms.lines[g, SLOPES + 1 : SLOPES + 1 + q],
            posteriors_of(table, lines),
        )
        add_to_totals(table, b, params[g], work.terms.gaps[g], fresh, lines, fills, totals)
        _score_gaps(rows, columns, fills, whitener, lines)
        _weigh(table, b, q, lines, weights)
        _add_gaps(
            rows,
            columns,
            params[g],
            whitener,
            lines,
            fills,
            weights,
            products,
            totals[GAP_CURVATURE],
            work.spare,
        )
        copy(regression_sums(table, q, moments[g])[1][b * n : (b + 1) * n], weights[CURVED])
        count, length = pick(lines[SHARE, :n], _ABSENT, work.picked)
        for kind in range(SCORED + q):
            work.sums[g, kind] += sum_of(weights[kind])
            for level in range(posteriors.shape[0] // 2):
                products[kind, p + level] += dot(weights[kind], posteriors[level])
            for a in range(length):
                packed[kind, a] = weights[kind, work.picked[a]] if a < count else 0.0
        add_rows(
            table.by_rows[b * n :], work.picked[:length], packed, products, products[SCORED + q :]
        )


@inner
def _second_moments(
    products: Array,
    sums: Array,
    p: int,
    scale: float,
    size: float,
    prior: Prior,
    term: Array,
    spare: Array,
    out: Array,
) -> None:
    """The means and variances of x, γS and E[uu'], with the rounding and the typical rows in S."""
    q, whole = products.shape[0] - SCORED - 1, 1 / (size + prior.rows)
    whitener, root = term[SLOPES + 1 :], term[SLOPES + 1 + q :]
    for j in range(0, out.shape[1], LANES):
        total = load(products, (PLAIN, j))
        mean, added = (
            total * (1 / sums[PLAIN]),
            fma(size, load(prior.rounding, j), prior.rows * load(prior.typical, j)),
        )
        store(out, (MEAN, j), mean)
        store(
            out,
            (DIAGONAL, j),
            whole * fma(scale, load(products, (SCORED + q, j)) - mean * total, added),
        )
        for k in range(q):
            cross = load(products, (SCORED + k, j)) - sums[SCORED + k] * mean
            store(spare, (k, j), whole * fma(scale, cross, added * load(whitener, (k, j))))
    for j in range(p, out.shape[1]):
        out[MEAN, j] = out[DIAGONAL, j] = 0.0
        for k in range(q):
            spare[k, j] = 0.0
    for k in range(q):
        for r in range(k, q):
            add_scaled(out[SECOND + k], root[r, k], spare[r])
        for r in range(q):
            add_scaled(out[SECOND + q + k], root[r, k] + dot(out[SECOND + k], whitener[r]), root[r])


@inner
def _gradient(table: PreparedTable, g: int, component: Array, work: WideWork, out: Array) -> None:
    """Fill the CENTRE, and the rest of what `updates.dual` needs."""
    totals, precisions = work.totals[g * TOTALS :], table.prior.precisions
    gradient = regression_sums(table, component.shape[0] - LOADINGS, out)[0]
    errors = out[SCALARS, ERRORS] = work.sums[g, GRADIENT]
    out[SCALARS, CURVATURE] = work.sums[g, CURVED]
    out[MORE, DAMPING] = gap_inflation(totals[GAP_CURVATURE], precisions, work.sums[g, PLAIN])
    set_scaled(out[CENTRE], 1 / work.sums[g, CURVED], work.products[g, CURVED])
    for j in range(0, gradient.size, LANES):
        rise = load(work.products, (g, GRADIENT, j)) + load(totals, (GAP_GRADIENT, j))
        pull = load(precisions, j) * load(component, (SLOPE, j))
        store(gradient, j, rise - fma(errors, load(out, (CENTRE, j)), pull))


@inner
def wide_pass(
    table: PreparedTable, labels: Array, fresh: bool, params: Array, moments: Array, work: WideWork
) -> float:
    """Fill `moments`, and return the objective. `fresh` says that `labels` are a new partition."""
    penalty = prepare(table, params, True, work.terms)
    clear(work.totals)
    clear(work.products)
    clear(work.sums)
    clear(moments)
    for b in range(table.rows.values.shape[0]):
        _add_block(table, labels, fresh, b, params, moments, work)
    for g in range(params.shape[0]):
        totals, term = work.totals[g * TOTALS :], work.terms.lines[g]
        _gradient(table, g, params[g], work, moments[g])
        scale, size = scatter_scale(totals[SUMS], fresh), totals[SUMS, MEMBERS]
        _second_moments(
            work.products[g],
            work.sums[g],
            table.parts.p,
            scale,
            size,
            table.prior,
            term,
            work.spare,
            moments[g],
        )
        sum_up(table, params[g], term, totals, fresh, moments[g])
    return work.totals[SUMS, LOGLIK] - penalty
