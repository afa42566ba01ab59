"""What a family of responses must say, and what follows from that.

Missing covariates make the linear predictor η uncertain, so every quantity is an average over η.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cwfa_dask.model import student_t
from cwfa_dask.model.quadrature import log_integrals
from cwfa_dask.support.arrays import Array

_LARGEST_ETA = 600.0  # whose exponential is still a float
STEEPEST = 12.0  # an η beyond which a Newton step's weights vanish


class Cases(NamedTuple):
    """Distributions of y, each array with an entry for each: η = location + spread · t(df)."""

    location: Array
    spread: Array
    df: Array
    dispersion: Array  # σ², or what the family has in its place
    df_y: Array
    zero_probability: Array  # of an extra zero

    def take(self, which: Array) -> "Cases":
        return Cases(*(values[which] for values in self))


class Family:
    """The distribution of y given η. Its compiled twin is in `kernels.parts.response`."""

    name: str  # as the option `family` takes it
    title: str  # as sentences call it
    link: str  # "identity", "logit" or "log"
    ratios = ""  # what the slopes' exponentials are called, if they have a meaning
    variance = ""  # as a formula, if its dispersion needs explaining
    dispersion = ""  # the cube's variable for the parameter that a model's first letter shares
    linear = False  # whether y is η plus an error: it is then centred, and may have t tails
    continuous = False  # whether y has a density, so that the likelihood has no upper bound
    two_outcomes = False  # whether y is one of two values of any type, coded as 0 and 1
    needs = ""  # the values that `unsuitable` lets pass, in words

    def unsuitable(self, y: Array) -> Array:
        """Flag the values that the family cannot give. NaN is not one."""
        return np.zeros(len(y), bool)

    def describe(self, response: str, outcome: object) -> str:
        """What the regression is linear in. `outcome` is the one that is coded as 1, if any."""
        return response

    def log_constant(self, y: Array) -> Array:
        """The term of each log-density that no parameter enters, which the kernels leave out."""
        return np.zeros(len(y))

    def linked(self, mean: float) -> float:
        raise NotImplementedError

    def inverse_link(self, eta: Array) -> Array:
        raise NotImplementedError

    def on_link_scale(self, y: Array, mean: float) -> Array:
        """A finite stand-in for the η of each y, from which partitions are made."""
        raise NotImplementedError

    def pseudo_response(self, mean: float, n: float) -> tuple[float, float]:
        """(a, b) such that the ridge fits a y + b, which keeps every group's intercept finite."""
        return 1.0, 0.0

    def log_given(self, y: Array, eta: Array, cases: Cases) -> Array:
        """ln f(y | η)."""
        raise NotImplementedError

    def at_most_given(self, y: Array, eta: Array, cases: Cases) -> Array:
        """P(Y ≤ y | η)."""
        raise NotImplementedError

    def at_least_given(self, y: Array, eta: Array, cases: Cases) -> Array:
        """P(Y ≥ y | η)."""
        raise NotImplementedError

    def peak(self, y: Array, cases: Cases) -> tuple[Array, Array]:
        """The η at which f(y | η) bends most, and over what distance."""
        raise NotImplementedError

    def mean(self, cases: Cases) -> Array:
        raise NotImplementedError

    def score(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """The derivative of ln f(y | η) by η, and its variance, at a dispersion of one."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, cases: Cases, normal: Array) -> Array:
        """A y for each case, whose η is known. `normal` are standard normal draws."""
        raise NotImplementedError

    def _log_average(self, log_given: Callable[..., Array], y: Array, cases: Cases) -> Array:
        """ln E[exp log_given(y, η, cases)]."""
        with np.errstate(divide="ignore"):
            logs, (place, width) = log_given(y, cases.location, cases), self.peak(y, cases)
        vague = np.flatnonzero(cases.spread > 1e-7 * width)
        y, cases = y[vague], cases.take(vague)

        def log_integrand(owner: Array, z: Array) -> Array:
            own = cases.take(owner[:, None])
            logs = log_given(y[owner, None], own.location + own.spread * z, own)
            return logs + student_t.log_decay(z**2, own.df)

        centre = np.zeros(len(vague)), np.ones(len(vague))
        peak = (place[vague] - cases.location) / cases.spread, width[vague] / cases.spread
        logs[vague] = log_integrals(log_integrand, centre, peak) + student_t.log_constant(cases.df)
        return logs

    def log_density(self, y: Array, cases: Cases) -> Array:
        return self._log_average(self.log_given, y, cases)

    def at_most(self, y: Array, cases: Cases) -> Array:
        """P(Y ≤ y)."""
        return np.exp(self._log_average(lambda *a: np.log(self.at_most_given(*a)), y, cases))

    def at_least(self, y: Array, cases: Cases) -> Array:
        """P(Y ≥ y)."""
        return np.exp(self._log_average(lambda *a: np.log(self.at_least_given(*a)), y, cases))

    def precision(self, y: Array, cases: Cases) -> Array:
        """The factor on `linearised`'s weights that the dispersion and the tails give."""
        return 1 / cases.dispersion if self.dispersion else np.ones(len(y))

    def linearised(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """The working response and weights of a scoring step from η."""
        score, weight = self.score(y, eta)
        return eta + score / weight, weight


class LogLinked(Family):
    """A family whose mean is exp(η). It may have an exposure, and extra zeros."""

    link = "log"

    def log_density(self, y: Array, cases: Cases) -> Array:
        with np.errstate(divide="ignore"):
            extra = np.log(cases.zero_probability * (y == 0))
        own = np.full(len(y), -np.inf)
        possible = (y != 0) | (not self.continuous)
        own[possible] = super().log_density(y[possible], cases.take(possible))
        return np.logaddexp(extra, own + np.log1p(-cases.zero_probability))

    def at_most(self, y: Array, cases: Cases) -> Array:
        chances, possible = np.zeros(len(y)), y > 0 if self.continuous else y >= 0
        chances[possible] = super().at_most(y[possible], cases.take(possible))
        return chances + (1 - chances) * cases.zero_probability * (y >= 0)

    def at_least(self, y: Array, cases: Cases) -> Array:
        chances, above = np.ones(len(y)), cases.take(y > 0)
        chances[y > 0] = (1 - above.zero_probability) * super().at_least(y[y > 0], above)
        return chances

    def draw_given(self, rng: np.random.Generator, mean: Array, dispersion: Array) -> Array:
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, cases: Cases, normal: Array) -> Array:
        y = self.draw_given(rng, self.inverse_link(cases.location), cases.dispersion)
        if cases.zero_probability.any():
            y[rng.random(len(y)) < cases.zero_probability] = 0
        return y

    def linked(self, mean: float) -> float:
        return float(np.log(mean))

    def inverse_link(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, _LARGEST_ETA))

    def mean(self, cases: Cases) -> Array:
        """exp(η) has no mean if η is t, so that of a normal η with the same scale stands in."""
        ordinary = self.inverse_link(cases.location + cases.spread**2 / 2)
        return (1 - cases.zero_probability) * ordinary

    def linearised(self, y: Array, eta: Array) -> tuple[Array, Array]:
        return super().linearised(y, eta.clip(-STEEPEST, 3 * STEEPEST))
