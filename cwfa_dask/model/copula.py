"""A mixture of factor models for scores that may be known only to lie in intervals.

Fitted to ranks, it is a Gaussian mixture copula: each column's scores are the quantiles of the
mixture's own margin, so they change as it does. The fit is by stochastic EM.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from cwfa_dask.model.hierarchy import constraints
from cwfa_dask.model.ranks import Ranks, log_chance, mixture_quantiles, moments, quantile_within
from cwfa_dask.support.arrays import Array

_ROUNDS, _STEPS = 8, 3  # of new scores, and of EM on each
_LEAST_NOISE = 1e-4  # of a column's variance


class Copula(NamedTuple):
    proportion: Array  # (G,)
    mu: Array  # (G, p)
    psi: Array  # (G, p)
    loadings: Array  # (G, p, q)

    @property
    def spreads(self) -> Array:
        return np.sqrt(self.psi + (self.loadings**2).sum(2))

    def factors(self, Z: Array) -> tuple[Array, Array, Array]:
        """ln π f (n, G) less a constant, and the factors' means (G, n, q) and covariances."""
        away, weighted = Z - self.mu[:, None], self.loadings / self.psi[..., None]
        covariance = np.linalg.inv(np.eye(weighted.shape[2]) + weighted.mT @ self.loadings)
        along = away @ weighted
        means = along @ covariance
        distance = (away**2 @ (1 / self.psi[..., None]))[..., 0] - np.vecdot(means, along)
        size = np.log(self.psi).sum(1) - np.linalg.slogdet(covariance)[1]
        return np.log(self.proportion) - (distance.T + size) / 2, means, covariance[:, None]

    def filtered(self, low: Array, high: Array, df: Array | float = np.inf) -> tuple[Array, ...]:
        """By Kalman's filter over the columns, with each interval's mean and variance.

        Gives ln P of each interval given those before it, (p, n, G), and the factors' means
        (G, n, q) and covariances given all. `df` is for t tails. A missing score has no bounds.
        """
        (G, _, q), n, nu = self.loadings.shape, len(low), np.minimum(df, 1e30)
        means, covariance = np.zeros((n, G, q)), np.tile(np.eye(q), (n, G, 1, 1))
        logs, distance, seen = np.zeros((low.shape[1], n, G)), np.zeros((n, G)), np.zeros((n, 1))
        for j, loadings in enumerate(self.loadings.swapaxes(0, 1)):
            shared = np.einsum("ngab,gb->nga", covariance, loadings)
            spread = np.sqrt(np.vecdot(shared, loadings).clip(0) + self.psi[:, j])
            centre = self.mu[:, j] + np.vecdot(means, loadings)
            stretch = np.sqrt((nu + distance) / (nu + seen))
            a, b = ((end[:, j, None] - centre) / (spread * stretch) for end in (low, high))
            logs[j], (mean, variance) = log_chance(a, b, df + seen), moments(a, b)
            gain, known = shared / spread[..., None], (np.isfinite(a) | np.isfinite(b))[:, :1]
            means += gain * (mean * stretch)[..., None]
            covariance -= gain[..., None] * (gain * (1 - variance)[..., None])[..., None, :]
            distance, seen = distance + known * (mean**2 + variance) * stretch**2, seen + known
        return logs, means.swapaxes(0, 1), covariance.swapaxes(0, 1)

    def drawn(self, given: Sequence[Array], low: Array, high: Array, uniforms: Array) -> Array:
        """Each row's group and factors from `given`, as `factors` has it, and then its scores.

        `uniforms` is (n, 1 + q + p).
        """
        (terms, means, covariance), rows = given, np.arange(len(low))
        first, second, third = np.split(uniforms, [1, 1 + means.shape[2]], axis=1)
        g = (np.cumsum(special.softmax(terms, axis=1), axis=1)[:, :-1] < first).sum(1)
        roots = np.linalg.cholesky(covariance + 1e-10 * np.eye(means.shape[2]))
        roots = roots[g, rows % roots.shape[1]]
        u = means[g, rows] + np.vecdot(roots, special.ndtri(second)[:, None])
        centre, wide, Z = self.mu[g] + np.vecdot(self.loadings[g], u[:, None]), low < high, +low
        parts = centre, np.sqrt(self.psi)[g], low, high, third
        Z[wide] = quantile_within(*(part[wide] for part in parts))
        return Z


def _updated(copula: Copula, Z: Array, shares: Array, model: str) -> Copula:
    """An AECM step. `shares` (G, n) are the memberships times the weights."""
    sizes, flags = shares.sum(1) + 1e-9, constraints(model)
    copula = copula._replace(proportion=sizes / sizes.sum(), mu=shares @ Z / sizes[:, None])
    (_, means, covariance), away = copula.factors(Z), Z - copula.mu[:, None]
    weighted = means * shares[..., None]
    cross = away.mT @ weighted
    square = means.mT @ weighted + sizes[:, None, None] * covariance[:, 0]
    if flags.shared_loadings:
        pooled = np.einsum("gab,gj->jab", square, 1 / copula.psi)
        total = (cross / copula.psi[..., None]).sum(0)[..., None]
        loadings = np.broadcast_to(np.linalg.solve(pooled, total)[..., 0], cross.shape)
    else:
        loadings = cross @ np.linalg.inv(square)
    noise = (shares[:, None] @ away**2)[:, 0] + np.vecdot(loadings @ square - 2 * cross, loadings)
    psi = 0 * noise + noise.sum(0) / sizes.sum()
    if not flags.shared_psi:  # with one row's worth of the pooled noise
        psi = (noise + psi) / (sizes[:, None] + 1)
    return copula._replace(psi=np.maximum(psi, _LEAST_NOISE * Z.var(0) + 1e-12), loadings=loadings)


def quantiles(copula: Copula, j: int, shares: Array) -> Array:
    return mixture_quantiles(shares, copula.proportion, copula.mu[:, j], copula.spreads[:, j])


def rank_intervals(copula: Copula, columns: Sequence[Ranks]) -> Array:
    """The ends of the scores that each row's ranks stand for, (2, n, p)."""
    return np.stack([r.intervals(quantiles(copula, j, r.cuts)) for j, r in enumerate(columns)], 2)


def fit_copula(
    columns: Sequence[Ranks], weights: Array, start: Array, offsets: Array, model: str, q: int
) -> Copula:
    """From normal scores and the memberships `start`. `offsets` is the rest of each row's ln f."""
    rng, shares = np.random.default_rng(0), start.T * weights + 1e-12
    G, Z = len(shares), np.column_stack([ranks.scores for ranks in columns])
    mu = shares @ Z / shares.sum(1, keepdims=True)
    within = (Z - start @ mu) * np.sqrt(weights / weights.sum())[:, None]
    _, sizes, axes = np.linalg.svd(within, full_matrices=False)
    loadings = np.pad(0.8 * axes.T * sizes, ((0, 0), (0, q)))[:, :q]
    psi = (within**2).sum(0) - (loadings**2).sum(1) + _LEAST_NOISE
    copula = Copula(start.mean(0), mu, np.tile(psi, (G, 1)), np.tile(loadings, (G, 1, 1)))
    alone = np.array([np.append(r.counts, np.inf)[r.codes] < 1.5 * weights.min() for r in columns])
    for step in range(_ROUNDS * _STEPS):
        copula = _updated(copula, Z, shares, model)
        if step % _STEPS == 1:  # a value without ties is a point, unless it is the outermost
            low, high = ends = rank_intervals(copula, columns)
            points = alone.T & np.isfinite(ends).all(0)
            ends[:, points] = ends[:, points].mean(0)
        if step:
            terms, *factors = copula.factors(Z.clip(low, high))
            uniforms = rng.random((len(Z), 1 + q + len(columns)))
            Z = copula.drawn([terms + offsets, *factors], low, high, uniforms)
            shares = special.softmax(copula.factors(Z)[0] + offsets, axis=1).T * weights + 1e-12
    return copula
