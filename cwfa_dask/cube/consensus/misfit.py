"""Whether a fit's groups have the shape that its model says."""

import numpy as np
from numpy.polynomial.legendre import legvander

from cwfa_dask.cube import bells, densities
from cwfa_dask.cube.consensus.panel import Panel
from cwfa_dask.cube.outliers import response_ranks
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.support.arrays import Array

_DEGREES = np.arange(1, 5)
_MOST_COVARIATES = 200


def _squares(ranks: Array, shares: Array, weights: Array) -> Array:
    """Neyman's smooth test of uniformity for each column, as four squared standard scores."""
    seen = ~np.isnan(ranks)
    terms = legvander(2 * np.nan_to_num(ranks) - 1, _DEGREES[-1])[..., 1:] * seen[..., None]
    sums = np.einsum("n,njk->jk", shares * weights, terms)
    variances = ((shares * weights**2) @ seen)[:, None] / (2 * _DEGREES + 1)
    return (sums**2 / np.maximum(variances, 1e-300)).ravel()


def misfit(theta: Mixture, panel: Panel) -> float:
    """The mean square of the departures of each column's ranks, in each group, from uniform.

    At the true parameters it is 1 at most, on average. At estimates of them it is about 0.6.
    """
    shares = densities.memberships(theta, panel.rows, panel.labels)
    shown = slice(None, None, 1 + theta.mu.shape[1] // _MOST_COVARIATES)
    of_y, squares = response_ranks(theta, panel.rows), []
    for g in range(theta.G):
        scores = (theta.shapes.apply(panel.rows.X).Z[:, shown] - theta.mu[g, shown]) / np.sqrt(
            theta.variances[g, shown]
        )
        ranks = np.column_stack([bells.below(scores, theta.df_x[g]), of_y[:, g]])
        squares.append(_squares(ranks, shares[:, g], panel.weights))
    return float(np.mean(squares))
