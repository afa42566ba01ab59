"""A measurement: y = η + an error, which is normal or Student's t."""

import numpy as np
from scipy import special

from cwfa_dask.model import student_t
from cwfa_dask.model.families.base import Cases, Family
from cwfa_dask.support.arrays import Array

_SCORES = np.linspace(-6, 6, 31)
_SCORE_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


def _is_normal(cases: Cases) -> bool:
    return bool(np.isinf(cases.df).all() and np.isinf(cases.df_y).all())


def _below(away: Array, cases: Cases) -> Array:
    """P(Y − E[Y] ≤ away)."""
    if _is_normal(cases):
        return special.ndtr(away / np.sqrt(cases.spread**2 + cases.dispersion))
    sigma, vague = np.sqrt(cases.dispersion), cases.spread > 0
    chances = student_t.below(away / sigma, cases.df_y)
    # The wider term's distribution function is smooth over the narrower term's values.
    terms = np.array([[cases.spread, cases.df], [sigma, cases.df_y]])[..., vague, None]
    (narrow, narrow_df), (wide, wide_df) = np.where(terms[0, 0] < terms[1, 0], terms, terms[::-1])
    distinct, which = np.unique(narrow_df[:, 0], return_inverse=True)
    nodes = special.stdtrit(distinct[:, None], special.ndtr(_SCORES))[which]
    rest = (away[vague, None] - narrow * nodes) / wide
    chances[vague] = student_t.below(rest, wide_df) @ _SCORE_WEIGHTS
    return chances


class Gaussian(Family):
    name, title, link, dispersion = "gaussian", "Gaussian", "identity", "sigma2"
    linear = continuous = True

    def linked(self, mean: float) -> float:
        return mean

    def inverse_link(self, eta: Array) -> Array:
        return eta

    def on_link_scale(self, y: Array, mean: float) -> Array:
        return y

    def log_given(self, y: Array, eta: Array, cases: Cases) -> Array:
        return student_t.log_density(y - eta, np.sqrt(cases.dispersion), cases.df_y)

    def peak(self, y: Array, cases: Cases) -> tuple[Array, Array]:
        return y, np.sqrt(cases.dispersion)

    def log_density(self, y: Array, cases: Cases) -> Array:
        if not _is_normal(cases):
            return super().log_density(y, cases)
        whole = cases._replace(dispersion=cases.spread**2 + cases.dispersion)
        return self.log_given(y, cases.location, whole)

    def at_most(self, y: Array, cases: Cases) -> Array:
        return _below(y - cases.location, cases)

    def at_least(self, y: Array, cases: Cases) -> Array:
        return _below(cases.location - y, cases)

    def mean(self, cases: Cases) -> Array:
        return cases.location

    def score(self, y: Array, eta: Array) -> tuple[Array, Array]:
        return y - eta, np.ones(len(y))

    def precision(self, y: Array, cases: Cases) -> Array:
        inverse = 1 / cases.df_y
        return (1 + inverse) / (cases.dispersion + inverse * (y - cases.location) ** 2)

    def draw(self, rng: np.random.Generator, cases: Cases, normal: Array) -> Array:
        return cases.location + np.sqrt(cases.dispersion) * normal
