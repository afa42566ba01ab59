"""A mixture of factor models for the scores behind a table's ranks, fitted by stochastic EM.

Each column's scores are the quantiles of the mixture's own margin, so they change as it does.
A tied or missing value is an interval of scores, within which Gibbs's sampler draws.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from cwfa_dask.model.family import constraints
from cwfa_dask.model.ranks import Ranks, mixture_quantiles
from cwfa_dask.support.arrays import Array

_ROUNDS, _STEPS = 8, 3  # of new scores, and of EM on each
_LEAST_NOISE = 1e-4  # of a column's variance

Uniforms = Callable[[tuple[int, int]], Array]


class Copula(NamedTuple):
    proportion: Array  # (G,)
    mu: Array  # (G, p)
    psi: Array  # (G, p)
    loadings: Array  # (G, p, q)

    def quantiles(self, j: int, shares: Array) -> Array:
        spread = np.sqrt(self.psi[:, j] + (self.loadings[:, j] ** 2).sum(1))
        return mixture_quantiles(shares, self.proportion, self.mu[:, j], spread, spread + np.inf)

    def factors(self, Z: Array) -> tuple[Array, Array, Array]:
        """ln π f (n, G) less a constant, and the factors' means (G, n, q) and covariances."""
        away, weighted = Z - self.mu[:, None], self.loadings / self.psi[..., None]
        doubt = np.linalg.inv(np.eye(weighted.shape[2]) + weighted.mT @ self.loadings)
        along = away @ weighted
        means = along @ doubt
        distance = (away**2 @ (1 / self.psi[..., None]))[..., 0] - np.einsum(
            "gnq,gnq->gn", means, along
        )
        size = np.log(self.psi).sum(1) - np.linalg.slogdet(doubt)[1]
        return np.log(self.proportion) - (distance.T + size) / 2, means, doubt

    def redrawn(
        self, Z: Array, low: Array, high: Array, offsets: Array, uniforms: Uniforms
    ) -> Array:
        """One sweep: each row's group, its factors, and then its scores wherever low < high."""
        (terms, means, doubt), n, wide = self.factors(Z), len(Z), low < high
        chances = np.cumsum(special.softmax(terms + offsets, axis=1), axis=1)
        g = (chances[:, :-1] < uniforms((n, 1))).sum(1)
        normal = special.ndtri(uniforms((n, means.shape[2])))
        u = means[g, np.arange(n)] + np.einsum("nab,nb->na", np.linalg.cholesky(doubt)[g], normal)
        centre = (self.mu[g] + np.einsum("njq,nq->nj", self.loadings[g], u))[wide]
        spread = np.sqrt(self.psi)[g][wide]
        spread *= np.where(low[wide] + high[wide] > 2 * centre, -1, 1)  # into the lower tail
        a, b = (special.ndtr((end[wide] - centre) / spread) for end in (low, high))
        drawn = special.ndtri((a + (b - a) * uniforms(Z.shape)[wide]).clip(1e-300, 1 - 1e-16))
        Z = Z.copy()
        Z[wide] = (centre + spread * drawn).clip(low[wide], high[wide])
        return Z


def _updated(copula: Copula, Z: Array, shares: Array, model: str) -> Copula:
    """An AECM step. `shares` (G, n) are the memberships times the weights."""
    sizes, flags = shares.sum(1) + 1e-9, constraints(model)
    copula = copula._replace(proportion=sizes / sizes.sum(), mu=shares @ Z / sizes[:, None])
    (_, means, doubt), away = copula.factors(Z), Z - copula.mu[:, None]
    weighted = means * shares[..., None]
    cross, square = away.mT @ weighted, means.mT @ weighted + sizes[:, None, None] * doubt
    if flags.shared_loadings:
        pooled = np.einsum("gab,gj->jab", square, 1 / copula.psi)
        loadings = np.linalg.solve(pooled, (cross / copula.psi[..., None]).sum(0)[..., None])[
            ..., 0
        ]
        loadings = np.broadcast_to(loadings, cross.shape)
    else:
        loadings = cross @ np.linalg.inv(square)
    noise = (shares[:, None] @ away**2)[:, 0] + ((loadings @ square - 2 * cross) * loadings).sum(2)
    psi = 0 * noise + noise.sum(0) / sizes.sum()
    if not flags.shared_psi:  # with one row's worth of the pooled noise
        psi = (noise + psi) / (sizes[:, None] + 1)
    return copula._replace(psi=np.maximum(psi, _LEAST_NOISE * Z.var(0) + 1e-12), loadings=loadings)


def fit_copula(
    columns: Sequence[Ranks], weights: Array, memberships: Array, offsets: Array, model: str, q: int
) -> Copula:
    """From normal scores and these memberships. `offsets` (n, G) is the rest of each row's ln f."""
    rng, shares = np.random.default_rng(0), memberships.T * weights + 1e-12
    G, p, Z = len(shares), len(columns), np.column_stack([ranks.scores for ranks in columns])
    wide = np.column_stack(
        [np.append(r.counts, np.inf)[r.index] > 1.5 * weights.min() for r in columns]
    )
    mu = shares @ Z / shares.sum(1, keepdims=True)
    within = (Z - memberships @ mu) * np.sqrt(weights / weights.sum())[:, None]
    _, sizes, axes = np.linalg.svd(within, full_matrices=False)
    loadings = np.pad(0.8 * axes.T * sizes, ((0, 0), (0, q)))[:, :q]
    psi = (within**2).sum(0) - (loadings**2).sum(1) + _LEAST_NOISE
    copula = Copula(
        memberships.mean(0) + 1e-12, mu, np.tile(psi, (G, 1)), np.tile(loadings, (G, 1, 1))
    )
    low, high = np.empty((2, *Z.shape))
    for step in range(_ROUNDS * _STEPS):
        copula = _updated(copula, Z, shares, model)
        for j in range(p) if step % _STEPS == 1 else ():
            ranks = columns[j]
            cuts, middles = np.split(
                copula.quantiles(j, np.append(ranks.cuts, ranks.middles)), [len(ranks.cuts)]
            )
            low[:, j], high[:, j] = np.where(
                wide[:, j], ranks.intervals(cuts), middles[ranks.index]
            )
        if step:
            Z = Z.clip(low, high)
            Z = copula.redrawn(Z, low, high, offsets, rng.random) if wide.any() else Z
            shares = special.softmax(copula.factors(Z)[0] + offsets, axis=1).T * weights + 1e-12
    return copula
