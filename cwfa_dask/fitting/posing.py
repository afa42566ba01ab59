"""From checked observations and options to the problem that tasks work on."""

from dataclasses import replace

import numpy as np

from cwfa_dask.data import blocks, sketches
from cwfa_dask.data.classes import encode_class
from cwfa_dask.data.mapping import estimate_shapes, for_kernels
from cwfa_dask.data.observations import Observations
from cwfa_dask.data.outline import Outline
from cwfa_dask.data.preparation import Prepared, check_columns, prepare, ranges_of
from cwfa_dask.data.prior import Ridge, choose_ridge, make_prior, wide_forms
from cwfa_dask.data.resampling import count_units, subsample, take_rows
from cwfa_dask.fitting.budget import Budget, count_leaders, first_sample, sample_sizes
from cwfa_dask.fitting.problem import Problem, RowSet, row_set
from cwfa_dask.kernels.engines import engine_for
from cwfa_dask.kernels.layout import Rows
from cwfa_dask.kernels.table import NUMERIC_GAPS, Parts, PreparedTable
from cwfa_dask.model.component import Component
from cwfa_dask.model.families import FAMILIES
from cwfa_dask.model.options import Options
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError

_LEAST_SIGMA2 = 1e-10  # of the response's reference variance
_LEAST_WIDE = 40  # regressors
_LEAST_SUBJECTS = 500  # in a subsample
_INTEGRAL = 10  # complete rows that cost as much as one whose missing values leave an integral


def is_wide(n: int, component: Component) -> bool:
    """Whether systems over the rows are cheaper than matrices over the columns."""
    many = component.regressors - len(component.absorbed[1]) >= max(n / 3, _LEAST_WIDE)
    return component.ridge and many and not component.shared


def _align(init: Array, labels: Array, weights: Array, known: int) -> Array:
    """Renumber a partition so that its groups match the known classes as well as they can."""
    from scipy.optimize import linear_sum_assignment

    G = init.max() + 1
    overlap = np.zeros((G, max(G, known)))
    np.add.at(overlap, (init[labels >= 0], labels[labels >= 0]), weights[labels >= 0])
    return np.where(labels >= 0, labels, linear_sum_assignment(-overlap)[1][init])


def _table(
    data: Observations, prepared: Prepared, sketch: Rows, ridge: Ridge | None, wide: bool
) -> PreparedTable:
    component, prior = prepared.units.component, make_prior(data, prepared, sketch, ridge)
    family, p = component.response.family, component.factor_model.p
    shared = component.by_regressor(component.has_shared_slope)
    absorbed = component.absorbed[1]
    own = (
        component.by_regressor(component.regressed) & ~shared & ~np.isin(component.lines, absorbed)
    )
    parts = Parts(
        p,
        np.cumsum([p, *(component.levels[c] for c, _ in component.categories.modelled)]),
        np.append(component.lines[own], component.lines[shared]),
        int(own.sum()),
        absorbed.start,
        len(absorbed),
        list(FAMILIES).index(component.family),
        family.linear,
        family.continuous,
        component.zero_inflated,
        component.heavy,
        _LEAST_SIGMA2 * float(prepared.references[-1]),
        family.linked(prepared.mean_y),
    )
    by_rows, gram = wide_forms(prepared.rows, prior) if wide else np.zeros((2, 0, 0))
    subjects = prepared.selection.subjects
    return PreparedTable(prepared.rows, prepared.gaps, parts, prior, subjects, by_rows, gram)


def _subsample(full: RowSet, distances: Array, size: int, least: int, seed: int) -> RowSet:
    weights = subsample(full.table, distances, size, 5 * least, seed)
    table, positions, place = take_rows(full.table, weights)
    sketch = table.rows
    if full.sketch is not full.rows:
        sketch = blocks.take(full.sketch, positions, weights[positions], place)
    init = None if full.init is None else place.of(full.init.ravel()[positions])
    return row_set(table, sketch, len(full.labelled), init)


def pose(
    data: Observations, options: Options, cores: int = 1, wide: bool | None = None
) -> tuple[Problem, Outline]:
    """`wide` overrides the choice by shape between the engines that have a ridge."""
    if options.shapes == "free" and data.shapes is None:
        clustered = np.flatnonzero(data.component(options).clustered[: data.p])
        data = replace(data, shapes=estimate_shapes(data, clustered))
    given, additions, known = data, data.component(options).additions(), len(data.classes)
    component, (data, log_jacobian) = data.component(options).for_kernels(), for_kernels(data)
    init_groups = 0 if data.init is None else int(data.init.max()) + 1
    if init_groups and init_groups not in options.G:
        raise InputError(
            f"init has {init_groups} groups, but G is {list(options.G)}. Add {init_groups} to G."
        )
    prepared = prepare(data, component, options.standardize, cores)
    (order, weights, place, _), sketch = prepared.selection, sketches.sketch(prepared)
    init = None if data.init is None else data.init[order]
    if init is not None and known:
        init = _align(init, data.labels[order], weights, known)

    ridge = None
    if component.ridge:
        ridge = choose_ridge(prepared, sketch, options.ridge)
        lone_sigma2 = ridge.error
    else:
        lone_sigma2 = check_columns(data.names, prepared, sketch)
    wide = is_wide(len(order), component) if wide is None else wide
    engine = engine_for(bool(prepared.rows.scatter.size), wide)
    table, init = (
        _table(data, prepared, sketch, ridge, wide),
        init if init is None else place.of(init),
    )
    full = row_set(table, sketches.for_starts(sketch, table), known, init)
    size = first_sample(component.slopes, max(options.G))
    if component.subjects:
        size = max(size, round(_LEAST_SUBJECTS * weights.sum() / count_units(table)))
    sizes = [] if options.single_start else sample_sizes(size, len(order))
    far = sketches.mahalanobis(full.sketch, table.parts.p) if sizes else np.zeros(0)
    samples = [_subsample(full, far, size, component.least_size, options.seed) for size in sizes]
    explored, whitened = (*samples, full)[0], None
    if options.n_starts > 1:
        sketch = explored.sketch
        whitened = (
            sketches.leading_axes(sketch) if wide else sketches.whitened(sketch, table.parts.p)
        )
    rows = np.count_nonzero(explored.rows.weights)
    if component.heavy or not component.response.family.linear:
        rows += _INTEGRAL * np.count_nonzero(explored.table.gaps.marks[:, NUMERIC_GAPS])
    floors = prepared.floors
    outline = Outline(
        names=given.names,
        centres=prepared.units.centres.tolist(),
        scales=prepared.units.scales.tolist(),
        floors=floors.tolist(),
        n=float(weights.sum()),
        classes=[encode_class(name) for name in data.classes],
        labelled=full.labelled.tolist(),
        digests=prepared.digests if data is given else given.digests(),
        sampled=bool(sizes),
        samples=[subset.weight for subset in samples],
        categories=[category.described() for category in data.categories],
        outcomes=[encode_class(value) for value in data.outcomes],
        named=data.named,
        family=options.family,
        heavy=component.heavy,
        ridge=ridge.strength if ridge else 0.0,
        offset=None if prepared.offset is None else prepared.offset + log_jacobian,
        leaders=count_leaders(int(rows) * engine.cost, component.regressors + 2, options),
        additions=additions,
        shapes=data.shapes.stored if data.shapes else {},
        n_subjects=count_units(table) if component.subjects else None,
        ranges=ranges_of(given),
        unused=data.unused,
    )
    problem = Problem(
        options,
        component,
        engine,
        Budget.of(outline, options),
        (*samples, full),
        whitened,
        floors,
        lone_sigma2,
        init_groups,
    )
    return problem, outline
