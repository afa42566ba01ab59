"""The t distribution's constants, and the step for its degrees of freedom ν."""

import math

from cwfa_dask.kernels.layout import SCALARS, SIZE, TAIL_X, TAIL_Y
from cwfa_dask.kernels.lines import (
    GAP_COUNT,
    MORE,
    OBSERVED,
    RESPONSES,
    RISE_X,
    RISE_Y,
    SCORE_X,
    SCORE_Y,
    SCORES_X,
    WEIGHT_X,
    WILD_COUNT,
)
from cwfa_dask.kernels.parts.special import log_gamma
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import dot
from cwfa_dask.kernels.runtime.simd import LANES, fma, if_less, load, splat, total
from cwfa_dask.kernels.table import LEAST_DF, MOST_DF, NUMERIC_GAPS, Parts
from cwfa_dask.support.arrays import Array

_MOST_CHANGE = 2.0  # the factor by which ν may change in a step
_WILD_X, _WILD_Y = 0.1, -2.5  # a row is far out if its τ_x or its SCORE_Y is below this


@inner
def t_constants(df: float, k: float) -> tuple[float, float]:
    """For k dimensions: what t adds to the normal's log-constant, and the constant in SCORE."""
    above, below = log_gamma((df + k) / 2), log_gamma(df / 2)
    return above[0] - below[0] - k / 2 * math.log(df / 2), above[1] - below[1] + 1.0


@inner
def _next_tail(tail: float, k: float, score: float, stride: float) -> float:
    """1/ν after a step of Fisher's scoring, from the mean SCORE of rows of k dimensions."""
    df = 1 / tail
    information = (log_gamma(df / 2)[2] - log_gamma((df + k) / 2)[2]) / 4
    information -= k * (df + k + 4) / (2 * df * (df + k) * (df + k + 2))
    if not information > 0.0:
        return tail
    wanted = tail - stride * tail * tail * score / (2 * information)
    return _bounded(min(max(wanted, tail / _MOST_CHANGE), tail * _MOST_CHANGE))


@inner
def _bounded(tail: float) -> float:
    return min(max(tail, 1 / MOST_DF), 1 / LEAST_DF)


@inner
def add_tail_sums(share: Array, marks: Array, lines: Array, sums: Array) -> None:
    sums[SCORES_X] += dot(share, lines[SCORE_X])
    sums[GAP_COUNT] += dot(share, marks[NUMERIC_GAPS])
    wild = splat(0.0)
    for i in range(0, share.size, LANES):
        in_y = if_less(load(lines, (SCORE_Y, i)), _WILD_Y, 1.0, 0.0)
        wild = fma(load(share, i), if_less(load(lines, (WEIGHT_X, i)), _WILD_X, 1.0, in_y), wild)
    sums[WILD_COUNT] += total(wild)


@inner
def update_tails(params: Array, moments: Array, parts: Parts, stride: float) -> None:
    together = params.shape[0] if parts.shared_tails else 1
    for first in range(0, params.shape[0], together):
        rows = responses = observed = rise_x = rise_y = 0.0
        for g in range(first, first + together):
            rows += moments[g, SCALARS, SIZE]
            responses += moments[g, SCALARS, RESPONSES]
            observed += moments[g, MORE, OBSERVED]
            rise_x += moments[g, MORE, RISE_X]
            rise_y += moments[g, MORE, RISE_Y]
        own = params[first, SCALARS]
        of_x = _next_tail(_bounded(own[TAIL_X]), observed / rows, rise_x / rows, stride)
        of_y = _next_tail(_bounded(own[TAIL_Y]), 1.0, rise_y / responses, stride)
        for g in range(first, first + together):
            params[g, SCALARS, TAIL_X] = of_x if parts.p else 0.0
            params[g, SCALARS, TAIL_Y] = of_y if parts.linear else 0.0
