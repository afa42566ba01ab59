"""A column's values as intervals of ranks, and the normal distribution within an interval."""

from typing import NamedTuple

import numpy as np
from scipy import special

from cwfa_dask.support.arrays import Array


class Ranks(NamedTuple):
    """A column's k distinct values. Each stands for an interval between two of k - 1 `cuts`."""

    values: Array  # (k,) rising
    counts: Array  # (k,) their weights
    codes: Array  # (n,) each row's value, or -1 for a missing one

    @property
    def cuts(self) -> Array:
        return np.cumsum(self.counts)[:-1] / self.counts.sum()

    @property
    def middles(self) -> Array:
        return (np.cumsum(self.counts) - self.counts / 2) / self.counts.sum()

    @property
    def edges(self) -> Array:
        """The k - 1 points halfway between the values."""
        return (self.values[1:] + self.values[:-1]) / 2

    @property
    def scores(self) -> Array:
        """Each row's normal score; 0 for a missing value."""
        return np.append(special.ndtri(self.middles), 0.0)[self.codes]

    def intervals(self, cuts: Array) -> tuple[Array, Array]:
        """Each row's ends, given k - 1 cuts on any scale. The outer intervals are open."""
        ends = np.concatenate([[-np.inf], cuts, [np.inf, -np.inf]])
        return ends[self.codes], np.where(self.codes < 0, np.inf, ends[self.codes + 1])


def ranks_of(column: Array, weights: Array) -> Ranks:
    """Values that differ by rounding errors alone are one."""
    seen, index = ~np.isnan(column) & (weights > 0), np.full(len(column), -1)
    values, index[seen] = np.unique(column[seen], return_inverse=True)
    new = np.diff(values, prepend=-np.inf) > 1e-12 * np.abs(values)
    index[seen] = (np.cumsum(new) - 1)[index[seen]]
    return Ranks(values[new], np.bincount(index[seen], weights[seen]), index)


def log_chance(low: Array, high: Array, df: Array | float = np.inf) -> Array:
    """ln P(low < Z < high) for a standard normal or Student's t."""
    low, high = np.minimum(low, -high), np.minimum(high, -low)  # the lower tail has the digits
    if np.isinf(df).all():
        return np.log(np.maximum(special.ndtr(high) - special.ndtr(low), 1e-300))
    return np.log(np.maximum(special.stdtr(df, high) - special.stdtr(df, low), 1e-300))


def moments(low: Array, high: Array) -> tuple[Array, Array]:
    """The mean and variance of a standard normal that lies between these ends."""
    low, high = low.clip(-1e6, 1e6), high.clip(-1e6, 1e6)
    scale = log_chance(low, high) + np.log(2 * np.pi) / 2
    at_low, at_high = np.exp(-(low**2) / 2 - scale), np.exp(-(high**2) / 2 - scale)
    mean = np.clip(at_low - at_high, low, high)
    variance = 1 + low * at_low - high * at_high - mean**2
    return mean, np.clip(variance, 0, np.minimum((high - low) ** 2 / 12, 1))


def quantile_within(centre: Array, spread: Array, low: Array, high: Array, share: Array) -> Array:
    """Of a normal distribution that is cut at these ends, counted from the farther one."""
    spread = np.where(centre - low < high - centre, -spread, spread)  # into the lower tail
    a, b = np.sort([special.ndtr((end - centre) / spread) for end in (low, high)], axis=0)
    drawn = special.ndtri((a + (b - a) * share).clip(1e-300, 1 - 1e-16))
    return np.asarray((centre + spread * drawn).clip(low, high))


def mixture_quantiles(
    shares: Array, proportion: Array, mu: Array, scale: Array, df: Array | float = np.inf
) -> Array:
    """Of a mixture of normal or t distributions on the line."""
    steps = np.sinh(np.linspace(-3, 3, 81)) * np.where(np.isinf(df), 0.6, 6.0).reshape(-1, 1)
    grid = np.sort((mu[:, None] + scale[:, None] * steps).ravel())
    below = np.exp(log_chance(np.array(-np.inf), (grid[:, None] - mu) / scale, df)) @ proportion
    return np.interp(special.ndtri(shares), special.ndtri(below.clip(1e-15, 1 - 1e-15)), grid)


def row_keys(table: Array, count: int = 1) -> Array:
    """So many pseudo-random uniform numbers for each row, which depend on its values alone."""
    keys = np.arange(1, count + 1, dtype=np.uint64)[:, None] * np.uint64(0x9E3779B97F4A7C15)
    for column in table.T:
        keys = keys ^ np.where(np.isnan(column), np.inf, column + 0.0).view(np.uint64)
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
            keys = (keys ^ keys >> np.uint64(shift)) * np.uint64(factor)  # SplitMix64
    return np.asarray(((keys.T >> np.uint64(12)) + 0.5) / 2.0**52)
