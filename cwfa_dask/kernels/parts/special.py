"""The gamma function's logarithm and its derivatives, by Stirling's series."""

import math

from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.kernels.runtime.simd import Vector, fma, log, splat

_ASYMPTOTIC = 16.0  # from here on, the series are exact to working precision
_SHIFT = 8  # and from here on, to 1e-11


@inlined
def _series(inverse: Vector) -> tuple[Vector, Vector]:
    """ln Γ(x) − (x − ½) ln x + x − ln √2π, and ψ(x) − ln x, from 1/x. It may be a number."""
    r = inverse * inverse
    value = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680)))) * inverse
    return value, -0.5 * inverse - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240))))


@inner
def log_gamma(x: float) -> tuple[float, float, float]:
    """ln Γ(x) − ln √2π, and its first two derivatives."""
    product, first, second = 1.0, 0.0, 0.0
    while x < _ASYMPTOTIC:
        product *= x
        first -= 1 / x
        second += 1 / (x * x)
        x += 1.0
    r, log_x, (value, slope) = 1 / (x * x), math.log(x), _series(1 / x)
    second += (1 + 0.5 / x + r * (1 / 6 - r * (1 / 30 - r * (1 / 42 - r / 30)))) / x
    return (x - 0.5) * log_x - x + value - math.log(product), first + log_x + slope, second


@inlined
def log1p(x: Vector) -> Vector:
    rounded = x + 1.0
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@inlined
def log_rising(r: float, y: Vector) -> tuple[Vector, Vector]:
    """ln Γ(r + y) − ln Γ(r) − y ln r, and ψ(r + y) − ψ(r), without cancellation at a large r."""
    ratio, slope = splat(1.0), splat(0.0)
    for k in range(_SHIFT):
        share = y * (1 / (r + k))
        ratio = fma(ratio, share, ratio)
        slope += share / (y + (r + k))
    x = r + _SHIFT
    growth, above, below = log1p(y * (1 / x)), _series(1.0 / (y + x)), _series(1 / x)
    value = (y + (x - 0.5)) * growth + y * (math.log1p(_SHIFT / r) - 1) - log(ratio)
    return value + (above[0] - below[0]), growth + slope + (above[1] - below[1])
