"""Weighted ridge regressions on the subsample, in the principal coordinates of the regressors."""

import numpy as np
from scipy import linalg

from cwfa_dask.cube.consensus.subsample import Subsample
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.data.matching import Matched
from cwfa_dask.model.families import Cases
from cwfa_dask.support.arrays import Array


class Design:
    """An intercept, and the regressors whose slopes are `shared`, or else each group's own."""

    def __init__(self, theta: Mixture, filled: Matched, weights: Array, shared: bool) -> None:
        model, pairs = theta.specification, zip(theta.levels, filled.codes.T, strict=True)
        self._used = model.by_regressor(model.regressed & (model.has_shared_slope == shared))
        terms = np.hstack([filled.X, *(np.eye(count)[codes] for count, codes in pairs)])
        self._centres = weights @ np.nan_to_num(terms) / (weights @ ~np.isnan(terms))
        terms = np.nan_to_num(terms - self._centres)
        scales = np.sqrt(np.average(terms**2, 0, weights))
        scales[model.p :] = 0.5  # as in the search, whose ridge shrinks rare levels most
        scales = np.where(scales > 0, scales, np.inf)[self._used]
        left, sizes, right = np.linalg.svd(terms[:, self._used] / scales, full_matrices=False)
        self.columns, self._to_slopes = np.c_[np.ones(len(terms)), left * sizes], right / scales

    def whitened(self, weights: Array, ridge: float) -> tuple[Array, Array]:
        """The Cholesky factor L of X'WX + λI, and L⁻¹X'."""
        gram = (self.columns.T * weights) @ self.columns
        penalty = ridge * (np.arange(len(gram)) > 0) + 1e-12 * np.diag(gram).max() + 1e-300
        root = np.linalg.cholesky(gram + np.diag(penalty))
        return root, linalg.solve_triangular(root, self.columns.T, lower=True, check_finite=False)

    def solve(self, targets: Array, weights: Array, ridge: float) -> Array:
        """The coefficients for each column of `targets`."""
        root, whitened = self.whitened(weights, ridge)
        return linalg.solve_triangular(root, (whitened * weights) @ targets, trans=1, lower=True)

    def in_data_units(self, coefficients: Array) -> Array:
        """The intercept, and then a slope for every regressor."""
        slopes = np.zeros(len(self._used))
        slopes[self._used] = coefficients[1:] @ self._to_slopes
        return np.append(coefficients[0] - slopes @ self._centres, slopes)


def cases_at(theta: Mixture, g: int, eta: Array) -> Cases:
    others = 0.0, np.inf, theta.dispersion[g], theta.df_y[g], theta.zero_probability[g]
    return Cases(eta, *(np.full(len(eta), value) for value in others))


def extra_zeros(theta: Mixture, y: Array, cases: Cases) -> Array:
    """The posterior probability that each y is one."""
    chances, zero = np.zeros(len(y)), (y == 0) & (cases.zero_probability > 0)
    density = np.exp(theta.response.log_density(y[zero], cases.take(zero)))
    chances[zero] = np.minimum(cases.zero_probability[zero] / density, 1)
    return chances


def scoring_step(
    theta: Mixture, g: int, eta: Array, sample: Subsample, ridge: float
) -> tuple[Array, Array, float]:
    """The working response, the weights and the ridge of Fisher scoring from group g's η."""
    y, cases, family = sample.y, cases_at(theta, g, eta), theta.response
    target, weights = family.linearised(y, eta)
    weights = weights * family.precision(y, cases) * (1 - extra_zeros(theta, y, cases))
    scaled = ridge / theta.dispersion[g] if family.linear else ridge
    return np.nan_to_num(target), np.where(np.isnan(y), 0.0, weights * sample.weights), scaled
