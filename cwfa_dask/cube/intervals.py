"""Prediction intervals: quantiles of y given x, under one mixture or an average of several."""

from collections.abc import Callable, Sequence

import numpy as np

from cwfa_dask.cube import densities
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.data.matching import Matched
from cwfa_dask.model.families import Cases
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError

_NEGLIGIBLE = 1e-9  # a case's chance
_MOST_STEPS = 200
_PRECISION = 1e-8  # of a quantile's tail probability, relative to the smaller tail

# P(Y ≤ y) for some of the rows, given their numbers and a y for each.
Distribution = Callable[[Array, Array], Array]


class _Forecast:
    """The distribution of y in each of some rows, as weighted cases."""

    def __init__(self, thetas: Sequence[Mixture], weights: Array, rows: Matched) -> None:
        parts = []
        for theta, weight in zip(thetas, weights, strict=True):
            block = densities.evaluate(theta, rows)
            chances = weight * block.chances
            own = densities.plausible_cases(theta, rows, block)
            parts.append([a[chances > _NEGLIGIBLE] for a in (block.row, chances, *own)])
        self.row, chances, *cases = map(np.concatenate, zip(*parts, strict=True))
        self.n, self.cases, self.response = len(rows.X), Cases(*cases), thetas[0].response
        self.chances = chances / np.bincount(self.row, chances)[self.row]

    def average(self, values: Array) -> Array:
        return np.bincount(self.row, self.chances * values, self.n).astype(float)

    def at_most(self, which: Array, y: Array) -> Array:
        by_row = np.full(self.n, np.nan)
        by_row[which] = y
        own = ~np.isnan(by_row)[self.row]
        values = self.response.at_most(by_row[self.row[own]], self.cases.take(own))
        return np.bincount(self.row[own], self.chances[own] * values, self.n)[which]


def _beyond(below: Distribution, share: float, start: Array, step: Array) -> Array:
    """Go out in doubling steps until the quantile is passed."""
    ends, step, going = start + step, step.copy(), np.arange(len(start))
    for _ in range(_MOST_STEPS):
        going = going[(below(going, ends[going]) < share) == (step[going] > 0)]
        if not len(going):
            break
        step[going] *= 2
        ends[going] += step[going]
    return ends


def _continuous(forecast: _Forecast, share: float) -> Array:
    """By the Illinois form of regula falsi."""
    location, spread, _, sigma2, *_ = forecast.cases
    centre = forecast.average(location)
    below: Callable[[Array, Array], Array] = forecast.at_most
    if forecast.response.link == "log":  # the root is found in ln y, above any mass at zero
        zeros = forecast.at_most(np.arange(forecast.n), np.zeros(forecast.n))

        def below(which: Array, logs: Array) -> Array:
            own = forecast.at_most(which, forecast.response.inverse_link(logs))
            return np.where(zeros[which] < share, own, (own - zeros[which]) / (1 - zeros[which]))

    width = forecast.average(np.abs(location - centre[forecast.row]) + np.sqrt(spread**2 + sigma2))
    a, b = (_beyond(below, share, centre, side * width) for side in (-1, 1))
    going = np.arange(forecast.n)
    at_a, at_b = below(going, a) - share, below(going, b) - share
    for _ in range(_MOST_STEPS):
        going = going[np.abs(at_b[going]) > _PRECISION * min(share, 1 - share)]
        if not len(going):
            break
        c = b[going] - at_b[going] * (b - a)[going] / (at_b - at_a)[going]
        at_c = below(going, c) - share
        crossed = at_c * at_b[going] < 0
        a[going] = np.where(crossed, b[going], a[going])
        at_a[going] = np.where(crossed, at_b[going], at_a[going] / 2)
        b[going], at_b[going] = c, at_c
    return np.where(zeros < share, np.exp(b), 0.0) if forecast.response.link == "log" else b


def _discrete(forecast: _Forecast, share: float) -> Array:
    """The least whole number that reaches the share, by bisection."""
    low = np.full(forecast.n, -1.0)
    high = _beyond(forecast.at_most, share, low, np.ones(forecast.n))
    while len(going := np.flatnonzero(high - low > np.maximum(1, 1e-12 * high))):
        middle = (low[going] + high[going]) // 2
        reached = forecast.at_most(going, middle) >= share
        high[going[reached]], low[going[~reached]] = middle[reached], middle[~reached]
    return high


def check_level(level: object) -> float:
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise InputError(f"level must lie between 0 and 1, such as 0.9, not {level!r}.")
    return float(level)


def intervals(thetas: Sequence[Mixture], weights: Array, rows: Matched, level: float) -> Array:
    """Equal-tailed, (n, 2)."""
    quantile = _continuous if thetas[0].response.continuous else _discrete

    def work(part: Matched) -> Array:
        forecast = _Forecast(thetas, weights, part)
        return np.column_stack([quantile(forecast, (1 + s * level) / 2) for s in (-1, 1)])

    ends = densities.in_pieces(rows, thetas[0].levels, max(theta.G for theta in thetas), work)
    return np.where(densities.predictable(thetas[0], rows)[:, None], ends, np.nan)
