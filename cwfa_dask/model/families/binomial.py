"""One of two outcomes: y is 1 with the probability logistic(η), and else 0."""

import numpy as np
from scipy import special

from cwfa_dask.model.families.base import STEEPEST, Cases, Family
from cwfa_dask.support.arrays import Array


class Binomial(Family):
    name, title, link, two_outcomes = "binomial", "logistic", "logit", True
    ratios = "Odds ratios"

    def describe(self, response: str, outcome: object) -> str:
        return f"the log-odds of {response}={outcome}"

    def linked(self, mean: float) -> float:
        return float(special.logit(mean))

    def inverse_link(self, eta: Array) -> Array:
        return special.expit(eta)

    def on_link_scale(self, y: Array, mean: float) -> Array:
        return self.linearised(y, np.full(y.shape, self.linked(mean)))[0]

    def pseudo_response(self, mean: float, n: float) -> tuple[float, float]:
        return n / (n + 1), mean / (n + 1)

    def log_given(self, y: Array, eta: Array, cases: Cases) -> Array:
        return special.log_expit((2 * y - 1) * eta)

    def peak(self, y: Array, cases: Cases) -> tuple[Array, Array]:
        return np.zeros(len(y)), np.ones(len(y))

    def at_most(self, y: Array, cases: Cases) -> Array:
        return np.where(y == 0, np.exp(self.log_density(y, cases)), y > 0)

    def at_least(self, y: Array, cases: Cases) -> Array:
        return np.where(y == 1, np.exp(self.log_density(y, cases)), y < 1)

    def mean(self, cases: Cases) -> Array:
        return np.minimum(np.exp(self.log_density(np.ones(len(cases.location)), cases)), 1.0)

    def score(self, y: Array, eta: Array) -> tuple[Array, Array]:
        return y - special.expit(eta), special.expit(eta) * special.expit(-eta)

    def linearised(self, y: Array, eta: Array) -> tuple[Array, Array]:
        return super().linearised(y, eta.clip(-STEEPEST, STEEPEST))

    def draw(self, rng: np.random.Generator, cases: Cases, normal: Array) -> Array:
        return (rng.random(len(normal)) < special.expit(cases.location)).astype(int)
