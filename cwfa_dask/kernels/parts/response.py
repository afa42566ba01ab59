"""The response given η: normal, t, Bernoulli or Poisson. Poisson's ln y! is left to the caller."""

import math
from typing import NamedTuple

from cwfa_dask.kernels.layout import MEAN, SCALARS, SLOPE, TAIL_Y, VARIANCE
from cwfa_dask.kernels.lines import (
    CONSTANTS,
    DIGAMMA_Y,
    ERROR,
    ETA,
    OF_Y,
    OFFSETS,
    PULL,
    SCORE_Y,
    SHIFT,
    SHRINK,
    SLOPES,
    SMOOTHING,
    SPREAD,
    SQUARE,
    WEIGHT_Y,
)
from cwfa_dask.kernels.parts.covariates import LOG_2PI
from cwfa_dask.kernels.parts.tails import t_constants
from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.kernels.runtime.linalg import copy, dot
from cwfa_dask.kernels.runtime.simd import (
    LANES,
    Vector,
    exp,
    fma,
    if_less,
    load,
    log,
    splat,
    store,
    total,
)
from cwfa_dask.kernels.table import BINOMIAL, GAUSSIAN, POISSON, Prior
from cwfa_dask.support.arrays import Array

_MOST_ETA = 200.0  # of a Poisson rate: no sum overflows below this


class ResponseLaw(NamedTuple):
    family: int
    sigma2: float
    tail: float
    constant: float
    digamma: float
    kept: float  # a GLM sees y as kept · y + added
    added: float


@inlined
def response_of(family: int, component: Array, term: Array, mean: float) -> ResponseLaw:
    constants, smoothing = term[CONSTANTS], term[CONSTANTS, SMOOTHING]
    sigma2, tail = component[SCALARS, VARIANCE], component[SCALARS, TAIL_Y]
    return ResponseLaw(
        family, sigma2, tail, constants[OF_Y], constants[DIGAMMA_Y], 1 - smoothing, smoothing * mean
    )


@inner
def slope_penalty(slopes: Array, precisions: Array) -> float:
    sums = splat(0.0)
    for j in range(0, slopes.size, LANES):
        sums = fma(load(slopes, j) * load(precisions, j), load(slopes, j), sums)
    return total(sums)


@inner
def prepare_response(
    component: Array, P: int, family: int, prior: Prior, penalised: bool, term: Array
) -> float:
    """Fill the component's terms. Returns its penalty: the ridge, and a divergence of σ²."""
    sigma2, constants = component[SCALARS, VARIANCE], term[CONSTANTS]
    copy(term[SLOPES], component[SLOPE])
    term[OFFSETS, 0] = component[MEAN, P] - dot(component[SLOPE], component[MEAN])
    penalty, blur = (
        slope_penalty(component[SLOPE], prior.precisions) / sigma2,
        prior.blur[P] * penalised,
    )
    constants[OF_Y], constants[SMOOTHING] = 0.0, blur
    if family == GAUSSIAN:
        constants[OF_Y], constants[SMOOTHING] = (
            -(math.log(sigma2) + LOG_2PI + blur / sigma2) / 2,
            0.0,
        )
        if component[SCALARS, TAIL_Y]:
            more, constants[DIGAMMA_Y] = t_constants(1 / component[SCALARS, TAIL_Y], 1.0)
            constants[OF_Y] += more
        ratio = prior.typical[P] / sigma2
        penalty += prior.rows * (ratio - math.log(ratio) - 1)
    return penalty / 2


@inlined
def respond(
    how: ResponseLaw, y: Vector, eta: Vector
) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """The log-density, ERROR, WEIGHT_Y, SQUARE and SCORE_Y, were η known."""
    y, none = fma(how.kept, y, how.added), splat(0.0)
    if how.family == POISSON:
        rate = exp(if_less(eta, _MOST_ETA, eta, _MOST_ETA))
        return y * eta - rate, y - rate, rate, none, none
    if how.family == BINOMIAL:
        odds = exp(if_less(eta, 0.0, eta, 0.0 - eta))  # of the less likely outcome
        likelier = 1.0 / (1.0 + odds)
        density = y * eta - if_less(eta, 0.0, 0.0, eta) + log(likelier)
        error = y - if_less(eta, 0.0, odds * likelier, likelier)
        return density, error, odds * likelier * likelier, none, none
    error = y - eta
    square = error * error
    if not how.tail:
        return fma(-0.5 / how.sigma2, square, how.constant), error, splat(1.0), square, none
    ratio = fma(how.tail / how.sigma2, square, 1.0)
    log_ratio, weight = log(ratio), (1.0 + how.tail) / ratio
    density = fma(-(1 / how.tail + 1) / 2, log_ratio, how.constant)
    return density, weight * error, weight, weight * square, how.digamma - log_ratio - weight


@inner
def density_of_y(
    how: ResponseLaw,
    y: Array,
    answered: Array,
    normal_x: bool,
    gaps: bool,
    lines: Array,
    of_x: Array,
    joint: Array,
) -> None:
    """Fill `joint` and the response's lines. Rows with gaps are right only if all is normal.

    If all is normal, a row without a response keeps its WEIGHT_Y of 1. That only shortens the
    step for the slopes, and lets x and y share one scatter matrix.
    """
    normal = normal_x and how.family == GAUSSIAN and not how.tail
    for i in range(0, y.size, LANES):
        has_y = load(answered, i)
        density, error, weight, square, score = respond(how, load(y, i), load(lines, (ETA, i)))
        shift = shrink = pull = splat(0.0)
        if gaps and normal:
            spread = load(lines, (SPREAD, i))
            precision = 1.0 / (spread + how.sigma2)
            own = how.sigma2 * precision  # the share of the variance that is not the gaps'
            density = fma(0.5, log(own) - square * precision, how.constant)
            shift, shrink, pull = has_y * error * precision, has_y * precision, (0.0 - has_y) * own
            error *= own
            square = fma(error, error, spread * own)
        store(joint, i, fma(has_y, density, load(of_x, i)))
        store(lines, (ERROR, i), has_y * error)
        store(lines, (WEIGHT_Y, i), weight if normal else has_y * (weight + 1e-30))
        store(lines, (SQUARE, i), has_y * square)
        store(lines, (SCORE_Y, i), has_y * score)
        if gaps:
            store(lines, (SHIFT, i), shift)
            store(lines, (SHRINK, i), shrink)
            store(lines, (PULL, i), pull)
