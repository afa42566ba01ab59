"""A small symmetric system in each lane of a vector.

`system` holds the lower triangle row by row, a line for each entry. All work on column i onwards.
"""

import math

from cwfa_dask.kernels.runtime.jit import inlined
from cwfa_dask.kernels.runtime.simd import Vector, fma, if_less, load, splat, sqrt, store
from cwfa_dask.support.arrays import Array


@inlined
def factor_lanes(system: Array, q: int, i: int, least: float) -> Vector:
    """Overwrite with Cholesky's L, its diagonal inverted. Returns 1/|L|.

    A pivot below `least` has lost its digits, and makes all that follows from it NaN.
    """
    product = splat(1.0)
    for k in range(q):
        row = k * (k + 1) // 2
        for m in range(k + 1):
            other, rest = m * (m + 1) // 2, load(system, (row + m, i))
            for r in range(m):
                rest -= load(system, (row + r, i)) * load(system, (other + r, i))
            if m < k:
                store(system, (row + m, i), rest * load(system, (other + m, i)))
            else:
                inverse = 1.0 / sqrt(if_less(rest, least, math.nan, rest))
                store(system, (row + k, i), inverse)
                product *= inverse
    return product


@inlined
def forward_lanes(system: Array, q: int, i: int, right: Array, out: Array) -> Vector:
    """out = L⁻¹ right. Returns its squared length."""
    square = splat(0.0)
    for k in range(q):
        row, rest = k * (k + 1) // 2, load(right, (k, i))
        for m in range(k):
            rest -= load(system, (row + m, i)) * load(out, (m, i))
        rest *= load(system, (row + k, i))
        store(out, (k, i), rest)
        square = fma(rest, rest, square)
    return square


@inlined
def backward_lanes(system: Array, q: int, i: int, right: Array) -> None:
    """Overwrite `right` with L'⁻¹ right."""
    for k in range(q - 1, -1, -1):
        rest = load(right, (k, i))
        for m in range(k + 1, q):
            rest -= load(system, (m * (m + 1) // 2 + k, i)) * load(right, (m, i))
        store(right, (k, i), rest * load(system, (k * (k + 3) // 2, i)))
