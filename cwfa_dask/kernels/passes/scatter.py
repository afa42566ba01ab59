"""What the passes over narrow rows share: fetching a block, its products, merging the chunks."""

from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import add_scaled, copy
from cwfa_dask.kernels.runtime.simd import LANES, add_totals, load, prefetch
from cwfa_dask.kernels.runtime.strips import add_multiple, fill
from cwfa_dask.support.arrays import Array


@inner
def fetch_block(values: Array, block: Array) -> None:
    for j in range(values.shape[0]):
        copy(block[j, : values.shape[1]], values[j])


@inner
def add_scatter(lines: Array, d: int, n: int, scatter: Array, following: Array) -> None:
    """Add the products of the first d lines to the lower triangle, in 4 × 4 register tiles.

    Memory is idle meanwhile, so the following block is fetched from it.
    """
    ahead, last = 0, following.size - LANES
    for a in range(0, d, 4):
        for b in range(0, a + 1, 4):
            s0 = s1 = s2 = s3 = fill(0.0)
            for i in range(0, n, LANES):
                ahead = min(ahead + LANES, last)
                prefetch(following, ahead)
                others = (
                    load(lines, (b, i)),
                    load(lines, (b + 1, i)),
                    load(lines, (b + 2, i)),
                    load(lines, (b + 3, i)),
                )
                s0 = add_multiple(s0, load(lines, (a, i)), others)
                s1 = add_multiple(s1, load(lines, (a + 1, i)), others)
                s2 = add_multiple(s2, load(lines, (a + 2, i)), others)
                s3 = add_multiple(s3, load(lines, (a + 3, i)), others)
            add_totals(scatter, (a, b), s0)
            add_totals(scatter, (a + 1, b), s1)
            add_totals(scatter, (a + 2, b), s2)
            add_totals(scatter, (a + 3, b), s3)


@inner
def merge(sums: Array) -> None:
    """Add the other chunks' sums to the first's, in order."""
    for chunk in range(1, sums.shape[0]):
        add_scaled(sums[0], 1.0, sums[chunk])
