"""The t distribution's constants, and the step for its degrees of freedom ν."""

import math

from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.table import LEAST_DF, MOST_DF

_ASYMPTOTIC = 16.0  # from here on, the series are exact to working precision
_MOST_CHANGE = 2.0  # the factor by which ν may change in a step


@inner
def _gamma_family(x: float) -> tuple[float, float, float]:
    """ln Γ(x), less a constant, and its first two derivatives."""
    product, first, second = 1.0, 0.0, 0.0
    while x < _ASYMPTOTIC:
        product *= x
        first -= 1 / x
        second += 1 / (x * x)
        x += 1.0
    r, log = 1 / (x * x), math.log(x)
    value = (x - 0.5) * log - x + (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r / 1680))) / x
    first += log - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))
    second += (1 + 0.5 / x + r * (1 / 6 - r * (1 / 30 - r * (1 / 42 - r / 30)))) / x
    return value - math.log(product), first, second


@inner
def t_constants(df: float, k: float) -> tuple[float, float]:
    """For k dimensions: what t adds to the normal's log-constant, and the constant in SCORE."""
    above, below = _gamma_family((df + k) / 2), _gamma_family(df / 2)
    return above[0] - below[0] - k / 2 * math.log(df / 2), above[1] - below[1] + 1.0


@inner
def tail_step(tail: float, k: float, score: float) -> float:
    """Fisher's scoring step for `tail`, 1/ν, from the mean SCORE of rows of k dimensions."""
    df = 1 / tail
    information = (_gamma_family(df / 2)[2] - _gamma_family((df + k) / 2)[2]) / 4
    information -= k * (df + k + 4) / (2 * df * (df + k) * (df + k + 2))
    if not information > 0.0:
        return 0.0
    wanted = tail - tail * tail * score / (2 * information)
    return bounded(min(max(wanted, tail / _MOST_CHANGE), tail * _MOST_CHANGE)) - tail


@inner
def bounded(tail: float) -> float:
    return min(max(tail, 1 / MOST_DF), 1 / LEAST_DF)
