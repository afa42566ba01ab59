"""Wald's test that groups have equal values."""

import numpy as np
from scipy import special

from cwfa_dask.support.arrays import Array

_RANK = 1e-9  # an eigenvalue of a correlation matrix below this is rounding error


def equal_across_groups(values: Array, covariance: Array) -> tuple[float, int, float]:
    """The statistic, its degrees of freedom and the p-value, for values of shape (G, k).

    `covariance` is that of `values.ravel()`. A NaN takes no part, and differences that are zero by
    construction add no degree of freedom.
    """
    places = np.arange(values.size).reshape(values.shape)
    known = [own[np.isfinite(column)] for own, column in zip(places.T, values.T, strict=True)]
    a, b = np.array([(j, own[0]) for own in known for j in own[1:]], int).reshape(-1, 2).T
    between = covariance[a] - covariance[b]
    variances = between[:, a] - between[:, b]
    free = variances.diagonal() > _RANK * covariance.diagonal()[a]
    spreads = np.sqrt(variances.diagonal()[free])
    sizes, axes = np.linalg.eigh(variances[np.ix_(free, free)] / np.outer(spreads, spreads))
    along = ((values.flat[a] - values.flat[b])[free] / spreads) @ axes[:, sizes > _RANK]
    if not len(along):
        return np.nan, 0, np.nan
    statistic = float((along**2 / sizes[sizes > _RANK]).sum())
    return statistic, len(along), float(special.chdtrc(len(along), statistic))
