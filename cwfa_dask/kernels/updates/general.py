"""All that the general engines update besides Λ and Ψ, and how far their states have moved."""

import math

from cwfa_dask.kernels import lines as at
from cwfa_dask.kernels.layout import (
    ALPHA,
    CONVERGED,
    EVIDENCE,
    EXACT_FIT,
    LOADINGS,
    MEAN,
    OMEGA,
    PSI,
    SCALARS,
    SIZE,
    SLOPE,
    TAIL_X,
    TAIL_Y,
    TOO_SMALL,
    VARIANCE,
)
from cwfa_dask.kernels.parts.categories import keep_possible
from cwfa_dask.kernels.parts.response import slope_penalty, update_dispersion
from cwfa_dask.kernels.parts.tails import update_tails
from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.kernels.runtime.linalg import add_scaled, copy, set_scaled
from cwfa_dask.kernels.runtime.simd import LANES, Vector, fma, if_less, load, splat, total
from cwfa_dask.kernels.table import LEAST_PROBABILITY, PreparedTable
from cwfa_dask.kernels.updates.regression import CONSTANT_COLUMN
from cwfa_dask.model.hierarchy import Constraints
from cwfa_dask.support.arrays import Array

LEAST_STEP_SIZE = 1 / 64
_TRUSTED = 2.0  # the most that a GLM's η moves in a step, as a root mean square
_SEPARATED = 0.1  # a GLM's curvature, summed over a group: as much as half a row in doubt
_MOST_RESCALING = 2.0
_LEAST_LEFT = (
    0.05  # of the sum of squares, where missing values make Newton's forecast of it inexact
)
_LEAST_SUBJECTS = 1.5  # one subject is no group


@inner
def too_small(moments: Array, least: float) -> bool:
    small = False
    for g in range(moments.shape[0]):
        small |= not moments[g, SCALARS, at.RESPONSES] >= least * (1 - 1e-12)
    return small


@inner
def has_constant(moments: Array, floors: Array) -> bool:
    """Whether a covariate is constant in a component. If it is incomplete, that is ψ's floor."""
    G, constant = moments.shape[0], False
    for j in range(floors.size - 1):
        n = pooled = 0.0
        for g in range(G):
            n += moments[g, SCALARS, SIZE]
            pooled += moments[g, SCALARS, SIZE] * moments[g, at.DIAGONAL, j]
        for g in range(G):
            constant |= not moments[g, at.DIAGONAL, j] > max(
                CONSTANT_COLUMN * pooled / n, 2 * floors[j]
            )
    return constant


@inner
def is_separated(table: PreparedTable, moments: Array) -> bool:
    """Whether a GLM's fitted values in some group are all at the edge of the response's range."""
    separated = False
    for g in range(0 if table.parts.linear or table.prior.rows else moments.shape[0]):
        separated |= not moments[g, SCALARS, at.CURVATURE] > _SEPARATED
    return separated


@inner
def _trusted_size(
    table: PreparedTable, moments: Array, steps: Array, g: int, step_size: float
) -> float:
    """The share of Newton's step to take. Groups that share slopes move together."""
    size, shared = 1.0, table.parts.own < table.parts.regressed.size
    for h in range(0 if table.parts.linear else moments.shape[0]):
        if shared or h == g:
            curvature, errors = moments[h, SCALARS, at.CURVATURE], moments[h, SCALARS, at.ERRORS]
            square = steps[h, at.OF_STEP, at.QUADRATIC] / curvature + (errors / curvature) ** 2
            size = min(size, _TRUSTED / math.sqrt(square))
    return size * step_size


@inner
def _move(table: PreparedTable, own: Array, found: Array, step: Array, size: float) -> None:
    """Move one component's means and regression, and bring its DEVIANCE up to date."""
    P, parts, prior = table.rows.values.shape[1] - 1, table.parts, table.prior
    sums, shift = found[SCALARS], found[SCALARS, at.ERRORS] / found[SCALARS, at.CURVATURE]
    if parts.continuous:
        squares = sums[at.DEVIANCE] + slope_penalty(own[SLOPE], prior.precisions)
        if parts.linear:  # the sum of squares is quadratic, so its next value is known
            linear = step[at.OF_STEP, at.LINEAR] + shift * sums[at.ERRORS]
            quadratic = step[at.OF_STEP, at.QUADRATIC] + shift * sums[at.ERRORS]
            least = (
                _LEAST_LEFT * squares if table.missing.most or table.missing.in_categories else 0.0
            )
            squares = max(squares - size * (2 * linear - size * quadratic), least)
        added = sums[at.RESPONSES] * prior.rounding[P] + prior.rows * prior.pseudo[P]
        sums[at.DEVIANCE] = squares * sums[at.INFLATION] + added
    eta = own[MEAN, P] + size * shift
    for j in range(P):
        eta += own[SLOPE, j] * (found[at.CENTRE, j] - own[MEAN, j])
    add_scaled(own[SLOPE], size, step[at.STEP])
    copy(own[MEAN], found[MEAN])
    keep_possible(own[MEAN], parts.bounds)
    for j in range(P):
        eta += own[SLOPE, j] * (own[MEAN, j] - found[at.CENTRE, j])
    own[MEAN, P], own[SCALARS, EVIDENCE] = eta, step[at.OF_STEP, at.LOG_DET]
    if parts.zero_inflated:
        share = sums[at.ZEROS] / (sums[at.ZEROS] + sums[at.RESPONSES])
        own[SCALARS, OMEGA] = max(share, LEAST_PROBABILITY)


@inner
def _update_dispersions(
    table: PreparedTable, params: Array, moments: Array, together: int, step_size: float
) -> None:
    for first in range(0, params.shape[0], together):
        squares = count = score = 0.0
        for g in range(first, first + together):
            squares += moments[g, SCALARS, at.DEVIANCE]
            count += moments[g, SCALARS, at.RESPONSES] + table.prior.rows
            score += moments[g, at.MORE, at.RISE_Y]
        own = params[first, SCALARS]
        update_dispersion(table.parts, squares, count, score, step_size, own)
        for g in range(first, first + together):
            params[g, SCALARS, VARIANCE], params[g, SCALARS, ALPHA] = own[VARIANCE], own[ALPHA]


@inner
def update_parts(
    table: PreparedTable,
    params: Array,
    moments: Array,
    steps: Array,
    shared_dispersion: bool,
    step_size: float,
) -> int:
    """Set π, the means, the levels' probabilities, the regressions and the tails."""
    G, parts, n = params.shape[0], table.parts, 0.0
    for g in range(G):
        n += moments[g, SCALARS, at.UNITS]
        if not moments[g, SCALARS, at.UNITS] > (_LEAST_SUBJECTS if G > 1 else 0.0):
            return TOO_SMALL
    for g in range(G):
        _move(
            table,
            params[g],
            moments[g],
            steps[g],
            _trusted_size(table, moments, steps, g, step_size),
        )
        params[g, SCALARS, SIZE] = moments[g, SCALARS, at.UNITS] / n
        if parts.heavy:
            update_tails(params[g], moments[g], parts, step_size)
    _update_dispersions(table, params, moments, G if shared_dispersion else 1, step_size)
    for g in range(G if parts.continuous else 0):
        if not params[g, SCALARS, VARIANCE] > parts.least_sigma2:
            return EXACT_FIT
    return CONVERGED


@inner
def rescale(
    params: Array, moments: Array, model: Constraints, step_size: float, floors: Array
) -> None:
    """Parameter expansion for t tails: EM alone moves the scale by only ν/(ν + p) of the way."""
    G, p = params.shape[0], floors.size - 1
    together = G if model.shared_loadings or model.shared_psi else 1
    if params.shape[1] == LOADINGS and not model.shared_psi:
        together = 1
    for first in range(0, G, together):
        excess = stiffness = 0.0
        for g in range(first, first + together):
            excess += moments[g, at.MORE, at.EXCESS]
            stiffness += moments[g, at.MORE, at.STIFFNESS]
        if stiffness > 0.0:
            scale = 1 / min(
                max(1 + step_size * excess / stiffness, 1 / _MOST_RESCALING), _MOST_RESCALING
            )
            for g in range(first, first + together):
                set_scaled(params[g, LOADINGS:], math.sqrt(scale), params[g, LOADINGS:])
                for j in range(p):
                    psi = params[g, PSI, j]
                    params[g, PSI, j] = max(
                        psi * scale, min(psi, floors[p if model.isotropic else j])
                    )


@inlined
def _differences(states: Array, G: int, g: int, line: int, j: int) -> tuple[Vector, Vector]:
    a, b, c = (
        load(states, (g, line, j)),
        load(states, (G + g, line, j)),
        load(states, (2 * G + g, line, j)),
    )
    return (b - a) * (b - a), (c - 2.0 * b + a) * (c - 2.0 * b + a)


@inner
def step_length(table: PreparedTable, params: Array, moments: Array, G: int) -> float:
    """As in `loop.extrapolation`, for these engines' moments."""
    firsts = seconds = splat(0.0)
    first = second = 0.0
    for g in range(G):
        size = moments[g, SCALARS, SIZE]
        of_slopes = moments[g, SCALARS, at.CURVATURE] / params[g, SCALARS, VARIANCE]
        for j in range(0, params.shape[2], LANES):
            variance = load(moments, (g, at.DIAGONAL, j))
            precision = if_less(0.0, variance, 1.0 / variance, 0.0)
            for source, line, weight in (
                (moments, MEAN, size * precision),
                (moments, at.DIAGONAL, size / 2 * precision * precision),
                (params, PSI, size / 2 * precision * precision),
                (params, SLOPE, of_slopes * variance),
            ):
                once, twice = _differences(source, G, g, line, j)
                firsts, seconds = fma(weight, once, firsts), fma(weight, twice, seconds)
        sigma2 = params[g, SCALARS, VARIANCE]
        for states, entry, scale in (
            (moments, SIZE, 1 / size),
            (params, VARIANCE, size / (2 * sigma2 * sigma2)),
            (params, TAIL_X, size),
            (params, TAIL_Y, size),
            (params, ALPHA, size / (1 + params[g, SCALARS, ALPHA]) ** 2),
            (params, OMEGA, size / (params[g, SCALARS, OMEGA] + 0.01)),
        ):
            a, b, c = (
                states[g, SCALARS, entry],
                states[G + g, SCALARS, entry],
                states[2 * G + g, SCALARS, entry],
            )
            first += scale * (b - a) * (b - a)
            second += scale * (c - 2 * b + a) * (c - 2 * b + a)
    first, second = first + total(firsts), second + total(seconds)
    return math.sqrt(first / second) if second > 0.0 else 1.0
