"""Neyman's smooth test of whether a fit's groups have the shape that its model says."""

from functools import partial

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from cwfa_dask.cube import densities
from cwfa_dask.cube.consensus.subsample import Subsample
from cwfa_dask.cube.outliers import response_sides
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.model import student_t

_DEGREE = 4
_MOST_COVARIATES = 200


def mean_square(theta: Mixture, sample: Subsample) -> float:
    """χ² over its degrees of freedom, for the uniformity of each column's ranks in each group.

    At the true parameters it is 1 at most, on average. At estimates of them it is about 0.6. The
    rank of a discrete y is a range, over which its terms are averaged.
    """
    rows, squares, (nodes, parts) = sample.rows, [], leggauss(3)
    shares = densities.memberships(theta, rows, sample.labels) * sample.weights[:, None]
    shown = np.arange(rows.X.shape[1])[theta.described][:: 1 + rows.X.shape[1] // _MOST_COVARIATES]
    X = theta.with_draws.shapes.apply(rows.X, rows.y)[0][:, shown]
    sides = densities.by_blocks(theta, rows, partial(response_sides, theta))
    for g, (high, above) in enumerate(sides.transpose(2, 1, 0)):
        scores = (X - theta.mu[g, shown]) / np.sqrt(theta.variances[g, shown])
        of_x = legvander(2 * student_t.below(scores, theta.df_x[g]) - 1, _DEGREE)
        of_y = (
            parts
            / 2
            @ legvander((high - above)[:, None] + np.outer(high + above - 1, nodes), _DEGREE)
        )
        terms = np.concatenate([of_x, of_y[:, None]], 1)[..., 1:]
        sums = np.tensordot(shares[:, g], np.nan_to_num(terms), 1)
        sizes = np.tensordot(shares[:, g] * sample.weights / sample.copies, ~np.isnan(terms), 1)
        squares.append(sums**2 * (2 * np.arange(1, _DEGREE + 1) + 1) / np.maximum(sizes, 1e-300))
    return float(np.mean(squares))
