"""One block of any table: the product of the parts' densities, and the sums that all share."""

from cwfa_dask.kernels import lines as at
from cwfa_dask.kernels.layout import LOADINGS, MEAN
from cwfa_dask.kernels.parts.absorbed import add_level_terms
from cwfa_dask.kernels.parts.categories import count_levels, prepare_categories
from cwfa_dask.kernels.parts.covariates import density_of_x, prepare_covariates, prepare_tails
from cwfa_dask.kernels.parts.marginal import marginalise
from cwfa_dask.kernels.parts.missing import condition, impute, prepare_missing
from cwfa_dask.kernels.parts.response import density_of_y, prepare_response, response_of
from cwfa_dask.kernels.parts.subjects import follow_first_rows, pool_subjects
from cwfa_dask.kernels.parts_space import FIRST_DENSITY, LOG_SUMS, SCALES, Blocks, Terms
from cwfa_dask.kernels.passes.assign import assign_block, fingerprint
from cwfa_dask.kernels.passes.memberships import normalise, restrict
from cwfa_dask.kernels.passes.tiles import add_distances, add_projections, fetch_tile
from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.kernels.runtime.linalg import copy, dot, set_all, set_product, sum_of
from cwfa_dask.kernels.runtime.simd import LANES, if_less, load, store
from cwfa_dask.kernels.table import (
    ANSWERED,
    FRACTION,
    LEVEL,
    MISSING_NUMBERS,
    MissingIndex,
    Parts,
    PreparedTable,
)
from cwfa_dask.kernels.workspace import LoopWork
from cwfa_dask.support.arrays import Array


@inner
def prepare(table: PreparedTable, params: Array, penalised: bool, terms: Terms) -> float:
    """Get ready for a pass, and return the penalty. Unless `penalised`, densities are plain."""
    parts, prior, P = table.parts, table.prior, table.rows.values.shape[1] - 1
    penalty = 0.0
    for g in range(params.shape[0]):
        component, term = params[g], terms.lines[g]
        penalty += prepare_covariates(component, parts.p, prior, penalised, term, terms.woodbury)
        penalty += prepare_categories(component, parts.bounds, prior, term)
        penalty += prepare_response(component, P, parts, prior, penalised, term)
        prepare_missing(component, term, terms.missing[g])
        if parts.heavy:
            prepare_tails(component, parts.p, table.missing.most, terms.by_count[g])
    return penalty


@inlined
def is_normal(parts: Parts) -> bool:
    """Whether x and y are normal, so that both weigh the rows alike."""
    return parts.linear and not parts.heavy


@inlined
def missing_of(missing: MissingIndex, b: int) -> tuple[Array, Array]:
    """The rows and the columns of a block's missing values in numeric covariates."""
    first, last = missing.starts[b], missing.starts[b + 1]
    return missing.rows[first:last], missing.columns[first:last]


@inlined
def posteriors_of(table: PreparedTable, lines: Array) -> Array:
    """See `parts.categories`."""
    levels = table.parts.bounds[table.parts.bounds.size - 1] - table.parts.p
    return lines[lines.shape[0] - 2 * levels * table.missing.in_categories :]


@inner
def _project(
    values: Array, parts: Parts, params: Array, terms: Array, tile: Array, components: Array
) -> None:
    """Fill the lines from CONSTANT to the SCORES, but for the factors' part in the distance."""
    G, q, n = params.shape[0], params.shape[1] - LOADINGS, values.shape[1]
    for g in range(G):
        set_all(components[g, at.CONSTANT], terms[g, at.CONSTANTS, at.OF_X])
        set_all(components[g, at.SPREAD : at.ETA], 0.0)
        for k in range(q + 1):
            set_all(components[g, at.ETA + k], terms[g, at.OFFSETS, k])
    bounds, first = parts.bounds, 0
    while first < values.shape[0] - 1:
        if first == parts.absorbed < parts.absorbed + parts.n_absorbed:
            first += parts.n_absorbed
            continue
        count = fetch_tile(
            values[: parts.absorbed + 1] if first < parts.absorbed else values, first, tile
        )
        numeric = min(max(bounds[0] - first, 0), count)
        clustered = min(max(bounds[bounds.size - 1] - first, 0), count)
        for g in range(G):
            term, lines, levels = terms[g], components[g], tile[numeric:clustered]
            add_projections(
                tile[:numeric], n, first, term[at.SLOPES : at.SLOPES + 1 + q], lines[at.ETA :]
            )
            add_distances(
                tile[:numeric],
                n,
                params[g, MEAN, first:],
                term[at.ROOT, first:],
                lines[at.DISTANCE :],
            )
            if numeric < count:
                others = tile[numeric:count]
                add_projections(
                    others, n, first + numeric, term[at.SLOPES : at.SLOPES + 1], lines[at.ETA :]
                )
            if numeric < clustered:
                add_projections(
                    levels,
                    n,
                    first + numeric,
                    term[at.LOG_PROBABILITIES : at.SLOPES],
                    lines[at.CONSTANT :],
                )
        first += count


@inner
def log_densities(
    table: PreparedTable, b: int, params: Array, terms: Terms, blocks: Blocks, thread: int
) -> tuple[Array, Array]:
    """ln π_g f_g(x) and ln π_g f_g(x, y) of what block b's rows have, after `prepare`."""
    G, q, parts = params.shape[0], params.shape[1] - LOADINGS, table.parts
    values, marks, (rows, columns) = (
        table.rows.values[b],
        table.missing.marks[b],
        missing_of(table.missing, b),
    )
    d, n = values.shape
    of_x = blocks.common[thread, FIRST_DENSITY : FIRST_DENSITY + G]
    joint = blocks.common[thread, FIRST_DENSITY + G : FIRST_DENSITY + 2 * G]
    components = blocks.components[thread * G :]
    _project(values, parts, params, terms.lines, blocks.tile[thread], components)
    for g in range(G):
        component, term, lines, by_count = (
            params[g],
            terms.lines[g],
            components[g],
            terms.by_count[g],
        )
        if parts.n_absorbed:
            add_level_terms(marks[LEVEL], term, lines)
        if rows.size:
            condition(rows, columns, terms.missing[g], q, n, lines)
        else:
            for k in range(q):
                for i in range(0, n, LANES):
                    score = load(lines, (at.SCORES + k, i))
                    store(lines, (at.DISTANCE, i), load(lines, (at.DISTANCE, i)) - score * score)
        density_of_x(component, parts.p, marks[MISSING_NUMBERS], by_count, lines, of_x[g])
        how, normal = response_of(parts, component, term), is_normal(parts)
        density_of_y(
            how, values[d - 1], marks[ANSWERED], normal, rows.size > 0, lines, of_x[g], joint[g]
        )
        if table.missing.in_categories or (rows.size and not normal):
            posteriors, nodes = posteriors_of(table, lines), blocks.nodes[thread]
            marginalise(
                how,
                values,
                marks,
                parts.bounds,
                component,
                term,
                by_count,
                lines,
                posteriors,
                of_x[g],
                joint[g],
                nodes,
            )
    return of_x, joint


@inner
def _by_subject(table: PreparedTable, b: int, params: Array, labels: Array, logs: Array) -> None:
    """Give each row its subject's log-densities, closed to all components but a label's."""
    if table.subjects.size:
        pool_subjects(table.subjects[b], params, logs)
    if labels.size:
        restrict(logs, labels[b])
    if table.subjects.size:
        follow_first_rows(table.subjects[b], logs)


@inner
def _counts(table: PreparedTable, b: int, spare: Array) -> Array:
    """The rows' weights, scaled so that each subject counts once."""
    weights = table.rows.weights[b]
    if not table.subjects.size:
        return weights
    set_product(spare[: weights.size], weights, table.subjects[b, FRACTION])
    return spare[: weights.size]


@inner
def share_rows(
    table: PreparedTable,
    labels: Array,
    b: int,
    params: Array,
    terms: Terms,
    blocks: Blocks,
    thread: int,
    totals: Array,
) -> None:
    """Fill every component's lines for block b, and add its ℓ to the first's totals."""
    G, weights, log_sums = params.shape[0], table.rows.weights[b], blocks.common[thread, LOG_SUMS]
    _, memberships = log_densities(table, b, params, terms, blocks, thread)
    _by_subject(table, b, params, labels, memberships)
    normalise(memberships, weights.size, log_sums)
    totals[at.SUMS, at.LOGLIK] += dot(_counts(table, b, blocks.common[thread, SCALES]), log_sums)
    for g in range(G):
        set_product(
            blocks.components[thread * G + g, at.SHARE, : weights.size], memberships[g], weights
        )


@inner
def add_to_totals(
    table: PreparedTable,
    b: int,
    component: Array,
    constants: Array,
    fresh: bool,
    lines: Array,
    fills: Array,
    totals: Array,
) -> None:
    """Add block b to one component's totals, and describe its missing values in `fills`."""
    marks, sums, n = table.missing.marks[b], totals[at.SUMS], table.rows.weights.shape[1]
    share = lines[at.SHARE, :n]
    if fresh and table.parts.heavy:  # no slope is known yet that could show an outlying x up
        for k in (at.WEIGHT_Y, at.ERROR, at.SQUARE):
            for i in range(0, n, LANES):
                weight = load(lines, (at.WEIGHT_X, i))
                store(lines, (k, i), load(lines, (k, i)) * if_less(weight, 1.0, weight, 1.0))
    sums[at.MEMBERS] += sum_of(share)
    sums[at.ANSWERS] += dot(share, marks[ANSWERED])
    sums[at.SQUARES] += dot(share, lines[at.SQUARE])
    sums[at.SUBJECTS] += dot(share, table.subjects[b, FRACTION]) if table.subjects.size else 0.0
    if not is_normal(table.parts):
        sums[at.SCORES_Y] += dot(share, lines[at.SCORE_Y])
        sums[at.EXTRA_ZEROS] += dot(share, lines[at.EXTRA_ZERO])
    if table.parts.heavy:
        totals[at.TAIL_SUMS, at.SCORES_X] += dot(share, lines[at.SCORE_X])
        totals[at.TAIL_SUMS, at.MISSING_COUNT] += dot(share, marks[MISSING_NUMBERS])
    sums[at.MASS_X] += dot(share, lines[at.WEIGHT_X])
    count_levels(
        table.rows.values[b], marks[LEVEL], table.parts, lines, posteriors_of(table, lines), totals
    )
    rows, columns = missing_of(table.missing, b)
    impute(rows, columns, component, constants, lines, fills, totals[at.MISSING_GRADIENT])


@inner
def _of_subjects(
    table: PreparedTable, b: int, params: Array, terms: Terms, blocks: Blocks
) -> tuple[Array, Array]:
    of_x, joint = log_densities(table, b, params, terms, blocks, 0)
    _by_subject(table, b, params, table.rows.labels[:0], of_x)
    _by_subject(table, b, params, table.rows.labels[:0], joint)
    return of_x, joint


@inner
def conclude(
    table: PreparedTable, params: Array, terms: Terms, blocks: Blocks, loop: LoopWork
) -> tuple[int, float, float, float]:
    """See `loop.attempt`."""
    prepare(table, params, False, terms)
    entropy = certainty = loglik = 0.0
    for b in range(table.rows.values.shape[0]):
        of_x, joint = _of_subjects(table, b, params, terms, blocks)
        counts = _counts(table, b, blocks.common[0, SCALES])
        more = assign_block(table.rows, b, counts, of_x, joint, blocks.common[0, LOG_SUMS], loop)
        entropy, certainty, loglik = entropy + more[0], certainty + more[1], loglik + more[2]
    return fingerprint(loop.groups, table.rows.weights, loop.names), entropy, certainty, loglik


@inner
def all_densities(
    table: PreparedTable,
    params: Array,
    all_of_x: Array,
    all_joint: Array,
    terms: Terms,
    blocks: Blocks,
) -> None:
    prepare(table, params, True, terms)
    for b in range(table.rows.values.shape[0]):
        of_x, joint = _of_subjects(table, b, params, terms, blocks)
        for g in range(params.shape[0]):
            copy(all_of_x[b, g], of_x[g])
            copy(all_joint[b, g], joint[g])
