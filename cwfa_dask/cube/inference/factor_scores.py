"""Derivatives of what a group's factor model makes of a row's observed entries.

A row's log-density depends on μ, Ψ and Λ through four numbers: its squared `distance`, the
`log_size` of its scale matrix, and the `location` and `variance` that its missing values give to
slope · x.
"""

from typing import NamedTuple

import numpy as np

from cwfa_dask.support.arrays import Array

_STEP = 1e-5


class Partials(NamedTuple):
    """Of some function of the four numbers, by each: one value, or one for each row."""

    distance: Array | float = 0.0
    log_size: Array | float = 0.0
    location: Array | float = 0.0
    variance: Array | float = 0.0


class FactorScores:
    """For rows less μ, which are `away`. The parameters are μ, ln ψ, Λ and the slopes, in turn.

    Only the missing values in the columns that `linked` flags reach slope · x.
    """

    def __init__(
        self, psi: Array, loadings: Array, slope: Array, away: Array, linked: Array
    ) -> None:
        self._given, self._linked = (psi, loadings, slope, away), linked
        missing, q = np.isnan(away), loadings.shape[1]
        self._incomplete, away = missing.any(), np.where(missing, 0.0, away)
        inverse = (~missing if self._incomplete else np.ones((1, len(psi)))) / psi
        scaled = loadings.T * inverse[:, None]
        # With P the inverse of the observed scale matrix, Λ'P is solved for and never multiplied
        # out, which keeps it exact in Heywood cases.
        self._LP = LP = np.linalg.solve(np.eye(q) + scaled @ loadings, scaled)
        self.precisions = inverse * (1 - (LP * loadings.T).sum(1))  # the diagonal of P
        self._f = (LP @ away[..., None])[..., 0] if self._incomplete else away @ LP[0].T
        self._common = self._f @ loadings.T
        self._u = (away - self._common) * inverse  # P (x − μ)
        if self._incomplete:  # v · (x − μ) is the error that the missing values leave in slope · x
            self._missing = missing & linked
            lost = self._missing * slope
            self._v: Array = lost - ((lost @ loadings)[:, None] @ LP)[:, 0]

    def chain(self, by: Partials, mu: Array | float = 0.0, summed: bool = False) -> Array:
        """The function's gradient for each row, or their sum.

        The location's gradient by the slopes is the row itself. Only the sum has it, and only for
        the imputed values, whose mean is `mu`, since the rest does not change with the parameters.
        """
        (psi, loadings, *_), u, f, out = self._given, self._u, self._f, "" if summed else "n"
        d, size, m, V = (np.broadcast_to(np.reshape(own, (-1, 1)), (len(u), 1)) for own in by)
        LP = np.broadcast_to(self._LP, (len(u), *loadings.T.shape))

        def outer(a: Array, b: Array) -> Array:
            return a.T @ b if summed else a[:, :, None] * b[:, None]

        of_mu, of_psi, of_slope = -2 * d * u, size * self.precisions - d * u * u, np.zeros_like(u)
        of_loadings = outer(of_mu, f) + np.einsum(f"n,nqp->{out}pq", 2 * size[:, 0], LP)
        if self._incomplete:
            v, Lv = self._v, self._v @ loadings
            of_mu, of_psi = of_mu + m * v, of_psi + v * (m * u + V * v)
            of_loadings += outer(u, m * Lv) + outer(v, m * f + 2 * V * Lv)
            filled = summed * m * (self._common + mu)
            of_slope = self._missing * (filled + 2 * V * (v * psi + Lv @ loadings.T))
        parts = [own.sum(0) if summed else own for own in (of_mu, of_psi * psi, of_slope)]
        parts.insert(2, of_loadings.reshape(*parts[0].shape[:-1], loadings.size))
        return np.concatenate(parts, -1)

    def curvature(self, by: Partials) -> Array:
        """The Hessian of the sum over the rows at fixed `by`, from differences of its gradient."""
        psi, loadings, slope, away = self._given
        (p, q), first = loadings.shape, self.chain(by, summed=True)
        at_centre = FactorScores(psi, loadings, slope, np.zeros((1, p)), self._linked)
        spreads = at_centre.precisions[0] ** -0.5
        steps = _STEP * np.concatenate([spreads, np.ones(p), spreads.repeat(q)])
        steps = np.append(steps, (np.abs(slope) @ spreads or 1.0) / spreads)  # which are linear
        rows = np.zeros((len(steps), len(steps)))
        for j in range(len(steps) - p * (not self._incomplete)):
            change = steps * (np.arange(len(steps)) == j)
            mu, log_psi, more, steeper = np.split(change, [p, 2 * p, (2 + q) * p])
            moved = psi * np.exp(log_psi), loadings + more.reshape(p, q), slope + steeper, away - mu
            gradient = FactorScores(*moved, self._linked).chain(by, mu, summed=True)
            rows[j] = (gradient - first) / steps[j]
        return np.triu(rows) + np.triu(rows, 1).T
