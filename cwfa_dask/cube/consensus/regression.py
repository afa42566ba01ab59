"""Weighted ridge regressions on the panel, in the principal coordinates of its covariates."""

import numpy as np
from scipy import linalg

from cwfa_dask.cube import densities
from cwfa_dask.cube.consensus.panel import Panel
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.cube.responses import RESPONSES
from cwfa_dask.support.arrays import Array

_LEAST_RIDGE = 1e-6


class Design:
    """The numeric covariates and the levels' indicators, with gaps filled by one fit."""

    def __init__(self, theta: Mixture, panel: Panel) -> None:
        X, codes, _ = densities.filled(theta, panel.rows)
        indicators = [
            np.eye(count)[own, 1:] for count, own in zip(theta.levels, codes.T, strict=True)
        ]
        terms = np.hstack([X, *indicators])
        self.centres = np.average(terms, 0, panel.weights)
        spreads = np.sqrt(np.average((terms - self.centres) ** 2, 0, panel.weights))
        spreads[X.shape[1] :] = 0.5  # as in the search, whose ridge shrinks rare levels most
        scales = np.where(spreads > 0, spreads, np.inf)
        left, sizes, right = np.linalg.svd((terms - self.centres) / scales, full_matrices=False)
        self.columns = np.column_stack([np.ones(len(terms)), left * sizes])
        self._to_slopes = right / scales

    def _factor(self, columns: Array, weights: Array, ridge: float) -> Array:
        penalty = np.full(columns.shape[1], max(ridge, _LEAST_RIDGE))
        penalty[0] = _LEAST_RIDGE
        gram = (columns.T * weights) @ columns
        return np.linalg.cholesky(gram + np.diag(penalty + 1e-12 * np.diag(gram)))

    def solve(self, target: Array, weights: Array, ridge: float) -> tuple[Array, Array]:
        """Coefficients, and each row's leverage for a unit of weight."""
        used = weights > 1e-6 * weights.max()
        columns, leverages = self.columns[used], np.zeros(len(used))
        root = self._factor(columns, weights[used], ridge)
        whitened = linalg.solve_triangular(root, columns.T, lower=True, check_finite=False)
        leverages[used] = (whitened**2).sum(0)
        side = whitened @ (weights * target)[used]
        return linalg.solve_triangular(root, side, trans=1, lower=True), leverages

    def in_data_units(self, coefficients: Array) -> tuple[float, Array]:
        """The intercept, and the slopes of the covariates and of the levels but the baselines."""
        slopes = coefficients[1:] @ self._to_slopes
        return coefficients[0] - slopes @ self.centres, slopes


def linearised(family: str, y: Array, eta: Array, sigma2: float, df: float) -> tuple[Array, Array]:
    """The target and weights of a step of reweighted least squares from η; 0 where y is NaN."""
    target, weights = RESPONSES[family].linearised(y, eta)
    if family == "gaussian" and np.isfinite(df):
        weights = (df + 1) / (df + (y - eta) ** 2 / sigma2)
    return np.nan_to_num(target), np.where(np.isnan(y), 0.0, weights)
