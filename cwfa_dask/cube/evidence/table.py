"""The rows on which the evidence is weighed: a bounded number, in an order of their own."""

from typing import Any, NamedTuple

import numpy as np

from cwfa_dask.cube import densities
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.cube.source import Source, rows_of
from cwfa_dask.data.matching import Matched
from cwfa_dask.model.peaks import valley
from cwfa_dask.model.ranks import Ranks, ranks_of, row_keys
from cwfa_dask.support.arrays import Array

_MOST_ROWS = 5000
_RARE = 100  # rows of each group that a sample is sure to hold


class RankedColumn(NamedTuple):
    name: str
    ranks: Ranks
    filled: Array  # with the fit's expectation in place of a missing value
    ends: Array  # (2, n) of the interval that each value stands for, in the same units
    valley: float  # see `model.peaks`
    position: int = -1  # among the numeric covariates, or among the categories
    is_category: bool = False
    clustered: bool = False


class RankedTable(NamedTuple):
    rows: Matched
    weights: Array  # they add up to the size of the sample
    stands_for: float  # rows of the search for each of the sample
    unit: Array  # each row's subject, or its own number; rising
    columns: list[RankedColumn]  # the categories, and then the numeric covariates
    response: RankedColumn

    @property
    def first(self) -> Array:
        """Flag each unit's first row. A subject's covariates count once."""
        return np.diff(self.unit, prepend=-1) > 0

    @property
    def numeric(self) -> list[RankedColumn]:
        """The columns of the factor model."""
        return [column for column in self.columns if column.clustered and not column.is_category]

    @property
    def has_subjects(self) -> bool:
        return not self.first.all()


def _sample(rows: Matched, weights: Array, theta: Mixture) -> tuple[Array, Array, Array]:
    """Whole units, systematically from each group: their rows, weights and numbers."""
    keys = row_keys(np.column_stack([rows.X, rows.codes, np.asarray(rows.y)]))[:, 0]
    used = np.flatnonzero(weights > 0)
    used = used[np.argsort(keys[used], kind="stable")]
    _, firsts, unit = np.unique(used if rows.subject is None else rows.subject[used], True, True)
    unit, firsts = np.argsort(np.argsort(firsts))[unit], used[np.sort(firsts)]
    factors = np.ones(len(firsts))
    if len(used) > _MOST_ROWS:
        groups = densities.memberships(theta, rows)[firsts].argmax(1)
        for own in (np.flatnonzero(groups == g) for g in np.unique(groups)):
            sizes = weights[firsts[own]]
            share = sizes.sum() / weights[firsts].sum()
            count = max(_MOST_ROWS * len(firsts) / len(used) * share, _RARE)
            if count < len(own):
                drawn = np.diff(np.floor(np.cumsum(sizes) * count / sizes.sum() + 0.5), prepend=0)
                factors[own] = drawn * sizes.sum() / count / sizes
    order = np.argsort(unit, kind="stable")
    order = order[factors[unit[order]] > 0]
    return used[order], factors[unit[order]], np.unique(unit[order], return_inverse=True)[1]


def table_of(source: Source, theta: Mixture) -> RankedTable:
    data = source.training()
    rows = rows_of(data)
    chosen, factors, unit = _sample(rows, data.weights, theta)
    rows, weights = densities.some_rows(rows, chosen), data.weights[chosen] * factors
    stands_for = float(weights.sum() / data.weights[chosen].sum())
    weights, whole, p = weights / stands_for, densities.filled(theta, rows), data.p
    codes, clustered = np.where(rows.codes < 0, np.nan, rows.codes), theta.specification.clustered

    def column(name: str, values: Array, filled: Array, *role: Any) -> RankedColumn:
        ranks = ranks_of(values, weights)
        ends = np.concatenate([[-np.inf], ranks.edges, [np.inf]])[ranks.codes.clip(0) + np.c_[:2]]
        return RankedColumn(name, ranks, np.nan_to_num(filled), ends, valley(ranks), *role)

    columns = [
        column(name, codes[:, c], whole.codes[:, c], c, True, clustered[p + c])
        for c, name in enumerate(source.levels)
    ] + [
        column(name, rows.X[:, j], whole.X[:, j], j, False, clustered[j])
        for j, name in enumerate(source.covariates)
    ]
    y = np.asarray(rows.y, float)
    response = column(source.response, y, np.where(np.isnan(y), np.nanmin(y), y))
    if not (theta.response.continuous or theta.response.two_outcomes):
        ends = np.where(np.isinf(response.ends), response.ends, response.filled + np.c_[:2] - 0.5)
        response = response._replace(ends=ends)
    varied = [column for column in columns if len(column.ranks.values) > 1]
    return RankedTable(rows, weights, stands_for, unit, varied, response)
