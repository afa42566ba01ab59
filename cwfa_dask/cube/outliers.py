"""How far out each row lies in its group, as tail probabilities."""

from functools import partial

import numpy as np

from cwfa_dask.cube import densities
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.data.matching import Matched
from cwfa_dask.model import student_t
from cwfa_dask.support.arrays import Array


def response_sides(theta: Mixture, rows: Matched, block: densities.Block) -> Array:
    """P(Y ≤ y) and P(Y ≥ y) in each component, (n, 2, G)."""
    assert rows.y is not None
    known = ~np.isnan(rows.y) & densities.predictable(theta, rows)
    seen, response = known[block.row], theta.response
    row, group, cases = block.row[seen], block.group[seen], block.cases.take(seen)
    sides = np.zeros((len(rows.y), 2, theta.G))
    for side, tail in enumerate((response.at_most, response.at_least)):
        chances = tail(rows.y[row], cases) * np.exp(block.log_chance[seen])
        np.add.at(sides[:, side], (row, group), chances)
    sides[~known] = np.nan
    return sides


def response_ranks(theta: Mixture, rows: Matched) -> Array:
    """Where y lies in each component's distribution given x, (n, G): uniform if that is right.

    A discrete y gets a random place within its own probability.
    """
    sides = densities.by_blocks(theta, rows, partial(response_sides, theta))
    place = np.random.default_rng(0).random((len(sides), 1))
    return place * sides[:, 0] + (1 - place) * (1 - sides[:, 1])


def tail_probabilities(theta: Mixture, rows: Matched, memberships: Array) -> Array:
    """Of x and of y given x, (n, 2): those within each group, averaged by the memberships.

    The mixture's own tails would miss a row that lies between two groups' lines.
    """

    def work(part: Matched, block: densities.Block) -> Array:
        pairs = zip(block.givens, theta.df_x, strict=True)
        of_x = [student_t.beyond(given.distance, df, given.observed) for given, df in pairs]
        of_y = np.minimum(2 * response_sides(theta, part, block).min(1), 1)
        return np.stack([np.column_stack(of_x), of_y], 1)

    return np.einsum("nkg,ng->nk", densities.by_blocks(theta, rows, work), memberships).clip(0, 1)
