"""Projections of a block of rows on a few lines, a tile of columns at a time.

So a block is read once, however many columns it has and however many lines there are.
"""

from cwfa_dask.kernels.lines import TILE
from cwfa_dask.kernels.runtime import strips
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import copy
from cwfa_dask.kernels.runtime.simd import LANES
from cwfa_dask.support.arrays import Array


@inner
def fetch_tile(values: Array, first: int, tile: Array) -> int:
    """Copy and count up to TILE regressors from the `first`."""
    count = min(values.shape[0] - 1 - first, TILE)
    for j in range(count):
        copy(tile[j, : values.shape[1]], values[first + j])
    return count


@inner
def add_projections(tile: Array, n: int, first: int, directions: Array, out: Array) -> None:
    """out[k] += Σ_j directions[k, first + j] tile[j]. Two at a time share their loads."""
    for i in range(0, n, 4 * LANES):
        for k in range(0, directions.shape[0], 2):
            other = min(k + 1, directions.shape[0] - 1)
            sums, others = strips.load_strip(out, k, i), strips.load_strip(out, other, i)
            one, two = directions[k, first:], directions[other, first:]
            for j in range(tile.shape[0]):
                x = strips.load_strip(tile, j, i)
                sums = strips.add_multiple(sums, one[j], x)
                others = strips.add_multiple(others, two[j], x)
            strips.store_strip(out, k, i, sums)
            strips.store_strip(out, other, i, others)


@inner
def add_distances(tile: Array, n: int, means: Array, roots: Array, out: Array) -> None:
    """out[0] += Σ_j (roots[j] (tile[j] − means[j]))²"""
    for i in range(0, n, 4 * LANES):
        sums = strips.load_strip(out, 0, i)
        for j in range(tile.shape[0]):
            scaled = strips.add_multiple(
                strips.fill(roots[j] * means[j]), -roots[j], strips.load_strip(tile, j, i)
            )
            sums = strips.add_squares(sums, scaled)
        strips.store_strip(out, 0, i, sums)
