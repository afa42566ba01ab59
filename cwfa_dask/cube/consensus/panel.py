"""The rows on which a consensus is formed: a bounded number, so that its cost stays linear."""

from typing import NamedTuple

import numpy as np

from cwfa_dask.cube import densities
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.cube.sampling import simulate
from cwfa_dask.cube.source import Source, rows_of
from cwfa_dask.data.matching import Matched
from cwfa_dask.support.arrays import Array

_MOST_ROWS = 4000
_RARE = 25  # rows of each of the best fit's groups that a subsample is sure to hold
_FEWEST_SIMULATED = 500


class Panel(NamedTuple):
    rows: Matched
    y: Array
    weights: Array  # how many rows of the table each stands for
    copies: Array  # how many of those are the row itself
    labels: Array  # a known class, or -1


def _subsample(groups: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Rows from each group in proportion, and how many rows each stands for."""
    sizes = np.bincount(groups)
    counts = np.minimum(sizes, np.maximum(sizes * _MOST_ROWS // len(groups), _RARE))
    chosen = np.concatenate(
        [rng.permutation(np.flatnonzero(groups == g))[:count] for g, count in enumerate(counts)]
    )
    return chosen, sizes[groups[chosen]] / counts[groups[chosen]]


def panel_of(source: Source, best: Mixture) -> Panel:
    """Rows of the search, or if the cube has none, rows simulated from its best fit."""
    rng = np.random.default_rng(0)
    if not source.has_rows:
        n = int(np.clip(source.about["n"], _FEWEST_SIMULATED, _MOST_ROWS))
        rows, groups = simulate(best, n, rng)
        y, weights = np.asarray(rows.y, float), np.full(n, source.about["n"] / n)
        labels = np.where(groups < len(source.about["classes"]), groups, -1)
        return Panel(rows._replace(y=y), y, weights, weights, labels)
    data = source.training()
    rows, chosen, shares = rows_of(data), np.flatnonzero(data.weights > 0), np.ones(1)
    if len(chosen) > _MOST_ROWS:
        groups = densities.memberships(best, rows, data.labels).argmax(1)
        some, shares = _subsample(groups[chosen], rng)
        chosen = chosen[some]
    weights, y = data.weights[chosen], data.columns[-1][chosen]
    return Panel(
        densities.some_rows(rows, chosen), y, weights * shares, weights, data.labels[chosen]
    )
