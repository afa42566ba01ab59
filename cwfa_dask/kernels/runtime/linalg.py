"""Small dense algebra on zero-padded vectors, without BLAS, whose results vary with its threads."""

import math

from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.kernels.runtime.simd import LANES, fma, load, splat, store, total
from cwfa_dask.kernels.runtime.strips import add_multiple, fill, load_strip, store_strip
from cwfa_dask.support.arrays import Array


@inlined
def dot(a: Array, b: Array) -> float:
    sums = splat(0.0)
    for i in range(0, a.size, LANES):
        sums = fma(load(a, i), load(b, i), sums)
    return total(sums)


@inlined
def add_scaled(out: Array, scale: float, a: Array) -> None:
    for i in range(0, out.size, LANES):
        store(out, i, fma(scale, load(a, i), load(out, i)))


@inlined
def set_scaled(out: Array, scale: float, a: Array) -> None:
    for i in range(0, out.size, LANES):
        store(out, i, scale * load(a, i))


@inlined
def set_product(out: Array, a: Array, b: Array) -> None:
    for i in range(0, out.size, LANES):
        store(out, i, load(a, i) * load(b, i))


@inlined
def copy(out: Array, a: Array) -> None:
    """Copy between contiguous arrays of one shape."""
    for i in range(0, out.size, LANES):
        store(out, i, load(a, i))


@inlined
def clear(out: Array) -> None:
    for i in range(0, out.size, LANES):
        store(out, i, splat(0.0))


@inlined
def set_all(out: Array, value: float) -> None:
    for i in range(0, out.size, LANES):
        store(out, i, splat(value))


@inlined
def sum_of(a: Array) -> float:
    sums = splat(0.0)
    for i in range(0, a.size, LANES):
        sums += load(a, i)
    return total(sums)


@inner
def combine(out: Array, weights: Array, rows: Array) -> None:
    """out = Σ_j weights[j] rows[j]: a product with `rows`, where that is symmetric."""
    n, whole = rows.shape[0], out.size - out.size % (4 * LANES)
    for i in range(0, whole, 4 * LANES):  # four sums at once hide the latency of each
        strip = fill(0.0)
        for j in range(n):
            strip = add_multiple(strip, weights[j], load_strip(rows, j, i))
        for k, sums in enumerate(strip):
            store(out, i + k * LANES, sums)
    for i in range(whole, out.size, LANES):
        even = splat(0.0)
        odd = weights[n - 1] * load(rows, (n - 1, i)) if n % 2 else even
        for j in range(0, n - 1, 2):
            even = fma(weights[j], load(rows, (j, i)), even)
            odd = fma(weights[j + 1], load(rows, (j + 1, i)), odd)
        store(out, i, even + odd)


@inner
def orthonormalise(rows: Array) -> None:
    for k in range(rows.shape[0]):
        for _ in range(2):  # once is not enough beside a Heywood case
            for m in range(k):
                add_scaled(rows[k], -dot(rows[k], rows[m]), rows[m])
        set_scaled(rows[k], 1.0 / math.sqrt(dot(rows[k], rows[k])), rows[k])


@inner
def upper_factor(matrix: Array, least: float) -> bool:
    """Overwrite the upper triangle with R, where R'R = matrix, and any further column c with R'⁻¹c.

    False if a variable keeps less than the share `least` of its variance, given those before it.
    """
    for j in range(matrix.shape[0]):
        variance = matrix[j, j]
        first = j - j % LANES
        while first + 4 * LANES <= matrix.shape[1]:  # four sums at once hide the latency of each
            strip = load_strip(matrix, j, first)
            for k in range(j):
                strip = add_multiple(strip, -matrix[k, j], load_strip(matrix, k, first))
            store_strip(matrix, j, first, strip)
            first += 4 * LANES
        for i in range(first, matrix.shape[1], LANES):
            rest = load(matrix, (j, i))
            for k in range(j):
                rest = fma(-matrix[k, j], load(matrix, (k, i)), rest)
            store(matrix, (j, i), rest)
        if not matrix[j, j] > least * variance:
            return False
        set_scaled(matrix[j], 1.0 / math.sqrt(matrix[j, j]), matrix[j])
    return True


@inner
def cholesky(matrix: Array, least: float) -> bool:
    """`upper_factor`, with zeros below it."""
    if not upper_factor(matrix, least):
        return False
    for j in range(matrix.shape[0]):
        for i in range(j):
            matrix[j, i] = 0.0
    return True


@inner
def solve(factor: Array, b: Array) -> None:
    """Overwrite b with (R'R)⁻¹ b, for R from `cholesky`."""
    n = factor.shape[0]
    for j in range(n):
        value = b[j] / factor[j, j]
        add_scaled(b, -value, factor[j])
        b[j] = value
    for j in range(n - 1, -1, -1):
        value = b[j]
        b[j] = 0.0
        b[j] = (value - dot(factor[j], b)) / factor[j, j]


@inlined
def _rotate(a: Array, b: Array, cos: float, sin: float) -> None:
    for i in range(0, a.size, LANES):
        first, second = load(a, i), load(b, i)
        store(a, i, cos * first - sin * second)
        store(b, i, sin * first + cos * second)


@inner
def diagonalise(basis: Array, images: Array) -> None:
    """Rotate an orthonormal basis and its images under a symmetric matrix to Ritz vectors."""
    for _ in range(10):
        rotated = False
        for a in range(1, basis.shape[0]):
            for b in range(a):
                first, second = dot(basis[a], images[a]), dot(basis[b], images[b])
                # The image of the smaller direction carries the smaller rounding error.
                off = dot(basis[a], images[b]) if first > second else dot(basis[b], images[a])
                if off * off > 1e-16 * first * second:
                    ratio = (second - first) / (2.0 * off)
                    tan = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1.0 + ratio * ratio))
                    cos = 1.0 / math.sqrt(1.0 + tan * tan)
                    _rotate(basis[a], basis[b], cos, tan * cos)
                    _rotate(images[a], images[b], cos, tan * cos)
                    rotated = True
        if not rotated:
            break
