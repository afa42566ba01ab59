"""Rows simulated from a mixture."""

import numpy as np

from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.data.matching import Matched
from cwfa_dask.model import student_t
from cwfa_dask.model.families import Cases
from cwfa_dask.support.arrays import Array


def simulate(theta: Mixture, n: int, rng: np.random.Generator) -> tuple[Matched, Array]:
    """n complete rows, and their components. A seed's rows depend on the order of the draws."""
    groups = rng.choice(theta.G, n, p=theta.proportion / theta.proportion.sum())
    factor_model, categories, _ = theta.specification.parts
    X, errors, eta = rng.standard_normal((n, factor_model.p)), rng.standard_normal(n), np.empty(n)
    codes = np.empty((n, len(theta.levels)), np.int32)
    for g in range(theta.G):
        own = np.flatnonzero(groups == g)
        X[own] = factor_model.draw(rng, theta.group(g), X[own])
        codes[own] = categories.draw(rng, theta.level_probability[g], codes[own])
        eta[own] = theta.intercept[g] + X[own] @ theta.slope[g]
        for c, span in enumerate(categories.spans):
            eta[own] += theta.level_slope[g, span][codes[own, c]]
        errors[own] *= student_t.stretches(rng, theta.df_y[g], len(own))
    cases = Cases(eta, np.zeros(n), theta.df_x[groups], theta.sigma2[groups], theta.df_y[groups])
    return Matched(X, codes, theta.response.draw(rng, cases, errors)), groups
