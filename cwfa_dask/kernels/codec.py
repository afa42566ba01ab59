"""Converts between the kernels' array and named arrays in the data's own units.

Nothing else outside the kernels knows the array's layout, but for its first axis: the components.
"""

from typing import NamedTuple

import numpy as np

from cwfa_dask.kernels import layout
from cwfa_dask.kernels.layout import (
    ALPHA,
    EVIDENCE,
    ISOTROPIC_RESOLUTION,
    LOADINGS,
    MEAN,
    OMEGA,
    PSI,
    RESOLUTION,
    SCALARS,
    SIZE,
    SLOPE,
    TAIL_X,
    TAIL_Y,
    VARIANCE,
)
from cwfa_dask.kernels.table import ANSWERED, LEAST_PROBABILITY, PreparedTable
from cwfa_dask.model.specification import Specification
from cwfa_dask.support.arrays import Array

_FIRST_DF, _FIRST_ALPHA = 4.0, 0.5


class Units(NamedTuple):
    """Kernels see (value − centre) / scale, of the numeric covariates and then the response."""

    centres: Array
    scales: Array
    spec: Specification


class Unpacked(NamedTuple):
    """By name, but in the kernels' units, so that every bit survives a file."""

    proportion: Array  # (G,)
    sigma2: Array  # (G,)
    mean: Array  # (G, P + 1): of the regressors, then the regression's value there
    slope: Array  # (G, P)
    psi: Array  # (G, p)
    loadings: Array  # (G, q, p)
    tails: Array | None = None  # (G, 2): 1/ν of x and of y
    slope_price: Array | None = None  # (G,)
    alpha: Array | None = None  # (G,)
    omega: Array | None = None  # (G,)


def _dispersion_slot(spec: Specification) -> int | None:
    family = spec.response.family
    return VARIANCE if family.continuous else ALPHA if family.dispersion else None


def unpack(params: Array, spec: Specification) -> Unpacked:
    p, P = spec.factor_model.p, spec.n_lines
    parts = Unpacked(
        params[:, SCALARS, SIZE],
        params[:, SCALARS, VARIANCE],
        params[:, MEAN, : P + 1],
        params[:, SLOPE, :P],
        params[:, PSI, :p],
        params[:, LOADINGS:, :p],
        params[:, SCALARS, [TAIL_X, TAIL_Y]] if spec.heavy else None,
        slope_penalties(params) if spec.ridge else None,
        params[:, SCALARS, ALPHA] if _dispersion_slot(spec) == ALPHA else None,
        params[:, SCALARS, OMEGA] if spec.zero_inflated else None,
    )
    kept = sum(np.count_nonzero(part) for part in parts if part is not None)
    assert kept == np.count_nonzero(params), "a part has no name"
    return parts


def pack(parts: Unpacked) -> Array:
    (G, q, p), P = parts.loadings.shape, parts.slope.shape[1]
    params = layout.blank_params(G, q, p, P - p)
    params[:, SCALARS, SIZE], params[:, SCALARS, VARIANCE] = parts.proportion, parts.sigma2
    params[:, MEAN, : P + 1], params[:, SLOPE, :P] = parts.mean, parts.slope
    params[:, PSI, :p], params[:, LOADINGS:, :p] = parts.psi, parts.loadings
    params[:, SCALARS, [TAIL_X, TAIL_Y]] = 0.0 if parts.tails is None else parts.tails
    for slot, part in {EVIDENCE: parts.slope_price, ALPHA: parts.alpha, OMEGA: parts.omega}.items():
        params[:, SCALARS, slot] = 0.0 if part is None else part
    return params


def neutral(table: PreparedTable, spec: Specification, G: int, q: int) -> Array:
    """Equal components that fit all rows roughly, and have no factors yet."""
    parts, P, clustered = table.parts, spec.n_lines, table.parts.bounds[-1]
    params = layout.blank_params(G, q, parts.p, P - parts.p)
    params[:, PSI, : parts.p] = table.rows.variances[: parts.p]
    params[:, MEAN, parts.p : clustered] = table.prior.pseudo[parts.p : clustered]
    params[:, MEAN, P], params[:, SLOPE, spec.regressors : P] = parts.first_eta, 1.0
    params[:, SCALARS, TAIL_X] = (parts.heavy and parts.p > 0) / _FIRST_DF
    params[:, SCALARS, TAIL_Y] = (parts.heavy and parts.linear) / _FIRST_DF
    params[:, SCALARS, ALPHA] = _FIRST_ALPHA * (_dispersion_slot(spec) == ALPHA)
    if parts.zero_inflated:  # half of the zeros are extra ones
        zeros = (table.rows.values[:, -1] == 0) * table.missing.marks[:, ANSWERED]
        share = np.average(zeros, weights=table.rows.weights)
        params[:, SCALARS, OMEGA] = max(share / 2, LEAST_PROBABILITY)
    return params


def factors(params: Array) -> int:
    return params.shape[-2] - LOADINGS


def proportions(params: Array) -> Array:
    return params[..., SCALARS, SIZE]


def slope_penalties(params: Array) -> Array:
    """With the ridge, each component's ln det(I + X'WX/λD)."""
    return params[..., SCALARS, EVIDENCE]


def at_floor(params: Array, isotropic: Array, least: Array) -> Array:
    """Whether some ψ of a fit is held at its floor. The first axis runs over the fits."""
    psi = params[..., PSI, : len(least) - 1]
    variances = (psi + (params[..., LOADINGS:, : len(least) - 1] ** 2).sum(-2)).max(
        1, keepdims=True
    )
    own = np.maximum(least[:-1], RESOLUTION * variances)
    common = np.maximum(least[-1], ISOTROPIC_RESOLUTION * variances.sum(-1, keepdims=True))
    return np.asarray((psi < 2 * np.where(isotropic[:, None, None], common, own)).any((1, 2)))


def canonical(params: Array, known: int, shared_loadings: Array, spec: Specification) -> Array:
    """The one form of fits that could be written in many. The first axis runs over the fits.

    Known classes come first, then components by their mean response. Λ'Ψ⁻¹Λ is diagonal and
    falls along the diagonal, and each factor's largest entry in Ψ^(-1/2)Λ is positive. Shared
    loadings use the mean Ψ, so that they stay shared.
    """
    p, responses = spec.factor_model.p, params[..., MEAN, spec.n_lines]
    if spec.exposure:
        responses = responses - params[..., MEAN, spec.regressors]
    keys = np.where(np.arange(params.shape[1]) < known, -np.inf, responses)
    params = params[np.arange(len(params))[:, None], keys.argsort(kind="stable")]
    loadings, psi = params[..., LOADINGS:, :p], params[..., None, PSI, :p]
    if not loadings.size:
        return params
    mean_psi = (params[..., SCALARS, SIZE, None, None] * psi).sum(1, keepdims=True)
    root = np.sqrt(np.where(shared_loadings[:, None, None, None], mean_psi, psi))
    loadings = np.linalg.svd(loadings / root, full_matrices=False)[0].mT @ loadings
    largest = np.take_along_axis(loadings, np.abs(loadings / root).argmax(-1)[..., None], -1)
    params[..., LOADINGS:, :p] = np.where(largest < 0, -loadings, loadings)
    params[shared_loadings, :, LOADINGS:] = params[shared_loadings, :1, LOADINGS:]
    return params


def _in_data_units(units: Units) -> tuple[Array, Array]:
    """The centre and the scale of each regressor."""
    added = (0, sum(units.spec.levels))
    return np.pad(units.centres[:-1], added), np.pad(units.scales[:-1], added, constant_values=1)


def named(params: Array, units: Units) -> dict[str, Array]:
    """Any axes before the components' are kept."""
    spec, (centres, scales), of_y = units.spec, _in_data_units(units), units.scales[-1]
    p, P, lines = spec.p, spec.n_lines, spec.lines
    clustered = np.where(spec.by_regressor(spec.clustered), 1.0, np.nan)
    means = params[..., MEAN, lines] * scales + centres
    slopes = params[..., SLOPE, lines] * (of_y / scales)
    intercept = params[..., MEAN, P] * of_y + units.centres[-1] - (slopes * means).sum(-1)
    values = {
        "proportion": params[..., SCALARS, SIZE],
        "intercept": intercept - params[..., MEAN, spec.regressors : P].sum(-1),
        "sigma2": np.full(intercept.shape, np.nan),
        "mu": (means * clustered)[..., :p],
        "slope": slopes[..., :p],
        "psi": params[..., PSI, lines[:p]] * (scales**2 * clustered)[:p],
        "loadings": (params[..., LOADINGS:, lines[:p]] * (scales * clustered)[:p]).mT,
    }
    if (slot := _dispersion_slot(spec)) is not None:
        values[spec.response.family.dispersion] = params[..., SCALARS, slot] * of_y**2
    if spec.zero_inflated:
        values["zero_probability"] = params[..., SCALARS, OMEGA]
    if spec.heavy:
        tails = params[..., SCALARS, [TAIL_X, TAIL_Y]]
        values["df_x"], values["df_y"] = np.moveaxis(1 / np.where(tails > 0, tails, np.nan), -1, 0)
    if spec.levels:
        effects = slopes[..., p:]
        for own in spec.categories.spans:
            values["intercept"] += effects[..., own.start]
            effects[..., own] -= effects[..., own.start, None].copy()
        values["level_probability"], values["level_slope"] = (means * clustered)[..., p:], effects
    return values


def of_factor_model(values: dict[str, Array]) -> dict[str, Array]:
    """One fit's named arrays, with μ, Ψ and Λ of only the covariates that have them."""
    own = ~np.isnan(values["mu"][0])
    return values | {name: values[name][:, own] for name in ("mu", "psi", "loadings")}


def packed(values: dict[str, Array], units: Units) -> Array:
    """The inverse of `named`."""
    spec, (centres, scales), of_y = units.spec, _in_data_units(units), units.scales[-1]
    (G, p, q), P, lines = values["loadings"].shape, spec.n_lines, spec.lines
    params, nothing = layout.blank_params(G, q, 0, P), np.zeros((G, 0))
    means = np.hstack([values["mu"], values.get("level_probability", nothing)])
    slopes = np.hstack([values["slope"], values.get("level_slope", nothing)])
    means, intercept = np.where(np.isnan(means), centres, means), values["intercept"].copy()
    for own in spec.categories.spans:  # of the equivalent forms, the ridge prefers this one
        intercept += (middle := slopes[:, p:][:, own].mean(1))
        slopes[:, p:][:, own] -= middle[:, None]
    params[:, MEAN, lines] = (means - centres) / scales
    params[:, MEAN, P] = (intercept + (slopes * means).sum(1) - units.centres[-1]) / of_y
    params[:, SLOPE, lines], params[:, SLOPE, len(lines) : P] = slopes * (scales / of_y), 1.0
    params[:, PSI, lines[:p]] = np.nan_to_num(values["psi"] / scales[:p] ** 2)
    params[:, LOADINGS:, lines[:p]] = np.nan_to_num(values["loadings"].mT / scales[:p])
    params[:, SCALARS, SIZE] = values["proportion"]
    if (slot := _dispersion_slot(spec)) is not None:
        params[:, SCALARS, slot] = values[spec.response.family.dispersion] / of_y**2
    if spec.zero_inflated:
        params[:, SCALARS, OMEGA] = values["zero_probability"]
    if spec.heavy:
        params[:, SCALARS, TAIL_X] = np.nan_to_num(1 / values["df_x"])
        params[:, SCALARS, TAIL_Y] = np.nan_to_num(1 / values["df_y"])
    return params


def distances(given: Array, own: Array, variances: Array) -> Array:
    """Squared, between components: of standardised means, and about that of ln σ²."""
    d = len(variances)
    apart = np.square(given[:, None, MEAN, :d] - own[:, MEAN, :d]) / variances
    ratio = given[:, SCALARS, VARIANCE, None] / own[:, SCALARS, VARIANCE]
    return np.asarray(apart.sum(axis=2) + ratio + 1 / ratio - 2)


def side_by_side(fits: list[Array]) -> Array:
    """All their components. Those with fewer factors get loadings of zero."""
    lines, W = max(fit.shape[1] for fit in fits), fits[0].shape[2]
    components, first = np.zeros((sum(map(len, fits)), lines, W)), 0
    for fit in fits:
        components[first : first + len(fit), : fit.shape[1]] = fit
        first += len(fit)
    return components
