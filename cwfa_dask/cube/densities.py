"""A fit's mathematics in NumPy, so that using a saved cube never waits for the compiler."""

from typing import Protocol

import numpy as np

from cwfa_dask.support.arrays import Array

_ROWS_AT_ONCE = 1 << 14


class Parameters(Protocol):
    proportion: Array
    intercept: Array
    sigma2: Array
    mu: Array
    slope: Array
    psi: Array
    loadings: Array


def variances(fit: Parameters) -> Array:
    """Of each covariate in each group, (G, p)."""
    return fit.psi + (fit.loadings**2).sum(2)


def spreads(fit: Parameters) -> Array:
    """Each covariate's standard deviation within groups."""
    return np.sqrt(fit.proportion @ variances(fit))


def regression(fit: Parameters, g: int, X: Array) -> Array:
    return fit.intercept[g] + X @ fit.slope[g]


def _log_density_of_x(X: Array, mu: Array, loadings: Array, psi: Array) -> Array:
    """Along and across the directions of Ψ^(-1/2)Λ, which is exact in Heywood cases too."""
    directions, sizes, _ = np.linalg.svd(loadings / np.sqrt(psi)[:, None], full_matrices=False)
    distances = np.empty(len(X))
    for first in range(0, len(X), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        scaled = (X[rows] - mu) / np.sqrt(psi)
        along = scaled @ directions
        across = scaled - along @ directions.T
        distances[rows] = (across**2).sum(1) + (along**2 / (1 + sizes**2)).sum(1)
    return -(distances + np.log(2 * np.pi * psi).sum() + np.log1p(sizes**2).sum()) / 2


def log_terms(fit: Parameters, X: Array, y: Array | None) -> Array:
    """ln π_g f_g(x, y), or ln π_g f_g(x), as (n, G)."""
    terms = np.empty((len(X), len(fit.proportion)))
    for g, proportion in enumerate(fit.proportion):
        terms[:, g] = np.log(proportion) + _log_density_of_x(
            X, fit.mu[g], fit.loadings[g], fit.psi[g]
        )
        if y is not None:
            squares = (y - regression(fit, g, X)) ** 2 / fit.sigma2[g]
            terms[:, g] -= (squares + np.log(2 * np.pi * fit.sigma2[g])) / 2
    return terms


def log_sum(terms: Array) -> Array:
    largest = terms.max(1)
    return largest + np.log(np.exp(terms - largest[:, None]).sum(1))


def posterior(terms: Array) -> Array:
    shares = np.exp(terms - terms.max(1, keepdims=True))
    return shares / shares.sum(1, keepdims=True)


def varimax(loadings: Array, units: Array) -> Array:
    """Rotate by Kaiser's plane rotations; order and sign the factors in these units."""
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    unit = loadings / np.where(lengths > 0, lengths, 1.0)
    for _ in range(1000):
        turned = 0.0
        for a, b in zip(*np.triu_indices(unit.shape[1], 1), strict=True):
            plane = unit[:, a] + 1j * unit[:, b]
            angle = np.angle((plane**4).sum() - (plane**2).sum() ** 2 / len(plane)) / 4
            plane *= np.exp(-1j * angle)
            unit[:, a], unit[:, b], turned = plane.real, plane.imag, max(turned, abs(angle))
        if turned < 1e-10:
            break
    rotated = unit * lengths
    standard = rotated / units[:, None]
    signs = np.where(standard.max(0) >= -standard.min(0), 1, -1)
    return (rotated * signs)[:, np.argsort(-(standard**2).sum(0))]
