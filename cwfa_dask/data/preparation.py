"""From checked observations to the rows that kernels work on."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cwfa_dask.data import blocks
from cwfa_dask.data.checks import check_rank, check_spread
from cwfa_dask.data.holes import NO_GAPS, close_gaps
from cwfa_dask.data.observations import Observations
from cwfa_dask.data.scales import local_variance, tame_bounds
from cwfa_dask.kernels.codec import Units
from cwfa_dask.kernels.layout import ISOTROPIC_RESOLUTION, Rows
from cwfa_dask.kernels.table import ANSWERED, MOST_COMBINATIONS, NUMERIC_GAPS, Gaps
from cwfa_dask.model.component import Component
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import DataWarning, InputError

# Floors are shares of a column's reference variance: its variance, unless far groups or wild values
# make that over so many times its local variance.
_MOST_OVER_LOCAL = 1000.0
_PSI_FLOOR = 1e-8
_ISOTROPIC_FLOOR = 10 * ISOTROPIC_RESOLUTION  # of the sum over the columns
_ISOTROPIC_FLOOR_WITH_GAPS = 1e-10  # since taking a column out again cancels digits
_LEVEL_VARIANCE = 0.5  # in k-means, so that a category counts about as a covariate does
_MOST_THREADS = 4  # in preparing the data: each holds copies of a column
_MANY_ROWS = 5000  # with fewer, threads only meet at the GIL


class Column(NamedTuple):
    """Of the observed values. Each field becomes an array over the numeric covariates and y."""

    centre: Array
    spread: Array
    local: Array  # see `scales.local_variance`
    low: Array  # see `scales.tame_bounds`, about the centre; infinite without t tails
    high: Array
    weight: Array


class Prepared(NamedTuple):
    rows: Rows
    gaps: Gaps
    order: Array  # the observation behind each row
    weights: Array  # of each row
    units: Units
    columns: Column  # in the kernels' units
    offset: float | None  # see `Outline`
    digests: dict[str, str]

    @property
    def references(self) -> Array:
        variances = np.append(
            self.rows.variances[: self.units.component.p], self.rows.variances[-1]
        )
        return np.minimum(variances, _MOST_OVER_LOCAL * self.columns.local)

    @property
    def floors(self) -> Array:
        """The least ψ of each covariate, then the least isotropic ψ."""
        of_x = self.references[:-1]
        resolution = _ISOTROPIC_FLOOR_WITH_GAPS if self.gaps.most else _ISOTROPIC_FLOOR
        isotropic = max(_PSI_FLOOR * of_x.min(initial=1.0), resolution * of_x.sum())
        return np.append(_PSI_FLOOR * of_x, isotropic)


def _centre(
    name: str, column: Array, weights: Array, heavy: bool, is_response: bool
) -> tuple[float, ...]:
    """Centre the column in place, and describe it as `Column` does."""
    seen = ~np.isnan(column)
    values, weights = (column, weights) if seen.all() else (column[seen], weights[seen])
    check_spread(name, values, is_response)
    # Going by way of a value of the column cancels a large offset exactly.
    origin, share = np.median(values) if heavy else values[0], weights / weights.sum()
    values = values - origin
    low, high = tame_bounds(values) if heavy else (-math.inf, math.inf)
    tame = values.clip(low, high) if heavy else values
    mean = (share * tame).sum()
    tame -= mean
    column -= origin
    column -= mean
    spread = np.sqrt((share * tame * tame).sum())
    return origin + mean, spread, local_variance(tame), low - mean, high - mean, weights.sum()


def _scales(names: list[str], spreads: Array, standardize: bool) -> Array:
    scales = spreads.copy()
    if not standardize and len(names) > 1:  # one scale for all keeps isotropic noise isotropic
        scales[:-1] = spreads[:-1].max()
        smallest = spreads[:-1].argmin()
        if spreads[smallest] < 1e-40 * scales[0]:
            raise InputError(
                f"Column {names[smallest]!r} varies over 1e40 times less than another. "
                "Change its units, or use standardize=True."
            )
    return scales


def beyond_summing(codes: Array, levels: tuple[int, ...]) -> Array:
    """Flag the rows whose missing categories have too many combinations for their y to be used."""
    return np.asarray((codes < 0) @ np.log(levels) > math.log(MOST_COMBINATIONS + 0.5))


def log_factorials(counts: Array, weights: Array) -> float:
    from scipy.special import gammaln

    return float(np.nansum(weights * gammaln(counts + 1)))


def set_levels(values: Array, line: int, codes: Array, levels: tuple[int, ...]) -> None:
    """Fill the indicators' lines of (blocks, d, B), from this one on."""
    for column, count in zip(codes.T, levels, strict=True):
        values[:, line : line + count] = (
            blocks.in_blocks(column)[:, None] == np.arange(count)[:, None]
        )
        line += count


def _response(data: Observations, order: Array, levels: tuple[int, ...]) -> Array:
    y, doubt = data.columns[-1][order], beyond_summing(data.codes[order], levels)
    if count := int((doubt & ~np.isnan(y)).sum()):
        if np.isnan(y[~doubt]).all():
            raise InputError(
                "Every row with a response lacks categories whose levels have over "
                f"{MOST_COMBINATIONS} combinations. Leave out the categories with the most gaps."
            )
        warnings.warn(
            f"{count:,} rows lack categories whose levels have over {MOST_COMBINATIONS} "
            "combinations. They help to define the groups, but their response is not used.",
            DataWarning,
            stacklevel=6,
        )
    y[doubt] = np.nan
    return y


def is_plain(data: Observations, component: Component) -> bool:
    """Whether the table is complete, numeric and Gaussian, and has no ridge."""
    used = data.weights > 0
    return component == Component(data.p) and not any(np.isnan(c)[used].any() for c in data.columns)


def prepare(data: Observations, component: Component, standardize: bool, cores: int) -> Prepared:
    """Lay the data out for the kernels, refusing columns that no model can fit."""
    p, P, linear = data.p, component.regressors, component.family == "gaussian"
    keys = [
        *data.columns[::-1],
        *data.codes.T,
        data.labels,
        *([] if data.init is None else [data.init]),
    ]
    order, weights = blocks.distinct_rows(keys, data.weights)
    n_blocks, length = blocks.block_shape(len(order))
    values, y = np.empty((n_blocks, P + 1, length)), _response(data, order, component.levels)

    def centre(j: int) -> tuple[float, ...]:
        column = y.copy() if j == p else data.columns[j][order]
        found = _centre(
            data.names[j], column, weights, component.heavy and (linear or j < p), j == p
        )
        values[:, P if j == p else j] = blocks.in_blocks(column if linear or j < p else y)
        return found

    with ThreadPoolExecutor(min(cores, _MOST_THREADS)) as pool:
        digests = pool.submit(data.digests)
        apply = pool.map if len(order) > _MANY_ROWS else map
        columns = Column._make(np.array(list(apply(centre, range(p + 1)))).T.copy())
    centres, scales = columns.centre.copy(), _scales(data.names, columns.spread, standardize)
    if not linear:
        centres[p], scales[p] = 0.0, 1.0
    values[:, :p] /= scales[:p, None]
    values[:, P] /= scales[p]
    columns = Column(
        (columns.centre - centres) / scales,
        columns.spread / scales,
        columns.local / scales**2,
        columns.low / scales,
        columns.high / scales,
        columns.weight,
    )
    set_levels(values, p, data.codes[order], component.levels)

    plain, offset = is_plain(data, component), None
    gaps = NO_GAPS if plain else close_gaps(values, p, (data.codes[order] < 0).sum(1))
    if not plain:
        offset = -float((columns.weight * np.log(scales)).sum())
    if component.family == "poisson":
        offset = (offset or 0.0) - log_factorials(y, weights)
    variances = np.insert(columns.spread**2, p, [_LEVEL_VARIANCE] * (P - p))
    rows = blocks.make_rows(values, weights, data.labels[order], variances, plain)
    units = Units(centres, scales, component)
    return Prepared(rows, gaps, order, weights, units, columns, offset, digests.result())


def check_columns(names: list[str], prepared: Prepared) -> tuple[Array, float]:
    """Refuse collinear columns. Returns the correlations of the numeric covariates and a Gaussian
    response, and the share of the last's variance that one regression leaves."""
    rows, marks, component = prepared.rows, prepared.gaps.marks, prepared.units.component
    references, linear = prepared.references, component.family == "gaussian"
    if rows.scatter.size:
        covariance, variances = rows.scatter[:-1, :-1] / prepared.weights.sum(), rows.variances
    else:
        lines = [*range(component.p), *[component.regressors] * linear]
        # Only complete rows can show collinearity; if they are few, the zeros in the gaps hide it.
        complete = rows.weights * (marks[:, NUMERIC_GAPS] == 0) * marks[:, ANSWERED]
        for weights in (complete, rows.weights):
            sums = blocks.scatter_of(rows.values[:, lines], weights) / max(weights.sum(), 1e-300)
            covariance = sums[:-1, :-1] - np.outer(sums[-1, :-1], sums[-1, :-1])
            variances, references = covariance.diagonal(), references[: len(lines)]
            if (
                np.count_nonzero(weights) > 2 * component.least_size
                and (variances > _PSI_FLOOR * references).all()
            ):
                break
    spreads = np.sqrt(variances)
    correlation = covariance / np.outer(spreads, spreads)
    if not len(spreads):
        return correlation, 1.0
    with threadpool_limits(1, "blas"):
        left = check_rank(names[: len(spreads)], correlation, references / variances, linear)
    return correlation, left * variances[-1] / rows.variances[-1]
