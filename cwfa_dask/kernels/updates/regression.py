"""Proportions, means and regressions from the moments, and the checks for collapse."""

from cwfa_dask.kernels import layout
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import copy, dot, upper_factor
from cwfa_dask.support.arrays import Array

# Each limit is a ratio of two variances of one column, so none depends on units or offsets.
CONSTANT_COLUMN = 1e-8  # inside a component, against the mean over components
COLLINEAR = 1e-10  # given the other covariates, against not given them
_EXACT = 1e-12  # of y given x, against not given x
_ROUNDING = 1e-18  # inside a component, against all rows


@inner
def too_small(moments: Array, least: float) -> bool:
    small = False
    for g in range(moments.shape[0]):
        small |= not moments[g, layout.SCALARS, layout.SIZE] >= least * (1 - 1e-12)
    return small


@inner
def _slopes(moments: Array, factor: Array, slopes: Array) -> bool:
    """False if the covariates are collinear. A spare column carries y through the factoring."""
    p = factor.shape[0]
    copy(factor, moments[layout.COVARIANCE :])
    for j in range(p):
        factor[j, p] = moments[layout.CROSS, j]
    if not upper_factor(factor, COLLINEAR):
        return False
    for j in range(p - 1, -1, -1):
        slope = slopes[j] = factor[j, p] / factor[j, j]
        for i in range(j):
            factor[i, p] -= factor[i, j] * slope
    return True


@inner
def regression_step(
    params: Array, moments: Array, shared_sigma2: bool, variances: Array, factor: Array
) -> int:
    """Set π, μ, β and σ². Returns CONVERGED, or the way in which a component has collapsed."""
    G, p = moments.shape[0], moments.shape[1] - layout.COVARIANCE
    n = 0.0
    for g in range(G):
        n += moments[g, layout.SCALARS, layout.SIZE]
    for j in range(p):
        pooled = 0.0
        for g in range(G):
            pooled += moments[g, layout.SCALARS, layout.SIZE] * moments[g, layout.COVARIANCE + j, j]
        least = max(CONSTANT_COLUMN * pooled / n, _ROUNDING * variances[j])
        for g in range(G):
            if not moments[g, layout.COVARIANCE + j, j] > least:
                return layout.SINGULAR
    pooled_sigma2 = pooled_y = 0.0
    for g in range(G):
        if not _slopes(moments[g], factor, params[g, layout.SLOPE]):
            return layout.SINGULAR
        copy(params[g, layout.MEAN], moments[g, layout.MEAN])
        proportion = moments[g, layout.SCALARS, layout.SIZE] / n
        sigma2 = moments[g, layout.SCALARS, layout.VARIANCE] - dot(
            params[g, layout.SLOPE], moments[g, layout.CROSS]
        )
        params[g, layout.SCALARS, layout.SIZE], params[g, layout.SCALARS, layout.VARIANCE] = (
            proportion,
            sigma2,
        )
        pooled_sigma2 += proportion * sigma2
        pooled_y += proportion * moments[g, layout.SCALARS, layout.VARIANCE]
    for g in range(G):
        if shared_sigma2:
            params[g, layout.SCALARS, layout.VARIANCE] = pooled_sigma2
        of_y = pooled_y if shared_sigma2 else moments[g, layout.SCALARS, layout.VARIANCE]
        if not params[g, layout.SCALARS, layout.VARIANCE] > max(
            _EXACT * of_y, _ROUNDING * variances[p]
        ):
            return layout.EXACT_FIT
    return layout.CONVERGED
