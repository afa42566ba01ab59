"""Parameters between the kernels' array and named arrays in the data's own units."""

from typing import NamedTuple

import numpy as np

from cwfa_dask.kernels import layout
from cwfa_dask.kernels.layout import LOADINGS, MEAN, PSI, SCALARS, SIZE, SLOPE, VARIANCE
from cwfa_dask.support.arrays import Array


class Units(NamedTuple):
    """Kernels see (value − centre) / scale, of the covariates and then the response."""

    centres: Array
    scales: Array


def canonical(params: Array, known: int, shared_loadings: Array, p: int) -> Array:
    """The one form of fits that could be written in many. The first axis runs over the fits.

    Known classes come first, then components by their mean response. Λ'Ψ⁻¹Λ is diagonal and
    falls along the diagonal, and each factor's largest entry in Ψ^(-1/2)Λ is positive. Shared
    loadings use the mean Ψ, so that they stay shared.
    """
    keys = np.where(np.arange(params.shape[1]) < known, -np.inf, params[..., MEAN, p])
    params = params[np.arange(len(params))[:, None], keys.argsort(kind="stable")]
    loadings, psi = params[..., LOADINGS:, :p], params[..., None, PSI, :p]
    mean_psi = (params[..., SCALARS, SIZE, None, None] * psi).sum(1, keepdims=True)
    root = np.sqrt(np.where(shared_loadings[:, None, None, None], mean_psi, psi))
    loadings = np.linalg.svd(loadings / root, full_matrices=False)[0].mT @ loadings
    largest = np.take_along_axis(loadings, np.abs(loadings / root).argmax(-1)[..., None], -1)
    params[..., LOADINGS:, :p] = np.where(largest < 0, -loadings, loadings)
    params[shared_loadings, :, LOADINGS:] = params[shared_loadings, :1, LOADINGS:]
    return params


def named(params: Array, units: Units) -> dict[str, Array]:
    """Any axes before the components' are kept."""
    (centres, scales), p = units, len(units.scales) - 1
    means = params[..., MEAN, : p + 1] * scales + centres
    slope = params[..., SLOPE, :p] * (scales[p] / scales[:p])
    return {
        "proportion": params[..., SCALARS, SIZE],
        "intercept": means[..., p] - (slope * means[..., :p]).sum(-1),
        "sigma2": params[..., SCALARS, VARIANCE] * scales[p] ** 2,
        "mu": means[..., :p],
        "slope": slope,
        "psi": params[..., PSI, :p] * scales[:p] ** 2,
        "loadings": (params[..., LOADINGS:, :p] * scales[:p]).mT,
    }


def packed(values: dict[str, Array], units: Units) -> Array:
    """The inverse of `named`."""
    G, p, q = values["loadings"].shape
    centres, scales = units
    params = layout.blank_params(G, q, p)
    mean_y = values["intercept"] + (values["slope"] * values["mu"]).sum(1)
    params[:, MEAN, : p + 1] = (np.column_stack([values["mu"], mean_y]) - centres) / scales
    params[:, SCALARS, SIZE] = values["proportion"]
    params[:, SCALARS, VARIANCE] = values["sigma2"] / scales[p] ** 2
    params[:, SLOPE, :p] = values["slope"] * (scales[:p] / scales[p])
    params[:, PSI, :p] = values["psi"] / scales[:p] ** 2
    params[:, LOADINGS:, :p] = values["loadings"].mT / scales[:p]
    return params
