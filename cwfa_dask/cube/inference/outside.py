"""Variables that took no part in a fit, by group: the correction of Bolck, Croon and Hagenaars.

Assigning rows to their likeliest group mixes the groups, which draws their means together. With
D[g, s] the chance that a row of group g is assigned to s, a row assigned to s counts D⁻¹[s, g]
towards group g, which undoes that.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cwfa_dask.cube.inference.wald import equal_across_groups
from cwfa_dask.cube.source import Source
from cwfa_dask.data.categories import coded
from cwfa_dask.data.inputs import as_frame
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import quoted, warn

_MOST_LEVELS = 50


def _corrected_weights(memberships: Array, weights: Array) -> Array:
    assigned = np.eye(memberships.shape[1])[memberships.argmax(1)]
    counts = (memberships.T * weights) @ assigned
    if np.linalg.matrix_rank(counts) < len(counts):
        raise InputError(
            "Some group is the likeliest of no row, so the errors of classification cannot be "
            "undone. Relate a fit with fewer groups."
        )
    return np.asarray(assigned @ np.linalg.inv(counts / counts.sum(1, keepdims=True)))


def _columns(name: str, series: pd.Series) -> tuple[list[str], Array]:
    """A numeric variable as it is, or the indicators of a category's levels. NaN is missing."""
    if series.dtype.kind in "iuf":
        values = series.to_numpy(float, na_value=np.nan)
        if np.isinf(values).any():
            raise InputError(
                f"Column {name!r} has infinite values. Correct them, or make them NaN."
            )
        return [name], values[:, None]
    codes, levels = coded(f"Column {name!r}", series, np.ones(len(series), bool))
    if len(levels) > _MOST_LEVELS:
        warn(
            f"Column {name!r} is left out: it is not numeric, and has {len(levels):,} different "
            f"values. Make it a number, or merge its values into at most {_MOST_LEVELS} levels."
        )
        levels = []
    indicators = np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(len(levels)))
    return [f"{name}={level}" for level in levels], indicators


def relate(source: Source, memberships: Array, frame: Any) -> pd.DataFrame:
    """See `Fit.relate`."""
    data, groups = source.training(), source.groups(memberships.shape[1])
    table, used = as_frame(frame), data.weights > 0
    if len(table) != len(used):
        raise InputError(
            f"The outside variables have {len(table):,} rows, and the search had {len(used):,}. "
            "Give one row for each row of the search, in its order, with NaN where unknown."
        )
    if inside := [n for n in table if n in {*source.covariates, *source.levels, source.response}]:
        warn(
            f"{quoted(inside)} took part in the fit. The correction is for variables that did not, "
            "so its means and tests of these are biased."
        )
    weights, (unit, _, copies) = data.unit_shares[used], data.units
    shares = _corrected_weights(memberships[used], weights) * weights[:, None]
    # Sums over the independent units. A row of frequency w is w units, each with 1/w of its sum.
    scales = np.ones(len(weights)) if data.survey else copies[unit[used]] ** -0.5
    units = sparse.csr_array((scales, (unit[used], np.arange(len(weights)))))
    rows = []
    for name, series in table[used].items():
        names, values = _columns(str(name), series)
        own = shares * np.isfinite(values).all(1, keepdims=True)
        own = own / np.where(own.sum(0) > 0, own.sum(0), np.nan)
        values = np.nan_to_num(values)
        origin = values[np.abs(np.nan_to_num(own)).sum(1).argmax()]  # a constant stays exact
        means = own.T @ (values - origin) + origin
        influences = units @ (own[:, :, None] * (values[:, None] - means)).reshape(len(own), -1)
        covariance = influences.T @ influences
        p_value = equal_across_groups(means, covariance)[2]
        errors = np.sqrt(covariance.diagonal()).reshape(means.shape)
        rows += [
            (variable, group, means[g, j], errors[g, j], p_value)
            for j, variable in enumerate(names)
            for g, group in enumerate(groups)
        ]
    columns = ["variable", "group", "estimate", "se", "p_value"]
    return pd.DataFrame(rows, columns=columns).set_index(columns[:2])
