"""From the sums over the rows to the covariance of the groups' coefficients."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from cwfa_dask.cube.inference.estimable import supporting_rows, undetermined
from cwfa_dask.cube.inference.information import Sums
from cwfa_dask.cube.inference.layout import Places
from cwfa_dask.cube.inference.scores import curvature_of_moments
from cwfa_dask.cube.salience import term_slopes
from cwfa_dask.data.preparation import _MOST_OVER_LOCAL
from cwfa_dask.data.prior import _LEVEL_SCALE, _variance
from cwfa_dask.data.scales import local_variance
from cwfa_dask.model.specification import Specification
from cwfa_dask.support.arrays import Array

_FLAT = 1e-7  # an eigenvalue of the information, whose diagonal is scaled to one
_AT_BOUNDARY = 1e-4  # the information on the logarithm of a parameter that has gone to zero


class Errors(NamedTuple):
    """Of the G × T terms that have a coefficient, group by group."""

    reasons: Array  # why the term has no estimate, or 0; see `estimable`
    support: Array  # the rows that it rests on
    plain: Array  # the covariance; all NaN if the information is singular
    robust: Array  # likewise, and empty unless it was asked for


def slope_scales(X: Array, weights: Array, spec: Specification) -> Array:
    """The ridge's D in the data's units, from a sample of the numeric covariates.

    Of the equivalent ways to code a category, the penalty takes the one whose slopes sum to zero.
    """
    blocks = []
    for column in X.T:
        values, shares = column[~np.isnan(column)], weights[~np.isnan(column)]
        variance = min(_variance(values, shares), _MOST_OVER_LOCAL * local_variance(values))
        blocks.append(np.array(variance))
    blocks += [_LEVEL_SCALE * (np.eye(count) - 1 / count) for count in spec.levels]
    return np.asarray(linalg.block_diag(*blocks))


def _prior(layout: Places, precision: Array) -> Array:
    """The Hessian of the ridge's penalty β' precision β / 2, which σ² divides if there is one."""
    theta, slopes = layout.theta, layout.coefficients[1:]
    blocks = np.zeros((theta.G, layout.size, layout.size))
    for g, (block, beta) in enumerate(zip(blocks, term_slopes(theta), strict=True)):
        own, at = precision, layout.scalars["dispersion"]
        if theta.response.linear:
            own = precision / layout.scalar("dispersion", g)
            block[at, at] = beta @ own @ beta / 2
            block[at, slopes] = block[slopes, at] = -own @ beta
        block[np.ix_(slopes, slopes)] = own
    return np.asarray(linalg.block_diag(*blocks))


def _inverse(matrix: Array, least: Array | float = 0.0) -> tuple[Array, bool]:
    """Within the directions of positive curvature, and whether that is all of them."""
    diagonal = matrix.diagonal()
    scales = np.where(diagonal > least, np.abs(diagonal), np.inf) ** -0.5
    sizes, axes = np.linalg.eigh(matrix * np.outer(scales, scales))
    roots = axes[:, sizes > _FLAT] / np.sqrt(sizes[sizes > _FLAT]) * scales[:, None]
    return roots @ roots.T, bool((sizes > _FLAT).all())


def errors_of(layout: Places, sums: Sums, precision: Array) -> Errors:
    """`precision` is the ridge's, for one group's slopes.

    The other parameters are profiled out. That holds fixed the directions in which the likelihood
    is flat: parameters on a boundary, and the rotations of the loadings.
    """
    theta, information, prior = layout.theta, sums.information.copy(), _prior(layout, precision)
    for g, moments in enumerate(sums.moments):
        if moments[-1, -1] > 0:
            at = g * layout.size + layout.factors
            information[np.ix_(at, at)] -= curvature_of_moments(layout, g, moments)
    ties, wanted, logarithmic = layout.ties()
    copies = (np.arange(theta.G)[:, None] * layout.size + layout.coefficients).ravel()
    own_ties = ties[copies].toarray()[:, wanted]
    uncentre = np.tile(np.eye(len(layout.coefficients)), (theta.G, 1, 1))
    uncentre[:, 0, 1 : 1 + layout.centres.shape[1]] = -layout.centres
    to_terms = linalg.block_diag(*uncentre[:, layout.has_slope]) @ own_ties
    reasons, basis = undetermined(layout, sums.extent, own_ties, to_terms)

    free = ties.T @ (information + prior) @ ties
    others, _ = _inverse(free[np.ix_(~wanted, ~wanted)], _AT_BOUNDARY * logarithmic[~wanted])
    efficient = np.zeros((basis.shape[1], len(free)))  # from all scores to the efficient ones
    efficient[:, wanted] = basis.T
    efficient[:, ~wanted] = -basis.T @ free[np.ix_(wanted, ~wanted)] @ others
    inverse, regular = _inverse(efficient @ free[:, wanted] @ basis)
    to_terms = to_terms @ basis * (1.0 if regular else np.nan)
    robust, influence = sums.meat, to_terms @ inverse @ efficient
    if robust.size:
        robust = influence @ (ties.T @ (sums.meat + prior) @ ties) @ influence.T
    support = supporting_rows(layout, sums.extent)[:, layout.has_slope].ravel()
    return Errors(reasons, support, to_terms @ inverse @ to_terms.T, robust)
