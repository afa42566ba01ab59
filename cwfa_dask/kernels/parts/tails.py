"""The t distribution's constants, and the step for its degrees of freedom ν."""

import math

from cwfa_dask.kernels import lines as at
from cwfa_dask.kernels.layout import SCALARS, SIZE, TAIL_X, TAIL_Y
from cwfa_dask.kernels.parts.special import log_gamma
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.table import LEAST_DF, MOST_DF, Parts
from cwfa_dask.support.arrays import Array

_MOST_CHANGE = 2.0  # the factor by which ν may change in a step


@inner
def t_constants(df: float, k: float) -> tuple[float, float]:
    """For k dimensions: what t adds to the normal's log-constant, and the constant in SCORE."""
    above, below = log_gamma((df + k) / 2), log_gamma(df / 2)
    return above[0] - below[0] - k / 2 * math.log(df / 2), above[1] - below[1] + 1.0


@inner
def _next_tail(tail: float, k: float, score: float, step_size: float) -> float:
    """1/ν after a step of Fisher's scoring, from the mean SCORE of rows of k dimensions."""
    tail = _bounded(tail)
    df = 1 / tail
    information = (log_gamma(df / 2)[2] - log_gamma((df + k) / 2)[2]) / 4
    information -= k * (df + k + 4) / (2 * df * (df + k) * (df + k + 2))
    if not information > 0.0:
        return tail
    wanted = tail - step_size * tail * tail * score / (2 * information)
    return _bounded(min(max(wanted, tail / _MOST_CHANGE), tail * _MOST_CHANGE))


@inner
def _bounded(tail: float) -> float:
    return min(max(tail, 1 / MOST_DF), 1 / LEAST_DF)


@inner
def update_tails(component: Array, moments: Array, parts: Parts, step_size: float) -> None:
    own, more, rows = component[SCALARS], moments[at.MORE], moments[SCALARS, SIZE]
    of_x = _next_tail(own[TAIL_X], more[at.OBSERVED] / rows, more[at.RISE_X] / rows, step_size)
    of_y = _next_tail(own[TAIL_Y], 1.0, more[at.RISE_Y] / moments[SCALARS, at.RESPONSES], step_size)
    own[TAIL_X], own[TAIL_Y] = of_x if parts.p else 0.0, of_y if parts.linear else 0.0
