"""Counts, whose mean is exp(η)."""

import numpy as np
from scipy import special

from cwfa_dask.model.families.base import Cases, LogLinked
from cwfa_dask.support.arrays import Array

_LARGEST_RATE = 1e18  # NumPy's limit for a draw, which t tails can reach


class Poisson(LogLinked):
    name, title, needs = "poisson", "Poisson", "counts, which are whole and not negative"

    def unsuitable(self, y: Array) -> Array:
        return np.asarray((y < 0) | (np.floor(y) < y))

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
        return np.where(y > 0, special.gammainc(y, self.inverse_link(eta)), 1.0)

    def peak(self, y: Array, cases: Cases) -> tuple[Array, Array]:
        return np.log(y + 0.5), (y + 0.5) ** -0.5

    def score(self, y: Array, eta: Array) -> tuple[Array, Array]:
        return y - self.inverse_link(eta), self.inverse_link(eta)

    def draw(self, rng: np.random.Generator, cases: Cases, normal: Array) -> Array:
        return rng.poisson(np.minimum(self.inverse_link(cases.location), _LARGEST_RATE))
