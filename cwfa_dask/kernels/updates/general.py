"""All that the general engines update besides Λ and Ψ, and how far their states have moved."""

import math

from cwfa_dask.kernels.layout import (
    CONVERGED,
    EVIDENCE,
    EXACT_FIT,
    LOADINGS,
    MEAN,
    PSI,
    SCALARS,
    SEPARATED,
    SINGULAR,
    SIZE,
    SLOPE,
    TAIL_X,
    TAIL_Y,
    VARIANCE,
)
from cwfa_dask.kernels.lines import (
    CURVATURE,
    DECREMENT,
    DIAGONAL,
    EXCESS,
    FAILED,
    LEFT,
    MORE,
    RESPONSES,
    STEP,
    STIFFNESS,
)
from cwfa_dask.kernels.parts.categories import keep_possible
from cwfa_dask.kernels.parts.tails import update_tails
from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.kernels.runtime.linalg import add_scaled, copy, dot, set_scaled
from cwfa_dask.kernels.runtime.simd import LANES, Vector, fma, if_less, load, splat, total
from cwfa_dask.kernels.table import GAUSSIAN, PreparedTable
from cwfa_dask.kernels.updates.regression import CONSTANT_COLUMN
from cwfa_dask.model.family import Constraints
from cwfa_dask.support.arrays import Array

LEAST_STRIDE = 1 / 64
_TRUSTED = 2.0  # the most that a GLM's η moves in a step, as a root mean square
_SEPARATED = 0.1  # a GLM's curvature, summed over a group: as much as half a row in doubt
_MOST_RESCALING = 2.0


@inner
def too_small(moments: Array, least: float) -> bool:
    small = False
    for g in range(moments.shape[0]):
        small |= not moments[g, SCALARS, RESPONSES] >= least * (1 - 1e-12)
    return small


@inner
def has_constant(moments: Array, floors: Array) -> bool:
    """Whether a covariate is constant in a component. With gaps, its variance is then ψ's floor."""
    G, constant = moments.shape[0], False
    for j in range(floors.size - 1):
        n = pooled = 0.0
        for g in range(G):
            n += moments[g, SCALARS, SIZE]
            pooled += moments[g, SCALARS, SIZE] * moments[g, DIAGONAL, j]
        for g in range(G):
            constant |= not moments[g, DIAGONAL, j] > max(
                CONSTANT_COLUMN * pooled / n, 2 * floors[j]
            )
    return constant


@inner
def update_parts(
    table: PreparedTable, params: Array, moments: Array, shared_sigma2: bool, stride: float
) -> int:
    """Set π, the means, the levels' probabilities, the regressions and the tails."""
    G, P, parts = params.shape[0], table.rows.values.shape[1] - 1, table.parts
    linear, rows = parts.family == GAUSSIAN, table.prior.rows
    n = squares = responses = 0.0
    for g in range(G):
        n += moments[g, SCALARS, SIZE]
    for g in range(G):
        own, found, length = params[g], moments[g, SCALARS], stride
        if not (linear or rows or found[CURVATURE] > _SEPARATED):
            return SEPARATED
        if found[FAILED]:
            return SINGULAR
        decrement = max(found[DECREMENT], 0.0)
        if not linear:
            length *= min(_TRUSTED * math.sqrt(found[CURVATURE] / decrement), 1.0)
        add_scaled(own[SLOPE], length, moments[g, STEP])
        own[SLOPE, P] = 0.0
        eta = own[MEAN, P] + length * moments[g, STEP, P] - dot(own[SLOPE], own[MEAN])
        copy(own[MEAN], moments[g, MEAN])
        keep_possible(own[MEAN], parts.bounds)
        own[MEAN, P] = eta + dot(own[SLOPE], own[MEAN])
        own[SCALARS, SIZE], own[SCALARS, EVIDENCE] = found[SIZE] / n, found[EVIDENCE]
        left = found[LEFT] + (1 - length) * (1 - length) * decrement
        own[SCALARS, VARIANCE] = left / (found[RESPONSES] + rows) if linear else 1.0
        squares, responses = squares + left, responses + found[RESPONSES] + rows
    if parts.heavy:
        update_tails(params, moments, parts, stride)
    for g in range(G if linear else 0):
        if shared_sigma2:
            params[g, SCALARS, VARIANCE] = squares / responses
        if not params[g, SCALARS, VARIANCE] > parts.least_sigma2:
            return EXACT_FIT
    return CONVERGED


@inner
def rescale(
    params: Array, moments: Array, model: Constraints, stride: float, floors: Array
) -> None:
    """Parameter expansion for t tails: EM alone moves the scale by only ν/(ν + p) of the way."""
    G, p = params.shape[0], floors.size - 1
    together = G if model.shared_loadings or model.shared_psi else 1
    if params.shape[1] == LOADINGS and not model.shared_psi:
        together = 1
    for first in range(0, G, together):
        excess = stiffness = 0.0
        for g in range(first, first + together):
            excess += moments[g, MORE, EXCESS]
            stiffness += moments[g, MORE, STIFFNESS]
        if stiffness > 0.0:
            scale = 1 / min(
                max(1 + stride * excess / stiffness, 1 / _MOST_RESCALING), _MOST_RESCALING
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
        of_slopes = moments[g, SCALARS, CURVATURE] / params[g, SCALARS, VARIANCE]
        for j in range(0, params.shape[2], LANES):
            variance = load(moments, (g, DIAGONAL, j))
            precision = if_less(0.0, variance, 1.0 / variance, 0.0)
            for source, line, weight in (
                (moments, MEAN, size * precision),
                (moments, DIAGONAL, size / 2 * precision * precision),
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
