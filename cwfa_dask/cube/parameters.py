"""Parameters between the kernels' array and named arrays in the data's own units."""

import numpy as np

from cwfa_dask import layout
from cwfa_dask.fitting.problem import Outline
from cwfa_dask.layout import LOADINGS, MEAN, PSI, SCALARS, SIZE, SLOPE, VARIANCE, Array


def canonical(params: Array, known: int, shared_loadings: bool, p: int) -> Array:
    """The one form of a fit that could be written in many.

    Known classes come first, then components by their mean response. Λ'Ψ⁻¹Λ is diagonal and
    falls along the diagonal, and each factor's largest entry in Ψ^(-1/2)Λ is positive. Shared
    loadings use the mean Ψ, so that they stay shared.
    """
    params = params[
        np.append(np.arange(known), known + np.argsort(params[known:, MEAN, p], kind="stable"))
    ]
    loadings, psi = params[:, LOADINGS:, :p], params[:, None, PSI, :p]
    if shared_loadings:
        loadings, psi = (
            loadings[:1],
            (params[:, SCALARS, SIZE, None, None] * psi).sum(0, keepdims=True),
        )
    rotation = np.linalg.svd(loadings / np.sqrt(psi), full_matrices=False)[0]
    loadings = rotation.transpose(0, 2, 1) @ loadings
    largest = np.abs(loadings / np.sqrt(psi)).argmax(2)[..., None]
    params[:, LOADINGS:, :p] = loadings * np.where(
        np.take_along_axis(loadings, largest, 2) < 0, -1, 1
    )
    return params


def named(params: Array, outline: Outline) -> dict[str, Array]:
    p, centres, scales = outline.p, np.array(outline.centres), np.array(outline.scales)
    means = params[:, MEAN, : p + 1] * scales + centres
    slope = params[:, SLOPE, :p] * (scales[p] / scales[:p])
    return {
        "proportion": params[:, SCALARS, SIZE],
        "intercept": means[:, p] - (slope * means[:, :p]).sum(1),
        "sigma2": params[:, SCALARS, VARIANCE] * scales[p] ** 2,
        "mu": means[:, :p],
        "slope": slope,
        "psi": params[:, PSI, :p] * scales[:p] ** 2,
        "loadings": (params[:, LOADINGS:, :p] * scales[:p]).transpose(0, 2, 1),
    }


def packed(values: dict[str, Array], outline: Outline) -> Array:
    """The inverse of `named`."""
    (G, p, q), centres, scales = (
        values["loadings"].shape,
        np.array(outline.centres),
        np.array(outline.scales),
    )
    params = layout.blank_params(G, q, p)
    mean_y = values["intercept"] + (values["slope"] * values["mu"]).sum(1)
    params[:, MEAN, : p + 1] = (np.column_stack([values["mu"], mean_y]) - centres) / scales
    params[:, SCALARS, SIZE] = values["proportion"]
    params[:, SCALARS, VARIANCE] = values["sigma2"] / scales[p] ** 2
    params[:, SLOPE, :p] = values["slope"] * (scales[:p] / scales[p])
    params[:, PSI, :p] = values["psi"] / scales[:p] ** 2
    params[:, LOADINGS:, :p] = values["loadings"].transpose(0, 2, 1) / scales[:p]
    return params
