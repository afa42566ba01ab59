"""The numeric covariates that describe the groups: a factor model, normal or Student's t."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cwfa_dask.model import student_t
from cwfa_dask.model.hierarchy import constraints, identifiable
from cwfa_dask.support.arrays import Array


class Group(NamedTuple):
    """One group's parameters, over the columns of the factor model."""

    mu: Array
    psi: Array
    loadings: Array
    df: float


class Given(NamedTuple):
    """What a group makes of the observed covariates of n rows."""

    log_density: Array  # (n,)
    distance: Array  # (n,) squared, in the group's own metric
    observed: Array  # (n,) how many entries
    scores: Array  # (n, q) the factors' conditional means
    filled: Array  # (n, p) the rows, with conditional means for their missing values
    spread: Array  # (n,) the conditional scale of slope · x


@dataclass(frozen=True)
class FactorModel:
    """x has the location μ and the scale matrix ΛΛ' + Ψ. Its twin is `kernels.parts.covariates`."""

    p: int
    heavy: bool

    def n_params(self, model: str, G: int, q: int) -> int:
        p, flags = self.p, constraints(model)
        loadings = (1 if flags.shared_loadings else G) * (p * q - q * (q - 1) // 2)
        psi = (1 if flags.shared_psi else G) * (min(p, 1) if flags.isotropic else p)
        return G * (p + (self.heavy and p > 0)) + loadings + psi

    def why_not(self, model: str, q: int) -> str:
        if q and not identifiable(model, q, self.p):
            return f"too many factors to identify from {self.p} covariates"
        return ""

    @staticmethod
    def given(group: Group, slope: Array, X: Array) -> Given:
        """At O(pq²) for a row with missing values, and O(pq) for the others."""
        (mu, psi, loadings, df), (n, p), q = group, X.shape, group.loadings.shape[1]
        scaled, whitened = (X - mu) / np.sqrt(psi), loadings / np.sqrt(psi)[:, None]
        rows = np.flatnonzero(np.isnan(scaled.sum(1)))
        missing = np.isnan(X[rows])
        scaled[rows] = np.where(missing, 0.0, scaled[rows])
        precision, along = np.eye(q) + whitened.T @ whitened, scaled @ whitened
        scores = along @ np.linalg.inv(precision)
        log_size = np.full(n, np.log(psi).sum() + np.linalg.slogdet(precision)[1])
        observed, variance, filled = np.full(n, p), np.zeros(n), X
        if len(rows):
            squares = (whitened[:, :, None] * whitened[:, None, :]).reshape(p, q * q)
            precisions = np.eye(q) + (~missing @ squares).reshape(len(rows), q, q)
            unseen = (missing * slope) @ loadings
            solved = np.linalg.solve(precisions, np.stack([along[rows], unseen], 2))
            scores[rows], observed[rows] = solved[..., 0], p - missing.sum(1)
            log_size[rows] = ~missing @ np.log(psi) + np.linalg.slogdet(precisions)[1]
            variance[rows] = missing @ (slope**2 * psi) + (unseen * solved[..., 1]).sum(1)
            filled = X.copy()
            filled[rows] = np.where(missing, mu + scores[rows] @ loadings.T, X[rows])
        # A sum of squares, not Woodbury's difference, so it stays exact in Heywood cases.
        scaled -= scores @ whitened.T
        scaled[rows] *= ~missing
        distance = np.einsum("ij,ij->i", scaled, scaled) + np.einsum("ij,ij->i", scores, scores)
        if np.isfinite(df):
            variance *= (df + distance) / (df + observed)
        logs = student_t.log_constant(df, observed) + student_t.log_decay(distance, df, observed)
        return Given(logs - log_size / 2, distance, observed, scores, filled, np.sqrt(variance))

    @staticmethod
    def draw(rng: np.random.Generator, group: Group, normal: Array) -> Array:
        """Rows of the group, from standard normal draws of their shape."""
        common = rng.standard_normal((len(normal), group.loadings.shape[1])) @ group.loadings.T
        stretch = student_t.stretches(rng, group.df, len(normal))[:, None]
        return np.asarray(group.mu + stretch * common + stretch * normal * np.sqrt(group.psi))
