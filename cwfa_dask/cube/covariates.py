"""The numeric covariates of one component: a factor model, given the entries that are observed."""

from typing import NamedTuple

import numpy as np

from cwfa_dask.cube import bells
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.support.arrays import Array


class Given(NamedTuple):
    """What a component makes of the observed covariates of n rows."""

    log_density: Array  # (n,)
    distance: Array  # (n,) squared, in the component's own metric
    observed: Array  # (n,) how many entries
    scores: Array  # (n, q) the factors' conditional means
    filled: Array  # (n, p) the rows, with conditional means in their gaps
    spread: Array  # (n,) the conditional scale of slope · x


def given_observed(theta: Mixture, g: int, X: Array) -> Given:
    """At O(pq²) a row with gaps and O(pq) for the others."""
    mu, psi, loadings, slope = theta.mu[g], theta.psi[g], theta.loadings[g], theta.slope[g]
    (n, p), q, df = X.shape, loadings.shape[1], theta.df_x[g]
    scaled, whitened = (X - mu) / np.sqrt(psi), loadings / np.sqrt(psi)[:, None]
    rows = np.flatnonzero(np.isnan(scaled.sum(1)))
    gaps = np.isnan(X[rows])
    scaled[rows] = np.where(gaps, 0.0, scaled[rows])

    precision, along = np.eye(q) + whitened.T @ whitened, scaled @ whitened
    scores = along @ np.linalg.inv(precision)
    log_size = np.full(n, np.log(psi).sum() + np.linalg.slogdet(precision)[1])
    observed, variance, filled = np.full(n, p), np.zeros(n), X
    if len(rows):
        squares = (whitened[:, :, None] * whitened[:, None, :]).reshape(p, q * q)
        precisions = np.eye(q) + (~gaps @ squares).reshape(len(rows), q, q)
        unseen = (gaps * slope) @ loadings
        solved = np.linalg.solve(precisions, np.stack([along[rows], unseen], 2))
        scores[rows], observed[rows] = solved[..., 0], p - gaps.sum(1)
        log_size[rows] = ~gaps @ np.log(psi) + np.linalg.slogdet(precisions)[1]
        variance[rows] = gaps @ (slope**2 * psi) + (unseen * solved[..., 1]).sum(1)
        filled = X.copy()
        filled[rows] = np.where(gaps, mu + scores[rows] @ loadings.T, X[rows])

    # A sum of squares, not Woodbury's difference, so it stays exact in Heywood cases.
    scaled -= scores @ whitened.T
    scaled[rows] *= ~gaps
    distance = np.einsum("ij,ij->i", scaled, scaled) + np.einsum("ij,ij->i", scores, scores)
    if np.isfinite(df):
        variance *= (df + distance) / (df + observed)
    log_density = bells.log_constant(df, observed) + bells.log_decay(distance, df, observed)
    return Given(log_density - log_size / 2, distance, observed, scores, filled, np.sqrt(variance))
