"""The pass over a wide table, which forms no p × p matrix.

A component's sums are products of its rows with a few lines of weights:

    PLAIN      z w τ
    GRADIENT   z w ERROR
    CURVED     z w WEIGHT_Y, but for rows too light to matter to the Hessian
    SCORED…    z w τ U(x − μ), q lines

The last line of its products holds the squares, weighted as PLAIN.
"""

from cwfa_dask.kernels import lines as at
from cwfa_dask.kernels.layout import LOADINGS, MEAN, PSI, SCALARS, SLOPE
from cwfa_dask.kernels.parts.missing import LINK, ROOTS, VALUE
from cwfa_dask.kernels.parts_space import WideWork
from cwfa_dask.kernels.passes import general
from cwfa_dask.kernels.passes.picked import add_rows, pick
from cwfa_dask.kernels.passes.summing_up import scatter_scale, sum_up
from cwfa_dask.kernels.runtime import linalg
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.simd import LANES, fma, load, store
from cwfa_dask.kernels.table import PreparedTable, Prior
from cwfa_dask.kernels.updates.dual import inflation_of, regression_sums
from cwfa_dask.support.arrays import Array

PLAIN, GRADIENT, CURVED, SCORED = range(4)
_ABSENT = 1e-14  # a row's share in a component
_NEGLIGIBLE = 1e-4  # a row's part in the Hessian, against the ridge's


@inner
def _weigh(table: PreparedTable, b: int, q: int, lines: Array, weights: Array) -> None:
    """Fill one component's weights."""
    n = table.rows.weights.shape[1]
    plain, curved = weights[PLAIN, :n], weights[CURVED, :n]
    linalg.set_product(plain, lines[at.SHARE], lines[at.WEIGHT_X])
    linalg.set_product(weights[GRADIENT, :n], lines[at.SHARE], lines[at.ERROR])
    linalg.set_product(curved, lines[at.SHARE], lines[at.WEIGHT_Y])
    for i in range(n):
        if curved[i] * (table.gram[b * n + i, b * n + i] + 1.0) < _NEGLIGIBLE:
            curved[i] = 0.0
    for k in range(q):
        linalg.set_product(weights[SCORED + k, :n], plain, lines[at.SCORES + k])


@inner
def _impute_scores(
    rows: Array, columns: Array, fills: Array, whitener: Array, lines: Array
) -> None:
    """Turn the scores into those of the rows with their missing values filled."""
    for index in range(rows.size):
        for k in range(whitener.shape[0]):
            lines[at.SCORES + k, rows[index]] += whitener[k, columns[index]] * fills[index, VALUE]


@inner
def _add_missing(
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
    """Add the missing values' values and covariances to one component's products."""
    q, last = whitener.shape[0], 0
    for index in range(rows.size):
        i, j, own = rows[index], columns[index], fills[index]
        if not lines[at.SHARE, i]:
            continue
        if index >= last:  # a new row: spare[k] = Σ u_k (h, g') over its missing values
            last = index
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
            -lines[at.SHRINK, i] * own[LINK],
        )
        variance = psi + shrunk * own[LINK]
        for kind in range(SCORED + q):
            products[kind, j] += weights[kind, i] * value
        for k in range(q):
            variance += own[ROOTS + k] * own[ROOTS + k]
            covariance = psi * whitener[k, j] + shrunk * spare[k, 0]
            for r in range(q):
                covariance += own[ROOTS + r] * spare[k, 1 + r]
            products[SCORED + k, j] += lines[at.SHARE, i] * covariance
        products[SCORED + q, j] += weights[PLAIN, i] * value * value + lines[at.SHARE, i] * variance
        curvatures[j] += weights[CURVED, i] * (value * value + variance / lines[at.WEIGHT_X, i])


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
    values, (rows, columns) = table.rows.values[b], general.missing_of(table.missing, b)
    n, fills, weights, packed = values.shape[1], blocks.fills[0], work.weights[0], work.weights[1]
    general.share_rows(table, labels, b, params, work.terms, blocks, 0, work.totals)
    for g in range(G):
        lines, totals, products = (
            blocks.components[g],
            work.totals[g * at.TOTALS :],
            work.products[g],
        )
        whitener, posteriors = (
            work.terms.lines[g, at.SLOPES + 1 : at.SLOPES + 1 + q],
            general.posteriors_of(table, lines),
        )
        general.add_to_totals(
            table, b, params[g], work.terms.missing[g], fresh, lines, fills, totals
        )
        _impute_scores(rows, columns, fills, whitener, lines)
        _weigh(table, b, q, lines, weights)
        _add_missing(
            rows,
            columns,
            params[g],
            whitener,
            lines,
            fills,
            weights,
            products,
            totals[at.MISSING_CURVATURE],
            work.spare,
        )
        linalg.copy(regression_sums(table, q, moments[g])[1][b * n : (b + 1) * n], weights[CURVED])
        count, length = pick(lines[at.SHARE, :n], _ABSENT, work.picked)
        for kind in range(SCORED + q):
            work.sums[g, kind] += linalg.sum_of(weights[kind])
            for level in range(posteriors.shape[0] // 2):
                products[kind, p + level] += linalg.dot(weights[kind], posteriors[level])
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
    """The means and variances of x, γS and E[uu'], with the rounding and the prior in S."""
    q, whole = products.shape[0] - SCORED - 1, 1 / (size + prior.rows)
    whitener, root = term[at.SLOPES + 1 :], term[at.SLOPES + 1 + q :]
    for j in range(0, out.shape[1], LANES):
        total = load(products, (PLAIN, j))
        mean, added = (
            total * (1 / sums[PLAIN]),
            fma(size, load(prior.rounding, j), prior.rows * load(prior.pseudo, j)),
        )
        store(out, (MEAN, j), mean)
        store(
            out,
            (at.DIAGONAL, j),
            whole * fma(scale, load(products, (SCORED + q, j)) - mean * total, added),
        )
        for k in range(q):
            cross = load(products, (SCORED + k, j)) - sums[SCORED + k] * mean
            store(spare, (k, j), whole * fma(scale, cross, added * load(whitener, (k, j))))
    for j in range(p, out.shape[1]):
        out[MEAN, j] = out[at.DIAGONAL, j] = 0.0
        for k in range(q):
            spare[k, j] = 0.0
    for k in range(q):
        for r in range(k, q):
            linalg.add_scaled(out[at.SECOND + k], root[r, k], spare[r])
        for r in range(q):
            linalg.add_scaled(
                out[at.SECOND + q + k],
                root[r, k] + linalg.dot(out[at.SECOND + k], whitener[r]),
                root[r],
            )


@inner
def _gradient(table: PreparedTable, g: int, component: Array, work: WideWork, out: Array) -> None:
    """Fill the CENTRE, and the rest of what `updates.dual` needs."""
    totals, precisions = work.totals[g * at.TOTALS :], table.prior.precisions
    gradient = regression_sums(table, component.shape[0] - LOADINGS, out)[0]
    errors = out[SCALARS, at.ERRORS] = work.sums[g, GRADIENT]
    out[SCALARS, at.CURVATURE] = work.sums[g, CURVED]
    out[at.MORE, at.DAMPING] = inflation_of(
        totals[at.MISSING_CURVATURE], precisions, work.sums[g, PLAIN]
    )
    linalg.set_scaled(out[at.CENTRE], 1 / work.sums[g, CURVED], work.products[g, CURVED])
    for j in range(0, gradient.size, LANES):
        rise = load(work.products, (g, GRADIENT, j)) + load(totals, (at.MISSING_GRADIENT, j))
        pull = load(precisions, j) * load(component, (SLOPE, j))
        store(gradient, j, rise - fma(errors, load(out, (at.CENTRE, j)), pull))


@inner
def wide_pass(
    table: PreparedTable, labels: Array, fresh: bool, params: Array, moments: Array, work: WideWork
) -> float:
    """Fill `moments`, and return the objective. `fresh` says that `labels` are a new partition."""
    penalty = general.prepare(table, params, True, work.terms)
    linalg.clear(work.totals)
    linalg.clear(work.products)
    linalg.clear(work.sums)
    linalg.clear(moments)
    for b in range(table.rows.values.shape[0]):
        _add_block(table, labels, fresh, b, params, moments, work)
    for g in range(params.shape[0]):
        totals, term = work.totals[g * at.TOTALS :], work.terms.lines[g]
        _gradient(table, g, params[g], work, moments[g])
        scale, size = scatter_scale(totals[at.SUMS], fresh), totals[at.SUMS, at.MEMBERS]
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
    return work.totals[at.SUMS, at.LOGLIK] - penalty
