"""From checked observations and options to the problem that tasks work on."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cwfa_dask.data import blocks, whitening
from cwfa_dask.data.classes import encode_class
from cwfa_dask.data.mapping import estimate_shapes, for_kernels
from cwfa_dask.data.metadata import Metadata
from cwfa_dask.data.observations import Observations
from cwfa_dask.data.preparation import Prepared, check_columns, prepare, ranges_of
from cwfa_dask.data.prior import Ridge, choose_ridge, make_prior, wide_forms
from cwfa_dask.data.resampling import count_units, subsample, take_rows
from cwfa_dask.fitting.budget import Budget, count_leaders, first_sample, sample_sizes
from cwfa_dask.fitting.problem import Problem, RowSet, row_set
from cwfa_dask.kernels.engines import Engine, engine_for
from cwfa_dask.kernels.layout import Rows
from cwfa_dask.kernels.table import MISSING_NUMBERS, Parts, PreparedTable
from cwfa_dask.model.families import FAMILIES
from cwfa_dask.model.options import Options
from cwfa_dask.model.specification import Specification
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError

_LEAST_SIGMA2 = 1e-10  # of the response's reference variance
_LEAST_WIDE = 40  # regressors
_LEAST_SUBJECTS = 500  # in a subsample
_INTEGRAL = 10  # complete rows that cost as much as one whose missing values leave an integral


def is_wide(n: int, spec: Specification) -> bool:
    """Whether systems over the rows are cheaper than matrices over the columns."""
    many = spec.regressors - len(spec.absorbed[1]) >= max(n / 3, _LEAST_WIDE)
    return spec.ridge and many and not spec.shared


def _align(init: Array, labels: Array, weights: Array, known: int) -> Array:
    """Renumber a partition so that its groups match the known classes as well as they can."""
    from scipy.optimize import linear_sum_assignment

    G = init.max() + 1
    overlap = np.zeros((G, max(G, known)))
    np.add.at(overlap, (init[labels >= 0], labels[labels >= 0]), weights[labels >= 0])
    return np.where(labels >= 0, labels, linear_sum_assignment(-overlap)[1][init])


def _table(
    data: Observations, prepared: Prepared, working: Rows, ridge: Ridge | None, wide: bool
) -> PreparedTable:
    spec, prior = prepared.units.spec, make_prior(data, prepared, working, ridge)
    family, p = spec.response.family, spec.factor_model.p
    shared = spec.by_regressor(spec.has_shared_slope)
    absorbed = spec.absorbed[1]
    own = spec.by_regressor(spec.regressed) & ~shared & ~np.isin(spec.lines, absorbed)
    parts = Parts(
        p,
        np.cumsum([p, *(spec.levels[c] for c, _ in spec.categories.modelled)]),
        np.append(spec.lines[own], spec.lines[shared]),
        int(own.sum()),
        absorbed.start,
        len(absorbed),
        list(FAMILIES).index(spec.family),
        family.linear,
        family.continuous,
        spec.zero_inflated,
        spec.heavy,
        _LEAST_SIGMA2 * float(prepared.references[-1]),
        family.linked(prepared.mean_y),
    )
    by_rows, gram = wide_forms(prepared.rows, prior) if wide else np.zeros((2, 0, 0))
    subjects = prepared.selection.subjects
    return PreparedTable(prepared.rows, prepared.missing, parts, prior, subjects, by_rows, gram)


def _subsamples(full: RowSet, spec: Specification, options: Options) -> Iterator[RowSet]:
    first = first_sample(spec.slopes, max(options.G))
    if spec.subjects:
        first = max(first, round(_LEAST_SUBJECTS * full.weight / count_units(full.table)))
    sizes = sample_sizes(first, int(np.count_nonzero(full.rows.weights)))
    if options.single_start or not sizes:
        return
    distances = whitening.mahalanobis(full.working, full.table.parts.p)
    for size in sizes:
        weights = subsample(full.table, distances, size, 5 * spec.least_size, options.seed)
        table, positions, place = take_rows(full.table, weights)
        working = table.rows
        if full.working is not full.rows:
            working = blocks.take(full.working, positions, weights[positions], place)
        init = None if full.init is None else place.of(full.init.ravel()[positions])
        yield row_set(table, working, len(full.labelled), init)


def _leaders(explored: RowSet, spec: Specification, engine: Engine, options: Options) -> int:
    rows = np.count_nonzero(explored.rows.weights)
    if spec.heavy or not spec.response.family.linear:
        rows += _INTEGRAL * np.count_nonzero(explored.table.missing.marks[:, MISSING_NUMBERS])
    return count_leaders(int(rows) * engine.cost, spec.regressors + 2, options)


def build_problem(
    data: Observations, options: Options, cores: int = 1, wide: bool | None = None
) -> tuple[Problem, Metadata]:
    """`wide` overrides the choice by shape between the engines that have a ridge."""
    if options.shapes == "free" and data.shapes is None:
        clustered = np.flatnonzero(data.spec(options).clustered[: data.p])
        data = replace(data, shapes=estimate_shapes(data, clustered))
    given, additions, known = data, data.spec(options).additions(), len(data.classes)
    spec, (data, log_jacobian) = data.spec(options).for_kernels(), for_kernels(data)
    init_groups = 0 if data.init is None else int(data.init.max()) + 1
    if init_groups and init_groups not in options.G:
        raise InputError(
            f"init has {init_groups} groups, but G is {list(options.G)}. Add {init_groups} to G."
        )
    prepared = prepare(data, spec, options.standardize, cores)
    (order, weights, place, _), working = prepared.selection, whitening.working(prepared)
    init = None if data.init is None else data.init[order]
    if init is not None and known:
        init = _align(init, data.labels[order], weights, known)

    ridge = None
    if spec.ridge:
        ridge = choose_ridge(prepared, working, options.ridge)
        lone_sigma2 = ridge.error
    else:
        lone_sigma2 = check_columns(data.names, prepared, working)
    wide = is_wide(len(order), spec) if wide is None else wide
    engine = engine_for(bool(prepared.rows.scatter.size), wide)
    table = _table(data, prepared, working, ridge, wide)
    init = init if init is None else place.of(init)
    full = row_set(table, whitening.for_starts(working, table), known, init)
    samples = *_subsamples(full, spec, options), full
    whitened = None
    if options.n_starts > 1:
        first, p = samples[0].working, table.parts.p
        whitened = whitening.leading_axes(first) if wide else whitening.whitened(first, p)
    floors = prepared.floors
    metadata = Metadata(
        names=given.names,
        centres=prepared.units.centres.tolist(),
        scales=prepared.units.scales.tolist(),
        floors=floors.tolist(),
        n=float(weights.sum()),
        classes=[encode_class(name) for name in data.classes],
        labelled=full.labelled.tolist(),
        digests=prepared.digests if data is given else given.digests(),
        sampled=len(samples) > 1,
        samples=[subset.weight for subset in samples[:-1]],
        categories=[category.described() for category in data.categories],
        outcomes=[encode_class(value) for value in data.outcomes],
        named=data.named,
        family=options.family,
        heavy=spec.heavy,
        ridge=ridge.strength if ridge else 0.0,
        offset=None if prepared.offset is None else prepared.offset + log_jacobian,
        leaders=_leaders(samples[0], spec, engine, options),
        additions=additions,
        shapes=data.shapes.stored if data.shapes else {},
        n_subjects=count_units(table) if spec.subjects else None,
        ranges=ranges_of(given),
        unused=data.unused,
    )
    budget = Budget.of(metadata, options)
    problem = Problem(
        options, spec, engine, budget, samples, whitened, floors, lone_sigma2, init_groups
    )
    return problem, metadata
