"""Four vectors worked on at once, which hides the latency of a multiply-add."""

from cwfa_dask.kernels.runtime.jit import inlined
from cwfa_dask.kernels.runtime.simd import LANES, Vector, fma, load, splat, store
from cwfa_dask.support.arrays import Array

Strip = tuple[Vector, Vector, Vector, Vector]


@inlined
def load_strip(rows: Array, j: int, i: int) -> Strip:
    return (
        load(rows, (j, i)),
        load(rows, (j, i + LANES)),
        load(rows, (j, i + 2 * LANES)),
        load(rows, (j, i + 3 * LANES)),
    )


@inlined
def store_strip(rows: Array, j: int, i: int, a: Strip) -> None:
    store(rows, (j, i), a[0])
    store(rows, (j, i + LANES), a[1])
    store(rows, (j, i + 2 * LANES), a[2])
    store(rows, (j, i + 3 * LANES), a[3])


@inlined
def fill(value: float) -> Strip:
    return splat(value), splat(value), splat(value), splat(value)


@inlined
def add_multiple(a: Strip, scale: float | Vector, b: Strip) -> Strip:
    return (
        fma(scale, b[0], a[0]),
        fma(scale, b[1], a[1]),
        fma(scale, b[2], a[2]),
        fma(scale, b[3], a[3]),
    )


@inlined
def add_squares(a: Strip, b: Strip) -> Strip:
    return (
        fma(b[0], b[0], a[0]),
        fma(b[1], b[1], a[1]),
        fma(b[2], b[2], a[2]),
        fma(b[3], b[3], a[3]),
    )
