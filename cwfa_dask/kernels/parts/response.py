"""The response given η, in each family. The twin of `model.families`.

`Family.log_constant` is left to the caller. The log-density of a continuous family is
c(φ) − d/2φ, for the scale φ and a deviance d.
"""

import math
from typing import NamedTuple

from cwfa_dask.kernels import lines as at
from cwfa_dask.kernels.layout import ALPHA, MEAN, OMEGA, SCALARS, SLOPE, TAIL_Y, VARIANCE
from cwfa_dask.kernels.parts.covariates import LOG_2PI
from cwfa_dask.kernels.parts.special import log1p, log_gamma, log_rising
from cwfa_dask.kernels.parts.tails import t_constants
from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.kernels.runtime.linalg import copy, dot
from cwfa_dask.kernels.runtime.simd import LANES, Vector, exp, fma, if_less, load, log, splat, store
from cwfa_dask.kernels.table import Parts, Prior
from cwfa_dask.support.arrays import Array

GAUSSIAN, BINOMIAL, POISSON, NEGATIVE_BINOMIAL, GAMMA = range(5)  # as in `model.families`

_MOST_ETA = 200.0  # of a logarithm: no sum overflows below this
_LEAST_ALPHA, _MOST_ALPHA, _MOST_CHANGE = 1e-6, 1e3, 4.0  # the last is a factor, for one step
_WIDTH = 1.5  # of a peak, in standard deviations

# The log-density, ERROR, WEIGHT_Y, SQUARE and SCORE_Y.
Response = tuple[Vector, Vector, Vector, Vector, Vector]


class ResponseLaw(NamedTuple):
    family: int
    linear: bool
    sigma2: float
    tail: float
    alpha: float
    omega: float
    constant: float
    digamma: float
    y_factor: float
    y_added: float


@inlined
def response_of(parts: Parts, component: Array, term: Array) -> ResponseLaw:
    own, constants = component[SCALARS], term[at.CONSTANTS]
    return ResponseLaw(
        parts.family,
        parts.linear,
        own[VARIANCE],
        own[TAIL_Y],
        own[ALPHA],
        own[OMEGA],
        constants[at.OF_Y],
        constants[at.DIGAMMA_Y],
        constants[at.Y_FACTOR],
        constants[at.Y_ADDED],
    )


@inlined
def _gaussian(how: ResponseLaw, y: Vector, eta: Vector) -> Response:
    error = y - eta
    square = error * error
    if not how.tail:
        return (-0.5 / how.sigma2) * square, error, splat(1.0), square, splat(0.0)
    ratio = fma(how.tail / how.sigma2, square, 1.0)
    log_ratio, weight = log(ratio), (1.0 + how.tail) / ratio
    density = (-(1 / how.tail + 1) / 2) * log_ratio
    return density, weight * error, weight, weight * square, how.digamma - log_ratio - weight


@inlined
def _binomial(y: Vector, eta: Vector) -> Response:
    odds = exp(if_less(eta, 0.0, eta, 0.0 - eta))  # of the less likely outcome
    likelier = 1.0 / (1.0 + odds)
    density = y * eta - if_less(eta, 0.0, 0.0, eta) + log(likelier)
    error = y - if_less(eta, 0.0, odds * likelier, likelier)
    return density, error, odds * likelier * likelier, splat(0.0), splat(0.0)


@inlined
def _counts(how: ResponseLaw, y: Vector, eta: Vector) -> Response:
    eta = if_less(eta, _MOST_ETA, eta, _MOST_ETA)
    mean = exp(eta)
    if how.family == POISSON:
        return y * eta - mean, y - mean, mean, splat(0.0), splat(0.0)
    size, shrink = 1 / how.alpha, 1.0 / fma(how.alpha, mean, 1.0)
    log_ratio, error = log1p(how.alpha * mean), (y - mean) * shrink
    rising, digamma = log_rising(size, y)
    score = size * fma(size, log_ratio - digamma, error)
    weight = mean * shrink * fma(how.alpha, y, 1.0) * shrink
    return rising + y * eta - (y + size) * log_ratio, error, weight, score * score, score


@inlined
def _gamma(how: ResponseLaw, y: Vector, eta: Vector) -> Response:
    away = if_less(0.0, y, log(y) - eta, 0.0)
    away = if_less(away, _MOST_ETA, away, _MOST_ETA)
    ratio = exp(away)
    half = ratio - 1.0 - away
    return if_less(0.0, y, half * (-1 / how.sigma2), -1e3), ratio - 1.0, ratio, half + half, half


@inlined
def respond(
    how: ResponseLaw, y: Vector, eta: Vector
) -> tuple[Vector, Vector, Vector, Vector, Vector, Vector]:
    """A `Response` and EXTRA_ZERO, were η known."""
    if how.family == GAUSSIAN:
        density, error, weight, square, score = _gaussian(how, y, eta)
    elif how.family == BINOMIAL:
        density, error, weight, square, score = _binomial(fma(how.y_factor, y, how.y_added), eta)
    elif how.family == GAMMA:
        density, error, weight, square, score = _gamma(how, y, eta)
    else:
        density, error, weight, square, score = _counts(how, y + how.y_added, eta)
    density += how.constant
    if not how.omega:
        return density, error, weight, square, score, splat(0.0)
    chance = exp(if_less(0.0, y, 0.0, density))  # of an ordinary zero
    whole = chance + how.omega
    own = if_less(0.0, y, 1.0, chance / whole)
    density = if_less(0.0, y, density, log(whole))
    return density, own * error, own * weight, own * square, own * score, 1.0 - own


@inner
def peak(how: ResponseLaw, y: float, eta: float, root: float) -> tuple[float, float]:
    """Where the likelihood changes fastest and over what distance, as (η − eta)/root."""
    if how.family == BINOMIAL:
        return -eta / root, 2.0 / root
    if how.family == GAMMA:
        return (math.log(y) - eta if y else 0.0) / root, min(math.sqrt(how.sigma2), 1.0) / root
    if how.family != GAUSSIAN:
        return (math.log(y + 0.5) - eta) / root, math.sqrt(min(1 / (y + 1) + how.alpha, 1)) / root
    if how.tail:
        return (y - eta) / root, _WIDTH * math.sqrt(how.sigma2) / root
    whole = how.sigma2 + root * root  # all is normal, so the posterior is known
    return (y - eta) * root / whole, _WIDTH * math.sqrt(how.sigma2 / whole)


@inner
def _at_scale(family: int, scale: float, deviance: float) -> float:
    """c(φ) − d/2φ."""
    constant = -math.log(scale) / 2
    if family == GAMMA:
        constant = -(math.log(scale) + 1) / scale - log_gamma(1 / scale)[0]
    return constant - (LOG_2PI + deviance / scale) / 2


@inner
def _best_scale(family: int, deviance: float) -> float:
    """The φ that maximises c(φ) − d/2φ. For the gamma, ln k − ψ(k) = d/2 at k = 1/φ."""
    scale = deviance
    for _ in range(16 if family == GAMMA and deviance > 0.0 else 0):  # each gains about a digit
        scale *= deviance / 2 / (-math.log(scale) - log_gamma(1 / scale)[1])
    return scale


@inner
def update_dispersion(
    parts: Parts, squares: float, count: float, score: float, step_size: float, own: Array
) -> None:
    """Set φ or α among a component's SCALARS, from sums of SQUARE and SCORE_Y over `count` rows."""
    if parts.continuous:
        own[VARIANCE] = _best_scale(parts.family, squares / count)
    elif parts.family == NEGATIVE_BINOMIAL:  # the step of Berndt, Hall, Hall and Hausman
        alpha = max(own[ALPHA], _LEAST_ALPHA)
        wanted = alpha + step_size * score / (squares + 1e-300)
        wanted = min(max(wanted, alpha / _MOST_CHANGE), alpha * _MOST_CHANGE)
        own[ALPHA] = min(max(wanted, _LEAST_ALPHA), _MOST_ALPHA)


@inner
def slope_penalty(slopes: Array, precisions: Array) -> float:
    """β'λDβ."""
    penalty = 0.0
    for j in range(slopes.size):
        penalty += slopes[j] * precisions[j] * slopes[j]
    return penalty


@inner
def prepare_response(
    component: Array, P: int, parts: Parts, prior: Prior, penalised: bool, term: Array
) -> float:
    """Fill the component's terms. Returns its penalty: the ridge, and a divergence of φ."""
    own, constants, family = component[SCALARS], term[at.CONSTANTS], parts.family
    copy(term[at.SLOPES], component[SLOPE])
    term[at.OFFSETS, 0] = component[MEAN, P] - dot(component[SLOPE], component[MEAN])
    penalty = slope_penalty(component[SLOPE], prior.precisions) / own[VARIANCE] / 2
    constants[at.Y_FACTOR] = prior.y_factor if penalised else 1.0
    constants[at.Y_ADDED], constants[at.OF_Y] = prior.y_added * penalised, math.log(1 - own[OMEGA])
    if parts.continuous:
        constants[at.OF_Y] += _at_scale(family, own[VARIANCE], prior.rounding[P] * penalised)
    if parts.continuous and prior.rows:
        pseudo = prior.pseudo[P]
        best = _at_scale(family, _best_scale(family, pseudo), pseudo)
        penalty += prior.rows * (best - _at_scale(family, own[VARIANCE], pseudo))
    if own[TAIL_Y]:
        more, constants[at.DIGAMMA_Y] = t_constants(1 / own[TAIL_Y], 1.0)
        constants[at.OF_Y] += more
    return penalty


@inner
def density_of_y(
    how: ResponseLaw,
    y: Array,
    answered: Array,
    normal: bool,
    missing: bool,
    lines: Array,
    of_x: Array,
    joint: Array,
) -> None:
    """Fill `joint` and the response's lines. Incomplete rows are right only if all is `normal`.

    If it is, a row without a response keeps its WEIGHT_Y of 1. That only shortens the step for the
    slopes, and lets x and y share one scatter matrix.
    """
    for i in range(0, y.size, LANES):
        has_y, eta = load(answered, i), load(lines, (at.ETA, i))
        density, error, weight, square, score, extra = respond(how, load(y, i), eta)
        shift = shrink = pull = splat(0.0)
        if missing and normal:
            spread = load(lines, (at.SPREAD, i))
            precision = 1.0 / (spread + how.sigma2)
            own = (
                how.sigma2 * precision
            )  # the share of the variance that is not the missing values'
            density = fma(0.5, log(own) - square * precision, how.constant)
            shift, shrink, pull = has_y * error * precision, has_y * precision, (0.0 - has_y) * own
            error *= own
            square = fma(error, error, spread * own)
        store(joint, i, fma(has_y, density, load(of_x, i)))
        store(lines, (at.ERROR, i), has_y * error)
        store(lines, (at.WEIGHT_Y, i), weight if normal else has_y * (weight + 1e-30))
        store(lines, (at.SQUARE, i), has_y * square)
        store(lines, (at.SCORE_Y, i), has_y * score)
        store(lines, (at.EXTRA_ZERO, i), has_y * extra)
        if missing:
            store(lines, (at.SHIFT, i), shift)
            store(lines, (at.SHRINK, i), shrink)
            store(lines, (at.PULL, i), pull)
