"""The arrays that kernels exchange. Importing this module does not import Numba.

G components have q factors each. A row has P regressors, in this order: the p numeric covariates
of the factor model; an indicator for each level of the categories that describe the groups; the
columns that only enter the regression; and the logarithm of an exposure, whose slope is 1. W is
P + 1 rounded up to whole vectors, and the padding is always zero. One flat array for each kind
keeps copying, extrapolating and sending cheap.

`params`, (G, LOADINGS + q, W)               `moments`, (G, COVARIANCE + p, W)
    MEAN       μ, the levels' probabilities, the MEAN          means of x, then y
               others' centres, and η there      SCALARS       weighted size, variance of y
    SCALARS    see below                         CROSS         covariances of x with y
    SLOPE      of each regressor                 COVARIANCE…   the rows of S
    PSI        diagonal of Ψ
    LOADINGS…  the columns of Λ
"""

from typing import NamedTuple

import numpy as np

from cwfa_dask.kernels.shapes import Groups, Line, Plane, Planes
from cwfa_dask.support.arrays import Array

MEAN, SCALARS, SLOPE, PSI, LOADINGS = range(5)
CROSS, COVARIANCE = 2, 3
# The entries of SCALARS: the proportion; σ², or a GLM's scale φ; 1/ν of x and of y, which is zero
# for normal tails; with the ridge, ln det(I + X'WX/λD), the slopes' penalty in the criteria; the
# α of overdispersed counts; and the probability ω of an extra zero.
SIZE, VARIANCE, TAIL_X, TAIL_Y, EVIDENCE, ALPHA, OMEGA = range(7)

PAD = 8  # a multiple of every vector width
STRIP = 4 * PAD  # blocks hold whole strips: four vectors of rows are worked on at once
BLOCK = 256  # the most rows in a block

# A ψ below this share of its covariate's variance in a group is lost in rounding; likewise an
# isotropic ψ, of the sum of the variances.
RESOLUTION, ISOTROPIC_RESOLUTION = 1e-11, 1e-14

# How a run ends. All after ABANDONED leave no fit.
CONVERGED, MAX_ITER, ABANDONED, TOO_SMALL, SINGULAR, EXACT_FIT, SPURIOUS = range(7)
NO_GAIN, SEPARATED, OUTLIERS = range(7, 10)

# Where Λ and Ψ start: from the given Ψ; as given; from the eigenpairs of the covariance or of
# the correlation matrix; from a random Ψ. A start may try several in turn, repeating the last.
FROM_PSI, AS_GIVEN, FROM_COVARIANCE, FROM_CORRELATION, FROM_RANDOM = range(5)


class Rows(NamedTuple):
    """Centred data in blocks of B rows. Rows that only fill up a block have weight zero."""

    values: Planes  # (blocks, P + 1, B): the regressors, then y
    weights: Plane  # (blocks, B)
    labels: Groups  # (blocks, B), -1 where unknown; (0, B) if no row has one
    variances: Line  # (P + 1,) of all rows
    scatter: Plane  # (P + 2, P + 2): Σ w vv' over these rows, for v = (x, y, 1); may be empty


def width(regressors: int) -> int:
    return (regressors + PAD) // PAD * PAD


def params_shape(G: int, q: int, regressors: int) -> tuple[int, int, int]:
    return G, LOADINGS + q, width(regressors)


def blank_params(G: int, q: int, p: int, levels: int = 0) -> Array:
    """Parameters that say nothing: equal standard normal components."""
    params = np.zeros(params_shape(G, q, p + levels))
    params[:, SCALARS, SIZE] = params[:, SCALARS, VARIANCE] = 1.0
    params[:, PSI, :p] = 1.0
    return params
