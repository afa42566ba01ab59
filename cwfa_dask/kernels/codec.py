"""Converts between the kernels' array and named arrays in the data's own units.

Nothing else outside the kernels knows the array's layout, but for its first axis: the components.
"""

from typing import NamedTuple

import numpy as np

from cwfa_dask.kernels import layout
from cwfa_dask.kernels.layout import (
    EVIDENCE,
    ISOTROPIC_RESOLUTION,
    LOADINGS,
    MEAN,
    PSI,
    RESOLUTION,
    SCALARS,
    SIZE,
    SLOPE,
    TAIL_X,
    TAIL_Y,
    VARIANCE,
)
from cwfa_dask.kernels.table import GAUSSIAN, LEAST_DF, PreparedTable
from cwfa_dask.model.component import Component
from cwfa_dask.support.arrays import Array

_FIRST_DF = 4.0


class Units(NamedTuple):
    """Kernels see (value − centre) / scale, of the numeric covariates and then the response."""

    centres: Array
    scales: Array
    component: Component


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


def unpack(params: Array, component: Component) -> Unpacked:
    p, P = component.p, component.regressors
    parts = Unpacked(
        params[:, SCALARS, SIZE],
        params[:, SCALARS, VARIANCE],
        params[:, MEAN, : P + 1],
        params[:, SLOPE, :P],
        params[:, PSI, :p],
        params[:, LOADINGS:, :p],
        params[:, SCALARS, [TAIL_X, TAIL_Y]] if component.heavy else None,
        slope_prices(params) if component.ridge else None,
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
    params[:, SCALARS, EVIDENCE] = 0.0 if parts.slope_price is None else parts.slope_price
    return params


def _levels(component: Component) -> list[slice]:
    """Each category's place among the levels."""
    ends = np.cumsum(component.levels, dtype=int).tolist()
    return [slice(end - size, end) for end, size in zip(ends, component.levels, strict=True)]


def neutral(table: PreparedTable, G: int, q: int) -> Array:
    """Equal components that fit all rows roughly, and have no factors yet."""
    parts, typical, P = table.parts, table.prior.typical, table.rows.values.shape[1] - 1
    params = layout.blank_params(G, q, parts.p, P - parts.p)
    params[:, PSI, : parts.p] = table.rows.variances[: parts.p]
    params[:, MEAN, parts.p : P] = typical[parts.p : P]
    params[:, MEAN, P] = parts.first_eta
    params[:, SCALARS, TAIL_X] = (parts.heavy and parts.p > 0) / _FIRST_DF
    params[:, SCALARS, TAIL_Y] = (parts.heavy and parts.family == GAUSSIAN) / _FIRST_DF
    return params


def wary(params: Array) -> Array:
    """With y's tails as heavy as they can be, so that new rows cannot drag the slopes."""
    if not params[:, SCALARS, TAIL_Y].any():
        return params
    params = params.copy()
    params[:, SCALARS, TAIL_Y] = 1 / LEAST_DF
    return params


def factors(params: Array) -> int:
    return params.shape[-2] - LOADINGS


def proportions(params: Array) -> Array:
    return params[..., SCALARS, SIZE]


def slope_prices(params: Array) -> Array:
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


def canonical(params: Array, known: int, shared_loadings: Array, component: Component) -> Array:
    """The one form of fits that could be written in many. The first axis runs over the fits.

    Known classes come first, then components by their mean response. Λ'Ψ⁻¹Λ is diagonal and
    falls along the diagonal, and each factor's largest entry in Ψ^(-1/2)Λ is positive. Shared
    loadings use the mean Ψ, so that they stay shared.
    """
    p, responses = component.p, params[..., MEAN, component.regressors]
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


def named(params: Array, units: Units) -> dict[str, Array]:
    """Any axes before the components' are kept."""
    centres, scales, component = units
    p, P = component.p, component.regressors
    means = params[..., MEAN, :p] * scales[:p] + centres[:p]
    slope = params[..., SLOPE, :p] * (scales[p] / scales[:p])
    sigma2 = params[..., SCALARS, VARIANCE] * scales[p] ** 2
    values = {
        "proportion": params[..., SCALARS, SIZE],
        "intercept": params[..., MEAN, P] * scales[p] + centres[p] - (slope * means).sum(-1),
        "sigma2": sigma2 if component.family == "gaussian" else sigma2 * np.nan,
        "mu": means,
        "slope": slope,
        "psi": params[..., PSI, :p] * scales[:p] ** 2,
        "loadings": (params[..., LOADINGS:, :p] * scales[:p]).mT,
    }
    if component.heavy:
        tails = params[..., SCALARS, [TAIL_X, TAIL_Y]]
        values["df_x"], values["df_y"] = np.moveaxis(1 / np.where(tails > 0, tails, np.nan), -1, 0)
    if component.levels:
        chances, effects = params[..., MEAN, p:P], params[..., SLOPE, p:P] * scales[p]
        for own in _levels(component):
            effects[..., own] -= effects[..., own.start, None].copy()
        values["intercept"] -= (chances * effects).sum(-1)
        values["level_probability"], values["level_slope"] = chances, effects
    return values


def packed(values: dict[str, Array], units: Units) -> Array:
    """The inverse of `named`."""
    centres, scales, component = units
    (G, p, q), P = values["loadings"].shape, component.regressors
    params = layout.blank_params(G, q, p, P - p)
    mean_y = values["intercept"] + (values["slope"] * values["mu"]).sum(1)
    if component.levels:
        effects = values["level_slope"].copy()
        mean_y += (values["level_probability"] * effects).sum(1)
        for own in _levels(component):  # of the equivalent forms, the one that the ridge prefers
            effects[:, own] -= effects[:, own].mean(1, keepdims=True)
        params[:, MEAN, p:P], params[:, SLOPE, p:P] = (
            values["level_probability"],
            effects / scales[p],
        )
    params[:, MEAN, :p] = (values["mu"] - centres[:p]) / scales[:p]
    params[:, MEAN, P] = (mean_y - centres[p]) / scales[p]
    params[:, SCALARS, SIZE] = values["proportion"]
    params[:, SCALARS, VARIANCE] = np.nan_to_num(values["sigma2"] / scales[p] ** 2, nan=1.0)
    if component.heavy:
        params[:, SCALARS, TAIL_X] = np.nan_to_num(1 / values["df_x"])
        params[:, SCALARS, TAIL_Y] = np.nan_to_num(1 / values["df_y"])
    params[:, SLOPE, :p] = values["slope"] * (scales[:p] / scales[p])
    params[:, PSI, :p] = values["psi"] / scales[:p] ** 2
    params[:, LOADINGS:, :p] = values["loadings"].mT / scales[:p]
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
