"""What the passes over narrow rows share: fetching a block, its products, merging the chunks."""

from cwfa_dask.kernels.runtime import simd
from cwfa_dask.kernels.runtime.jit import Kernel, inlined, inner
from cwfa_dask.kernels.runtime.linalg import add_scaled, copy
from cwfa_dask.kernels.runtime.strips import Strip, fill
from cwfa_dask.support.arrays import Array

_LEAST_SINGLE_SHARE = 1e-16
_TILE_LINES = simd.LANES // 2  # narrow vectors have only 16 registers, in which the sums must stay


@inner
def fetch_block(values: Array, block: Array) -> None:
    for j in range(values.shape[0]):
        copy(block[j, : values.shape[1]], values[j])


def _in_tiles(multiply_add: Kernel, add_up: Kernel) -> Kernel:
    @inlined
    def add_multiple(a: Strip, scale: simd.Vector, b: Strip) -> Strip:
        return (
            multiply_add(scale, b[0], a[0]),
            multiply_add(scale, b[1], a[1]),
            multiply_add(scale, b[2], a[2]),
            multiply_add(scale, b[3], a[3]),
        )

    @inner
    def add_products(lines: Array, d: int, n: int, scatter: Array, following: Array) -> None:
        ahead, last = 0, following.size - simd.LANES
        for b in range(0, d, 4):  # these four lines stay in the nearest cache
            for a in range(b, d, _TILE_LINES):
                s0 = s1 = s2 = s3 = fill(0.0)
                for i in range(0, n, simd.LANES):
                    ahead = min(ahead + simd.LANES, last)
                    simd.prefetch(following, ahead)
                    others = (
                        simd.load(lines, (b, i)),
                        simd.load(lines, (b + 1, i)),
                        simd.load(lines, (b + 2, i)),
                        simd.load(lines, (b + 3, i)),
                    )
                    s0 = add_multiple(s0, simd.load(lines, (a, i)), others)
                    s1 = add_multiple(s1, simd.load(lines, (a + 1, i)), others)
                    if _TILE_LINES > 2:
                        s2 = add_multiple(s2, simd.load(lines, (a + 2, i)), others)
                        s3 = add_multiple(s3, simd.load(lines, (a + 3, i)), others)
                add_up(scatter, (a, b), s0)
                add_up(scatter, (a + 1, b), s1)
                if _TILE_LINES > 2:
                    add_up(scatter, (a + 2, b), s2)
                    add_up(scatter, (a + 3, b), s3)

    return add_products


_in_doubles = _in_tiles(simd.fma, simd.add_totals)
_in_singles = _in_tiles(simd.fma_singles, simd.add_totals_of_singles)


@inlined
def root_of(share: simd.Vector, single: bool) -> simd.Vector:
    """What a row's line is multiplied by. In single precision a tiny one would be slow."""
    return simd.sqrt(simd.if_less(share, _LEAST_SINGLE_SHARE * single, 0.0, share))


@inner
def add_scatter(
    lines: Array, d: int, n: int, single: bool, scatter: Array, following: Array
) -> None:
    """Add the products of the first d lines to the lower triangle, in register tiles.

    If `single`, they are lines of singles. Memory is idle meanwhile, so the following block is
    fetched from it.
    """
    if single:
        _in_singles(lines, d, n // 2, scatter, following)
    else:
        _in_doubles(lines, d, n, scatter, following)


@inlined
def to_singles(lines: Array, n: int) -> None:
    for j in range(lines.shape[0]):
        for i in range(0, n, 2 * simd.LANES):
            simd.store(
                lines,
                (j, i // 2),
                simd.as_singles(simd.load(lines, (j, i)), simd.load(lines, (j, i + simd.LANES))),
            )


@inlined
def centre(block: Array, n: int, means: Array, single: bool, lines: Array) -> None:
    """Fill the lines before that of the rows' roots with the centred rows times those."""
    d = block.shape[0]
    for j in range(d):
        mean = means[j]
        for i in range(0, n, 2 * simd.LANES):
            low = (simd.load(block, (j, i)) - mean) * simd.load(lines, (d, i))
            high = (simd.load(block, (j, i + simd.LANES)) - mean) * simd.load(
                lines, (d, i + simd.LANES)
            )
            if single:
                simd.store(lines, (j, i // 2), simd.as_singles(low, high))
            else:
                simd.store(lines, (j, i), low)
                simd.store(lines, (j, i + simd.LANES), high)
    if single:
        to_singles(lines[d : d + 1], n)


@inner
def merge(sums: Array) -> None:
    """Add the other chunks' sums to the first's, in order."""
    for chunk in range(1, sums.shape[0]):
        add_scaled(sums[0], 1.0, sums[chunk])
