"""How far out each row lies in its group, as tail probabilities."""

import numpy as np

from cwfa_dask.cube import bells, densities
from cwfa_dask.cube.parameters import Parameters
from cwfa_dask.cube.responses import RESPONSES
from cwfa_dask.data.matching import Matched
from cwfa_dask.support.arrays import Array


def _of_x(theta: Parameters, block: densities.Block) -> Array:
    pairs = zip(block.givens, theta.df_x, strict=True)
    return np.column_stack([bells.beyond(own.distance, df, own.observed) for own, df in pairs])


def _of_y(theta: Parameters, y: Array, block: densities.Block) -> Array:
    seen, response = ~np.isnan(y)[block.row], RESPONSES[theta.family]
    sides = np.zeros((2, *block.terms.shape))
    for side, tail in zip(sides, (response.at_most, response.at_least), strict=True):
        values = tail(y[block.row[seen]], block.cases.take(seen)) * np.exp(block.log_chance[seen])
        np.add.at(side, (block.row[seen], block.group[seen]), values)
    return np.where(np.isnan(y)[:, None], np.nan, np.minimum(2 * sides.min(0), 1))


def tail_probabilities(theta: Parameters, rows: Matched, memberships: Array) -> Array:
    """Of x and of y given x, (n, 2): those within each group, averaged by the memberships.

    The mixture's own tails would miss a row that lies between two groups' lines.
    """

    def work(part: Matched, block: densities.Block) -> Array:
        assert part.y is not None
        return np.stack([_of_x(theta, block), _of_y(theta, part.y, block)], 1)

    return np.einsum("nkg,ng->nk", densities.by_blocks(theta, rows, work), memberships).clip(0, 1)
