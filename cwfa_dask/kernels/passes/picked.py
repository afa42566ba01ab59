"""Products with some of a wide table's rows. Most rows belong to one group alone.

`picked` lists the rows. Rows without weight fill it up to a multiple of ROWS_AT_ONCE.
"""

from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.kernels.runtime.simd import LANES, Vector, fma, load, store, total
from cwfa_dask.kernels.runtime.strips import Strip, add_multiple, fill
from cwfa_dask.support.arrays import Array

ROWS_AT_ONCE = 8


@inner
def pick(weights: Array, least: float, picked: Array) -> tuple[int, int]:
    """List the places of weight above `least`. Returns their number, and the list's length."""
    count = 0
    for i in range(weights.size):
        if weights[i] > least:
            picked[count] = i
            count += 1
    length = (count + ROWS_AT_ONCE - 1) // ROWS_AT_ONCE * ROWS_AT_ONCE
    for a in range(count, length):
        picked[a] = 0
    return count, length


@inlined
def _four(rows: Array, picked: Array, a: int) -> tuple[Array, Array, Array, Array]:
    return rows[picked[a]], rows[picked[a + 1]], rows[picked[a + 2]], rows[picked[a + 3]]


@inlined
def _loads(four: tuple[Array, Array, Array, Array], j: int) -> Strip:
    return load(four[0], j), load(four[1], j), load(four[2], j), load(four[3], j)


@inlined
def _weighted(sums: Vector, weights: Array, a: int, x: Strip) -> Vector:
    return fma(
        weights[a + 3],
        x[3],
        fma(weights[a + 2], x[2], fma(weights[a + 1], x[1], fma(weights[a], x[0], sums))),
    )


@inlined
def _squared(x: Strip) -> Strip:
    return x[0] * x[0], x[1] * x[1], x[2] * x[2], x[3] * x[3]


@inner
def add_rows(rows: Array, picked: Array, weights: Array, out: Array, squares: Array) -> None:
    """out[k] += Σ_a weights[k, a] row_a. `squares` gains Σ_a weights[0, a] row_a²."""
    for a in range(0, picked.size, ROWS_AT_ONCE):
        first, second = _four(rows, picked, a), _four(rows, picked, a + 4)
        for j in range(0, rows.shape[1], LANES):
            low, high = _loads(first, j), _loads(second, j)
            for k in range(weights.shape[0]):
                sums = _weighted(load(out, (k, j)), weights[k], a, low)
                store(out, (k, j), _weighted(sums, weights[k], a + 4, high))
            if squares.size:
                sums = _weighted(load(squares, j), weights[0], a, _squared(low))
                store(squares, j, _weighted(sums, weights[0], a + 4, _squared(high)))


@inner
def project_rows(rows: Array, picked: Array, direction: Array, out: Array) -> None:
    for a in range(0, picked.size, 4):
        four, sums = _four(rows, picked, a), fill(0.0)
        for j in range(0, rows.shape[1], LANES):
            sums = add_multiple(sums, load(direction, j), _loads(four, j))
        out[a], out[a + 1], out[a + 2], out[a + 3] = (
            total(sums[0]),
            total(sums[1]),
            total(sums[2]),
            total(sums[3]),
        )
