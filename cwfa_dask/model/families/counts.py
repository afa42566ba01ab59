"""Counts, whose mean is exp(η)."""

import numpy as np
from scipy import special

from cwfa_dask.model.families.base import Cases, LogLinked
from cwfa_dask.support.arrays import Array

_LARGEST_RATE = 1e18  # NumPy's limit for a draw, which t tails can reach


class Poisson(LogLinked):
    name, title, needs = "poisson", "Poisson", "counts, which are whole and not negative"
    ratios = "Rate ratios"

    def unsuitable(self, y: Array) -> Array:
        return np.asarray((y < 0) | (np.floor(y) < y))

    def describe(self, response: str, outcome: object) -> str:
        return f"the log-rate of {response}"

    def log_constant(self, y: Array) -> Array:
        return -special.gammaln(y + 1)

    def on_link_scale(self, y: Array, mean: float) -> Array:
        return np.log(y + 0.5)

    def pseudo_response(self, mean: float, n: float) -> tuple[float, float]:
        """Less than one count is added to the whole table, however large its counts are."""
        return 1.0, min(mean, 1.0) / (n + 1)

    def log_given(self, y: Array, eta: Array, cases: Cases) -> Array:
        return y * eta - self.inverse_link(eta) + self.log_constant(y)

    def at_most_given(self, y: Array, eta: Array, cases: Cases) -> Array:
        return special.gammaincc(y + 1, self.inverse_link(eta))

    def at_least_given(self, y: Array, eta: Array, cases: Cases) -> Array:
        return special.gammainc(y, self.inverse_link(eta))

    def peak(self, y: Array, cases: Cases) -> tuple[Array, Array]:
        return np.log(y + 0.5), (y + 0.5) ** -0.5

    def score(self, y: Array, eta: Array) -> tuple[Array, Array]:
        return y - self.inverse_link(eta), self.inverse_link(eta)

    def draw_given(self, rng: np.random.Generator, mean: Array, dispersion: Array) -> Array:
        return rng.poisson(np.minimum(mean, _LARGEST_RATE))


class NegativeBinomial(Poisson):
    """The variance is μ + αμ²: a Poisson count whose rate is gamma, with the shape 1/α."""

    name, title, dispersion = "negative_binomial", "negative binomial", "dispersion"
    variance = "mean + dispersion × mean²"

    def log_given(self, y: Array, eta: Array, cases: Cases) -> Array:
        size, odds = 1 / cases.dispersion, eta + np.log(cases.dispersion)
        ways = -special.betaln(size, y + 1) - np.log(size + y)
        return ways + y * special.log_expit(odds) + size * special.log_expit(-odds)

    def at_most_given(self, y: Array, eta: Array, cases: Cases) -> Array:
        failure = special.expit(-eta - np.log(cases.dispersion))
        return special.betainc(1 / cases.dispersion, y + 1, failure)

    def at_least_given(self, y: Array, eta: Array, cases: Cases) -> Array:
        success = special.expit(eta + np.log(cases.dispersion))
        return special.betainc(y, 1 / cases.dispersion, success)

    def peak(self, y: Array, cases: Cases) -> tuple[Array, Array]:
        return np.log(y + 0.5), np.sqrt(np.minimum(1 / (y + 0.5) + cases.dispersion, 2.0))

    def precision(self, y: Array, cases: Cases) -> Array:
        return 1 / (1 + cases.dispersion * self.inverse_link(cases.location))

    def draw_given(self, rng: np.random.Generator, mean: Array, dispersion: Array) -> Array:
        return super().draw_given(rng, rng.gamma(1 / dispersion, mean * dispersion), dispersion)
