"""Student's t distribution, which infinite degrees of freedom make the normal."""

import numpy as np
from scipy import special

from cwfa_dask.support.arrays import Array


def log_constant(df: Array | float, dimensions: Array | int = 1) -> Array:
    """The log-density at the centre."""
    half, finite = np.divide(dimensions, 2), np.where(np.isinf(df), 1.0, df)
    heavy = special.gammaln(finite / 2 + half) - special.gammaln(finite / 2)
    heavy = heavy - half * np.log(finite / 2)
    return np.where(np.isinf(df), 0.0, heavy) - half * np.log(2 * np.pi)


def log_decay(distance: Array, df: Array | float, dimensions: Array | int = 1) -> Array:
    """The log-density at this squared distance, less that at the centre."""
    if np.isinf(df).all():
        return -distance / 2
    finite = np.minimum(df, 1e30)
    return -(finite + dimensions) / 2 * np.log1p(distance / finite)


def log_density(away: Array, scale: Array, df: Array) -> Array:
    return log_constant(df) - np.log(scale) + log_decay((away / scale) ** 2, df)


def below(value: Array, df: Array) -> Array:
    return special.ndtr(value) if np.isinf(df).all() else special.stdtr(df, value)


def beyond(distance: Array, df: float, dimensions: Array) -> Array:
    """The chance of a larger squared distance from the centre; NaN in no dimensions."""
    dimensions = np.where(dimensions > 0, dimensions, np.nan)
    if np.isinf(df):
        return special.chdtrc(dimensions, distance)
    return special.fdtrc(dimensions, df, distance / dimensions)


def stretches(rng: np.random.Generator, df: float, n: int) -> Array:
    """The random factors that turn n normal draws into t draws."""
    return np.sqrt(df / rng.chisquare(df, n)) if np.isfinite(df) else np.ones(n)
