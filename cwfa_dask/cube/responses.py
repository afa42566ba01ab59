"""The response of a component, one class for each family.

Gaps in x make the linear predictor η uncertain, so every quantity is an average over η.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from cwfa_dask.cube import bells
from cwfa_dask.cube.quadrature import log_integrals
from cwfa_dask.support.arrays import Array

_LARGEST_ETA = 600.0  # whose exponential is still a float
_STEEPEST = 12.0  # an η beyond which a Newton step's weights vanish
_SCORES = np.linspace(-6, 6, 31)
_SCORE_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


class Cases(NamedTuple):
    """Distributions of y, each array with an entry for each: η = location + spread · t(df)."""

    location: Array
    spread: Array
    df: Array
    sigma: Array  # the scale of y given η, if the family has one
    df_y: Array

    def take(self, which: Array) -> "Cases":
        return Cases(*(values[which] for values in self))


class Family(Protocol):
    def log_density(self, y: Array, cases: Cases) -> Array: ...

    def mean(self, cases: Cases) -> Array: ...

    def at_most(self, y: Array, cases: Cases) -> Array:
        """P(Y ≤ y)."""

    def at_least(self, y: Array, cases: Cases) -> Array:
        """P(Y ≥ y)."""

    def inverse_link(self, eta: Array) -> Array: ...

    def linearised(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """The target and weights of a Newton step from η, as least squares."""

    def draw(self, rng: np.random.Generator, eta: Array, noise: Array) -> Array:
        """`noise` is a draw of y - η, for a family that has such a thing."""


def _log_average(
    log_given: Callable[[Array, Array], Array], cases: Cases, place: Array, width: Array
) -> Array:
    """ln E[exp log_given(case, η)], for a function that bends within `width` of `place`."""
    logs = log_given(np.arange(len(place))[:, None], cases.location[:, None])[:, 0]
    vague = np.flatnonzero(cases.spread > 1e-7 * width)
    location, spread, df, *_ = cases.take(vague)

    def log_integrand(owner: Array, z: Array) -> Array:
        owner = owner[:, None]
        eta = location[owner] + spread[owner] * z
        return log_given(vague[owner], eta) + bells.log_decay(z**2, df[owner])

    own = np.zeros(len(vague)), np.ones(len(vague))
    other = (place[vague] - location) / spread, width[vague] / spread
    logs[vague] = log_integrals(log_integrand, own, other) + bells.log_constant(df)
    return logs


def _is_normal(cases: Cases) -> bool:
    return bool(np.isinf(cases.df).all() and np.isinf(cases.df_y).all())


class Gaussian:
    """y = η + noise, which is normal or t."""

    def log_density(self, y: Array, cases: Cases) -> Array:
        location, spread, _, sigma, df_y = cases
        if _is_normal(cases):
            return bells.log_density(y - location, np.hypot(spread, sigma), df_y)

        def decay(case: Array, eta: Array) -> Array:
            return bells.log_decay(((y[case] - eta) / sigma[case]) ** 2, df_y[case])

        return _log_average(decay, cases, y, sigma) + bells.log_constant(df_y) - np.log(sigma)

    def mean(self, cases: Cases) -> Array:
        return cases.location

    def _below(self, away: Array, cases: Cases) -> Array:
        if _is_normal(cases):
            return special.ndtr(away / np.hypot(cases.spread, cases.sigma))
        chances, vague = bells.below(away / cases.sigma, cases.df_y), cases.spread > 0
        # The wider term's distribution function is smooth over the narrower term's values.
        _, spread, df, sigma, df_y = cases.take(vague)
        terms = np.array([[spread, df], [sigma, df_y]])[..., None]
        (narrow, narrow_df), (wide, wide_df) = np.where(
            terms[0, 0] < terms[1, 0], terms, terms[::-1]
        )
        distinct, which = np.unique(narrow_df[:, 0], return_inverse=True)
        nodes = special.stdtrit(distinct[:, None], special.ndtr(_SCORES))[which]
        rest = (away[vague, None] - narrow * nodes) / wide
        chances[vague] = bells.below(rest, wide_df) @ _SCORE_WEIGHTS
        return chances

    def at_most(self, y: Array, cases: Cases) -> Array:
        return self._below(y - cases.location, cases)

    def at_least(self, y: Array, cases: Cases) -> Array:
        return self._below(cases.location - y, cases)

    def inverse_link(self, eta: Array) -> Array:
        return eta

    def linearised(self, y: Array, eta: Array) -> tuple[Array, Array]:
        return y, np.ones(len(y))

    def draw(self, rng: np.random.Generator, eta: Array, noise: Array) -> Array:
        return eta + noise


class Binomial:
    """y is 1 with the probability logistic(η), and else 0."""

    def log_density(self, y: Array, cases: Cases) -> Array:
        def log_chance(case: Array, eta: Array) -> Array:
            return special.log_expit((2 * y[case] - 1) * eta)

        return _log_average(log_chance, cases, np.zeros(len(y)), np.ones(len(y)))

    def mean(self, cases: Cases) -> Array:
        return np.minimum(np.exp(self.log_density(np.ones(len(cases.location)), cases)), 1.0)

    def at_most(self, y: Array, cases: Cases) -> Array:
        return np.where(y == 0, np.exp(self.log_density(y, cases)), y > 0)

    def at_least(self, y: Array, cases: Cases) -> Array:
        return np.where(y == 1, np.exp(self.log_density(y, cases)), y < 1)

    def inverse_link(self, eta: Array) -> Array:
        return special.expit(eta)

    def linearised(self, y: Array, eta: Array) -> tuple[Array, Array]:
        eta = eta.clip(-_STEEPEST, _STEEPEST)
        variance = special.expit(eta) * special.expit(-eta)
        return eta + (y - special.expit(eta)) / variance, variance

    def draw(self, rng: np.random.Generator, eta: Array, noise: Array) -> Array:
        return (rng.random(len(eta)) < special.expit(eta)).astype(int)


def _rate(eta: Array) -> Array:
    return np.exp(np.minimum(eta, _LARGEST_ETA))


class Poisson:
    """y is a count with the rate exp(η)."""

    def _log_average(self, log_given: Callable[..., Array], y: Array, cases: Cases) -> Array:
        with np.errstate(divide="ignore"):
            return _log_average(
                lambda case, eta: log_given(y[case], eta), cases, np.log(y + 0.5), (y + 0.5) ** -0.5
            )

    def log_density(self, y: Array, cases: Cases) -> Array:
        logs = self._log_average(lambda y, eta: y * eta - _rate(eta), y, cases)
        return logs - special.gammaln(y + 1)

    def mean(self, cases: Cases) -> Array:
        """exp(η) has no mean if η is t, so that of a normal η with the same scale stands in."""
        return _rate(cases.location + cases.spread**2 / 2)

    def at_most(self, y: Array, cases: Cases) -> Array:
        def log_chance(y: Array, eta: Array) -> Array:
            return np.log(special.gammaincc(y + 1, _rate(eta)))

        return np.exp(self._log_average(log_chance, y, cases))

    def at_least(self, y: Array, cases: Cases) -> Array:
        def log_chance(y: Array, eta: Array) -> Array:
            return np.log(np.where(y > 0, special.gammainc(y, _rate(eta)), 1.0))

        return np.exp(self._log_average(log_chance, y, cases))

    def inverse_link(self, eta: Array) -> Array:
        return _rate(eta)

    def linearised(self, y: Array, eta: Array) -> tuple[Array, Array]:
        eta = eta.clip(-_STEEPEST, 3 * _STEEPEST)
        return eta + y / _rate(eta) - 1, _rate(eta)

    def draw(self, rng: np.random.Generator, eta: Array, noise: Array) -> Array:
        return rng.poisson(np.minimum(_rate(eta), 1e18))  # NumPy's limit, which t tails can reach


RESPONSES: dict[str, Family] = {
    "gaussian": Gaussian(),
    "binomial": Binomial(),
    "poisson": Poisson(),
}
