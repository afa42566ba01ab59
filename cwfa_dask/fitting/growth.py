"""Where a grid grows, if its winner is on an edge."""

from cwfa_dask.data.metadata import Metadata
from cwfa_dask.fitting.results import Cell
from cwfa_dask.model.options import MAX_GROWTH, Options
from cwfa_dask.model.values import MAX_CELLS, MAX_GRID_VALUE

Grid = tuple[tuple[int, ...], tuple[int, ...]]  # the values of G and of q, rising


def grown(grid: Grid, winner: Cell, metadata: Metadata, options: Options) -> Grid:
    """One value further on each edge that the winner is on, if some model can be fitted there.

    G grows either way and q upward, each by at most MAX_GROWTH beyond what was asked for.
    """

    def can_fit(G: int, q: int) -> bool:
        return any(not metadata.why_skipped(model, G, q) for model in options.models)

    (groups, factors), (_, G, q) = grid, winner
    if groups[-1] == G < min(options.G[-1] + MAX_GROWTH, MAX_GRID_VALUE) and can_fit(G + 1, q):
        groups = (*groups, G + 1)
    if groups[0] == G > max(options.G[0] - MAX_GROWTH, 1) and can_fit(G - 1, q):
        groups = (G - 1, *groups)
    if factors[-1] == q < min(options.q[-1] + MAX_GROWTH, MAX_GRID_VALUE) and can_fit(G, q + 1):
        factors = (*factors, q + 1)
    too_large = len(options.models) * len(groups) * len(factors) > MAX_CELLS
    return grid if too_large else (groups, factors)
