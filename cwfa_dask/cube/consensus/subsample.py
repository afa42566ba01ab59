"""The rows on which a consensus is formed: a bounded number, so that its cost stays linear."""

from typing import NamedTuple

import numpy as np

from cwfa_dask.cube import densities
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.cube.sampling import simulate
from cwfa_dask.cube.schema import sample_size
from cwfa_dask.cube.source import Source, rows_of
from cwfa_dask.data.extremes import find_extremes
from cwfa_dask.data.matching import Matched
from cwfa_dask.support.arrays import Array

_MOST_ROWS = 4000
_RARE = 25  # units of each of the best fit's groups that a subsample is sure to hold
_FEWEST_SIMULATED = 500


class Subsample(NamedTuple):
    """A *unit* is a subject, or without subjects a row."""

    rows: Matched
    y: Array  # NaN in the rows that a regression does not use
    weights: Array  # how many rows of the table each stands for
    copies: Array  # how many observations the row itself is
    labels: Array  # a known class, or -1


def _drawn(groups: Array, share: float, rng: np.random.Generator) -> Array:
    """Units from each group in proportion: how many each stands for, or 0."""
    factors = np.zeros(len(groups))
    for own in (np.flatnonzero(groups == g) for g in np.unique(groups)):
        chosen = rng.permutation(own)[: max(int(share * len(own)), _RARE)]
        factors[chosen] = len(own) / len(chosen)
    return factors


def _simulated(source: Source, best: Mixture, rng: np.random.Generator) -> Subsample:
    """What the model takes as given is uniform over its range, and the exposure is one."""
    model, total = best.specification, source.about["n"]
    n = int(np.clip(total, _FEWEST_SIMULATED, _MOST_ROWS))
    low, high = (0.0, 1.0) if best.ranges is None else best.ranges[:-1].T
    subject = (np.arange(n) * sample_size(source.about) // total).astype(int)
    X, codes = rng.uniform(low, high, (n, model.p)), rng.random((n, len(model.levels)))
    roles = np.zeros(n) if model.exposure else None, subject if model.subjects else None
    rows, groups = simulate(
        best, n, rng, Matched(X, (codes * model.levels).astype(int), None, *roles)
    )
    y, labels = (
        np.asarray(rows.y, float),
        np.where(groups < len(source.about["classes"]), groups, -1),
    )
    return Subsample(rows._replace(y=y), y, np.full(n, total / n), np.ones(n), labels)


def subsample_of(source: Source, best: Mixture) -> Subsample:
    """Whole units of the search, or if the cube has no rows, some simulated from its best fit."""
    rng = np.random.default_rng(0)
    if not source.has_rows:
        return _simulated(source, best, rng)
    data = source.training()
    data = data.take(np.flatnonzero(data.weights > 0))
    factors = np.ones(len(data.weights))
    if len(factors) > _MOST_ROWS:
        groups = densities.memberships(best, rows_of(data), data.labels).argmax(1)
        _, first, unit = np.unique(data.units[0], return_index=True, return_inverse=True)
        factors = _drawn(groups[first], _MOST_ROWS / len(factors), rng)[unit]
        data, factors = data.take(np.flatnonzero(factors)), factors[factors > 0]
    rows = rows_of(data)
    y = np.where(densities.answered(best, rows), data.columns[-1], np.nan)
    if best.specification.heavy:  # the search withstood extreme values, and so must what follows
        with_tails = slice(data.p + best.response.linear)
        for found in find_extremes(data.names[with_tails], data.columns[with_tails], factors > 0):
            y[found.rows] = np.nan
    copies = np.ones(len(y)) if source.survey else data.weights
    return Subsample(rows, y, data.weights * factors, copies, data.labels)
