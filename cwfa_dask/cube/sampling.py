"""Rows simulated from a mixture."""

import numpy as np

from cwfa_dask.cube import bells
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.cube.responses import RESPONSES
from cwfa_dask.data.matching import Matched
from cwfa_dask.support.arrays import Array


def simulate(theta: Mixture, n: int, rng: np.random.Generator) -> tuple[Matched, Array]:
    """n complete rows, and their components. A seed's rows depend on the order of the draws."""
    groups = rng.choice(theta.G, n, p=theta.proportion / theta.proportion.sum())
    _, p, q = theta.loadings.shape
    X, noise, eta = rng.standard_normal((n, p)), rng.standard_normal(n), np.empty(n)
    codes = np.empty((n, len(theta.levels)), np.int32)
    for g in range(theta.G):
        own = np.flatnonzero(groups == g)
        common = rng.standard_normal((len(own), q)) @ theta.loadings[g].T
        stretch = bells.stretches(rng, theta.df_x[g], len(own))[:, None]
        X[own] = theta.mu[g] + stretch * common + stretch * X[own] * np.sqrt(theta.psi[g])
        eta[own] = theta.intercept[g] + X[own] @ theta.slope[g]
        for c, span in enumerate(theta.spans):
            chances = theta.level_probability[g, span]
            codes[own, c] = rng.choice(len(chances), len(own), p=chances / chances.sum())
            eta[own] += theta.level_slope[g, span][codes[own, c]]
        noise[own] *= np.sqrt(theta.sigma2[g]) * bells.stretches(rng, theta.df_y[g], len(own))
    return Matched(X, codes, RESPONSES[theta.family].draw(rng, eta, noise)), groups
