"""A positive amount, such as a cost: gamma, with the mean exp(η) and the shape 1/dispersion."""

import numpy as np
from scipy import special

from cwfa_dask.model.families.base import Cases, LogLinked
from cwfa_dask.support.arrays import Array


class Gamma(LogLinked):
    name = title = "gamma"
    dispersion, continuous = "dispersion", True
    ratios, variance = "Ratios of means", "dispersion × mean²"
    needs = "amounts above zero, or with zero_inflated=True (--zero-inflated) zero too"

    def unsuitable(self, y: Array) -> Array:
        return np.asarray(y <= 0)

    def describe(self, response: str, outcome: object) -> str:
        return f"the logarithm of the mean of {response}"

    def log_constant(self, y: Array) -> Array:
        return -np.log(np.where(y == 0, 1.0, y))

    def on_link_scale(self, y: Array, mean: float) -> Array:
        return np.log(np.where(y == 0, mean, y))

    def _scaled(self, y: Array, eta: Array, cases: Cases) -> Array:
        return self.inverse_link(np.log(y / cases.dispersion) - eta)

    def log_given(self, y: Array, eta: Array, cases: Cases) -> Array:
        shape = 1 / cases.dispersion
        own = shape * (np.log(shape * y) - eta) - self._scaled(y, eta, cases)
        return own - special.gammaln(shape) - np.log(y)

    def at_most_given(self, y: Array, eta: Array, cases: Cases) -> Array:
        return special.gammainc(1 / cases.dispersion, self._scaled(y, eta, cases))

    def at_least_given(self, y: Array, eta: Array, cases: Cases) -> Array:
        return special.gammaincc(1 / cases.dispersion, self._scaled(y, eta, cases))

    def peak(self, y: Array, cases: Cases) -> tuple[Array, Array]:
        return self.on_link_scale(y, 1.0), np.sqrt(np.minimum(cases.dispersion, 1.0))

    def score(self, y: Array, eta: Array) -> tuple[Array, Array]:
        return y * self.inverse_link(-eta) - 1, np.ones(len(y))

    def draw_given(self, rng: np.random.Generator, mean: Array, dispersion: Array) -> Array:
        return np.maximum(rng.gamma(1 / dispersion, mean * dispersion), np.finfo(float).tiny)
