"""A solution's packed array as named parameters, so that no file depends on the kernels' layout."""

from typing import NamedTuple

import numpy as np

from cwfa_dask.kernels.layout import (
    LOADINGS,
    MEAN,
    PSI,
    SCALARS,
    SIZE,
    SLOPE,
    VARIANCE,
    blank_params,
)
from cwfa_dask.support.arrays import Array


class Parameters(NamedTuple):
    """Centred and scaled as the kernels see them, so that every bit survives."""

    proportion: Array  # (G,)
    sigma2: Array  # (G,)
    mean: Array  # (G, p + 1): of the covariates, then the response
    slope: Array  # (G, p)
    psi: Array  # (G, p)
    loadings: Array  # (G, q, p)


def unpack(params: Array, p: int) -> Parameters:
    parts = Parameters(
        params[:, SCALARS, SIZE],
        params[:, SCALARS, VARIANCE],
        params[:, MEAN, : p + 1],
        params[:, SLOPE, :p],
        params[:, PSI, :p],
        params[:, LOADINGS:, :p],
    )
    assert sum(map(np.count_nonzero, parts)) == np.count_nonzero(params), "a part has no name"
    return parts


def pack(parts: Parameters) -> Array:
    G, q, p = parts.loadings.shape
    params = blank_params(G, q, p)
    params[:, SCALARS, SIZE], params[:, SCALARS, VARIANCE] = parts.proportion, parts.sigma2
    params[:, MEAN, : p + 1], params[:, SLOPE, :p] = parts.mean, parts.slope
    params[:, PSI, :p], params[:, LOADINGS:, :p] = parts.psi, parts.loadings
    return params
