"""Encoded rows in the kernels' order and blocks, whether they are a whole table or one shard."""

from typing import NamedTuple

import numpy as np

from cwfa_dask.data import blocks
from cwfa_dask.data.missing_index import NONE_MISSING, index_missing
from cwfa_dask.data.observations import Observations
from cwfa_dask.kernels.codec import Units
from cwfa_dask.kernels.layout import Rows
from cwfa_dask.kernels.table import MissingIndex
from cwfa_dask.model.specification import Specification
from cwfa_dask.support.arrays import Array

NO_SUBJECTS = np.zeros((0, 0, 0))


class Selection(NamedTuple):
    """The rows that are used, as the kernels will have them."""

    order: Array  # the observation behind each
    weights: Array
    place: blocks.Placement
    subjects: Array  # see `PreparedTable`


def select(data: Observations, merge: bool) -> Selection:
    """The rows of positive weight. If `merge`, equal ones are merged and all are shuffled."""
    optional = [part for part in (data.init, data.exposure, data.subjects) if part is not None]
    keys = [*data.columns[::-1], *data.codes.T, data.labels, *optional]
    keys += [np.arange(len(data.weights))] if data.survey else []  # its rows are resampled singly
    order = np.flatnonzero(data.weights > 0)
    order, weights = (
        blocks.distinct_rows(keys, data.weights) if merge else (order, data.weights[order])
    )
    if data.subjects is None:
        return Selection(order, weights, blocks.placement(len(order)), NO_SUBJECTS)
    together = blocks.by_subject(order, data.subjects)
    order, weights = order[together], weights[together]
    first = np.diff(data.subjects[order], prepend=-1) != 0
    place = blocks.placement(len(order), first)
    copies = weights / data.weights[order] if data.survey else weights
    return Selection(order, weights, place, blocks.subject_lines(first, copies, place))


def usable_response(data: Observations, spec: Specification, order: Array) -> Array:
    """y, with NaN in the rows that add no term for it."""
    y, absent = data.columns[-1][order], np.zeros(len(order), bool)
    for j in np.flatnonzero(~spec.clustered[: data.p]):
        absent |= np.isnan(data.columns[j][order])
    if data.exposure is not None:
        absent |= np.isnan(data.exposure[order])
    y[absent | ~spec.categories.allow_response(data.codes[order])] = np.nan
    return y


def blank_values(spec: Specification, rows: Selection) -> Array:
    return np.empty((rows.place.shape[0], spec.n_lines + 1, rows.place.shape[1]))


def arrange(
    values: Array, data: Observations, rows: Selection, units: Units, variances: Array, plain: bool
) -> tuple[Rows, MissingIndex, float]:
    """Complete `values`, which has the numeric covariates and the usable response.

    The last result is what the log-likelihood gains in the data's own units.
    """
    spec, (order, weights, place, _) = units.spec, rows
    codes, starts = data.codes[order], spec.lines[spec.p :]
    for column, span in zip(codes.T, spec.categories.spans, strict=True):
        levels = np.arange(span.stop - span.start)[:, None]
        values[:, starts[span.start] : starts[span.start] + len(levels)] = (
            place.of(column)[:, None] == levels
        )
    if data.exposure is not None:
        values[:, -2] = place.of(np.log(data.exposure[order]))
    missing, offset, spread = NONE_MISSING, 0.0, place.of(weights)
    for j in [*np.flatnonzero(spec.clustered[: data.p]), -1]:
        seen = spread if plain else spread[~np.isnan(values[:, spec.lines[j] if j >= 0 else j])]
        offset -= np.log(units.scales[j]) * seen.sum()
    if not plain:
        y = values[:, -1].reshape(-1)[place.places]
        offset += np.nansum(weights * spec.response.family.log_constant(y))
        lacking = ((codes < 0) & spec.clustered[data.p :]).sum(1)
        c, lines = spec.absorbed
        level = np.where(codes[:, c] < 0, -1, lines.start + codes[:, c]) if lines else lacking * 0
        missing = index_missing(values, spec.factor_model.p, place.of(lacking), place.of(level, -1))
    made = blocks.make_rows(values, weights, data.labels[order], variances, False, place)
    return made, missing, float(offset)
