"""From checked observations to the rows that kernels work on."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cwfa_dask.data import blocks
from cwfa_dask.data.arrangement import Selection, arrange, blank_values, select, usable_response
from cwfa_dask.data.checks import check_rank, check_spread
from cwfa_dask.data.observations import Observations
from cwfa_dask.data.scales import local_variance
from cwfa_dask.kernels.codec import Units
from cwfa_dask.kernels.layout import ISOTROPIC_RESOLUTION, Rows
from cwfa_dask.kernels.table import ANSWERED, MISSING_NUMBERS, MissingIndex
from cwfa_dask.model.parts.categories import MOST_COMBINATIONS
from cwfa_dask.model.specification import Specification
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import warn

# Floors are shares of a column's reference variance: its variance, unless far groups or outliers
# make that over so many times its local variance.
_MOST_OVER_LOCAL = 1000.0
_PSI_FLOOR = 1e-8
_ISOTROPIC_FLOOR = 10 * ISOTROPIC_RESOLUTION  # of the sum over the columns
_INCOMPLETE_ISOTROPIC_FLOOR = 1e-10  # since taking a column out again cancels digits
_LEVEL_VARIANCE = 0.5  # in k-means, so that a category counts about as a covariate does
_MOST_THREADS = 4  # in preparing the data: each holds copies of a column
_MANY_ROWS = 5000  # with fewer, threads only meet at the GIL


class Column(NamedTuple):
    """Of the observed values. Each field becomes an array over the numeric covariates and y."""

    centre: Array
    spread: Array
    local: Array  # see `scales.local_variance`


class Prepared(NamedTuple):
    rows: Rows
    missing: MissingIndex
    selection: Selection
    units: Units
    columns: Column  # in the kernels' units, and a GLM's response on the scale of η
    mean_y: float  # in the kernels' units, for an exposure of 1
    offset: float | None  # see `Metadata`
    digests: dict[str, str]

    @property
    def references(self) -> Array:
        """Of the numeric covariates, and y."""
        return np.minimum(self.columns.spread**2, _MOST_OVER_LOCAL * self.columns.local)

    @property
    def floors(self) -> Array:
        """The least ψ of each covariate, then the least isotropic ψ."""
        of_x = self.references[np.flatnonzero(self.units.spec.clustered[: self.units.spec.p])]
        resolution = _INCOMPLETE_ISOTROPIC_FLOOR if self.missing.most else _ISOTROPIC_FLOOR
        isotropic = max(_PSI_FLOOR * of_x.min(initial=1.0), resolution * of_x.sum())
        return np.append(_PSI_FLOOR * of_x, isotropic)


def _centre(name: str, column: Array, weights: Array, is_response: bool) -> tuple[float, ...]:
    """Centre the column in place, and describe it as `Column` does."""
    seen = ~np.isnan(column)
    values, weights = (column, weights) if seen.all() else (column[seen], weights[seen])
    check_spread(name, values, is_response)
    # Going by way of a value of the column cancels a large offset exactly.
    origin, share = values[0], weights / weights.sum()
    values = values - origin
    mean = (share * values).sum()
    values -= mean
    column -= origin
    column -= mean
    return origin + mean, np.sqrt((share * values * values).sum()), local_variance(values)


def _scales(names: list[str], spreads: Array, spec: Specification, standardize: bool) -> Array:
    scales, own = spreads.copy(), np.flatnonzero(spec.clustered[: spec.p])
    if not standardize and len(own):  # one scale for all keeps isotropic noise isotropic
        scales[own], smallest = spreads[own].max(), own[spreads[own].argmin()]
        if spreads[smallest] < 1e-40 * scales[smallest]:
            raise InputError(
                f"Column {names[smallest]!r} varies over 1e40 times less than another. "
                "Change its units, or use standardize=True."
            )
    return scales


def _response(data: Observations, spec: Specification, order: Array) -> Array:
    y = usable_response(data, spec, order)
    if count := int((np.isnan(y) & ~np.isnan(data.columns[-1][order])).sum()):
        lack = f"categories whose levels have over {MOST_COMBINATIONS} combinations"
        if spec.not_clustered or spec.exposure:
            others = f", or {lack}" * (math.prod(spec.levels) > MOST_COMBINATIONS)
            lack = f"the exposure or a column outside cluster_on, which has no distribution{others}"
            lack = lack.replace("the exposure or ", "the exposure or " * spec.exposure)
        if np.isnan(y).all():
            raise InputError(
                f"Every row with a response lacks {lack}. Leave out the columns with the most "
                "missing values."
            )
        warn(
            f"{count:,} rows lack {lack}. They help to define the groups, but their "
            "response is not used."
        )
    return y


def on_link_scale(
    data: Observations, spec: Specification, rows: Selection, y: Array
) -> tuple[Array, float]:
    """A stand-in for each row's η, and the mean of y, both for an exposure of 1."""
    family, seen = spec.response.family, ~np.isnan(y)
    if family.linear:
        return y, 0.0
    exposure = np.ones(len(y)) if data.exposure is None else data.exposure[rows.order]
    mean = float(y[seen] @ rows.weights[seen] / (exposure[seen] @ rows.weights[seen]))
    return family.on_link_scale(y, mean) - np.log(exposure), mean


def ranges_of(data: Observations) -> list[list[float]]:
    """The least and greatest value of each numeric covariate, and of y for an exposure of 1."""
    rate = data.columns[-1] / (1.0 if data.exposure is None else data.exposure)
    used: Any = slice(None) if data.weights.all() else data.weights > 0
    ends = np.fmin.reduce, np.fmax.reduce
    return [[float(end(column[used])) for end in ends] for column in (*data.columns[:-1], rate)]


def is_plain(data: Observations, spec: Specification) -> bool:
    """Whether the table is complete, and the model has nothing added."""
    used = data.weights > 0
    return spec.is_plain and not any(np.isnan(c)[used].any() for c in data.columns)


def prepare(data: Observations, spec: Specification, standardize: bool, cores: int) -> Prepared:
    """Lay the data out for the kernels, refusing columns that no model can fit."""
    p, lines, linear = data.p, spec.lines, spec.response.family.linear
    order, weights, place, _ = rows = select(data, merge=True)
    values, y = blank_values(spec, rows), _response(data, spec, order)
    check_spread(data.names[-1], y, True)
    linked, mean_y = on_link_scale(data, spec, rows, y)

    def centre(j: int) -> tuple[float, ...]:
        column = linked.copy() if j == p else data.columns[j][order]
        found = _centre(data.names[j], column, weights, j == p)
        values[:, -1 if j == p else lines[j]] = place.of(column if linear or j < p else y)
        return found

    with ThreadPoolExecutor(min(cores, _MOST_THREADS)) as pool:
        digests = pool.submit(data.digests)
        apply = pool.map if len(order) > _MANY_ROWS else map
        found = Column._make(np.array(list(apply(centre, range(p + 1)))).T.copy())
    centres, scales = found.centre.copy(), _scales(data.names, found.spread, spec, standardize)
    if not linear:
        centres[p], scales[p] = 0.0, 1.0
    for line, scale in zip([*lines[:p], -1], scales, strict=True):
        values[:, line] /= scale
    columns = Column(
        (found.centre - centres) / scales, found.spread / scales, found.local / scales**2
    )
    variances = np.full(spec.n_lines + 1, _LEVEL_VARIANCE)
    variances[[*lines[:p], -1]] = columns.spread**2
    units, plain = Units(centres, scales, spec), is_plain(data, spec)
    made, missing, offset = arrange(values, data, rows, units, variances, plain)
    if plain:
        made = made._replace(scatter=blocks.scatter_of(made.values, made.weights))
    return Prepared(
        made, missing, rows, units, columns, mean_y, None if plain else offset, digests.result()
    )


def _covariance(prepared: Prepared, rows: Rows, columns: list[int]) -> Array:
    """Of these numeric covariates, and of y if the last is -1."""
    spec, marks = prepared.units.spec, prepared.missing.marks
    if prepared.rows.scatter.size:
        return rows.scatter[:-1, :-1] / prepared.selection.weights.sum()
    lines = [j if j < 0 else spec.lines[j] for j in columns]
    # Only complete rows can show collinearity; if they are few, the zeros in the missing values
    # hide it.
    complete = rows.weights * (marks[:, MISSING_NUMBERS] == 0) * marks[:, ANSWERED]
    for weights in (complete, rows.weights):
        sums = blocks.scatter_of(rows.values[:, lines], weights) / max(weights.sum(), 1e-300)
        covariance: Array = sums[:-1, :-1] - np.outer(sums[-1, :-1], sums[-1, :-1])
        varies = covariance.diagonal() > _PSI_FLOOR * prepared.references[columns]
        if np.count_nonzero(weights) > 2 * spec.least_size and varies.all():
            break
    return covariance


def check_columns(names: list[str], prepared: Prepared, working: Rows) -> float:
    """Refuse collinear columns, among the regressors and in the factor model.

    Returns the variance of a continuous response that one regression leaves.
    """
    spec, family = prepared.units.spec, prepared.units.spec.response.family
    regressed = np.flatnonzero(spec.regressed[: spec.p]).tolist()
    clustered = np.flatnonzero(spec.clustered[: spec.p]).tolist()
    rows, left = prepared.rows if family.linear else working, 1.0
    for columns in [clustered] * bool(spec.not_regressed) + [regressed + [-1] * family.continuous]:
        if columns:
            covariance = _covariance(prepared, rows, columns)
            variances = covariance.diagonal()
            correlation = covariance / np.outer(np.sqrt(variances), np.sqrt(variances))
            within, own = prepared.references[columns] / variances, [names[j] for j in columns]
            with threadpool_limits(1, "blas"):
                left = check_rank(own, correlation, within, columns[-1] < 0) * variances[-1]
    return left
