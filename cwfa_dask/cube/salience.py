"""Which covariates and levels matter most, for tables and plots that cannot show them all.

A term is a numeric covariate, or after those a level of a category.
"""

import numpy as np

from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.support.arrays import Array


def leading(sizes: Array, most: int) -> Array:
    """The positions of the largest, in their own order."""
    return np.sort(np.argsort(-sizes, kind="stable")[:most])


def term_means(theta: Mixture) -> Array:
    return np.hstack([theta.means, theta.level_probability])


def term_slopes(theta: Mixture) -> Array:
    return np.hstack([theta.slope, theta.level_slope])


def term_spreads(theta: Mixture) -> Array:
    """Standard deviations within groups; for a level, that of its indicator over all rows.

    Outside `cluster_on`, a quarter of the range stands in.
    """
    shares, spreads = theta.proportion @ theta.level_probability, theta.spreads
    if theta.ranges is not None:
        spreads = np.where(np.isnan(spreads), np.diff(theta.ranges[:-1])[:, 0] / 4, spreads)
    return np.nan_to_num(np.append(spreads, np.sqrt(np.abs(shares * (1 - shares)))), nan=0.25)


def separations(theta: Mixture) -> Array:
    """How far the groups' means of each term lie apart, in its standard deviations."""
    means = np.nan_to_num(term_means(theta))
    between = np.sqrt(theta.proportion @ (means - theta.proportion @ means) ** 2)
    return between / np.maximum(term_spreads(theta), 1e-300)


def effects(theta: Mixture) -> Array:
    """Each term's largest slope in any group, for one standard deviation."""
    return np.abs(term_slopes(theta)).max(0) * term_spreads(theta)


def sloped_terms(theta: Mixture, most: int) -> Array:
    """The terms with the largest effects, among those that have a slope."""
    return (terms := np.flatnonzero(theta.has_slope))[leading(effects(theta)[terms], most)]


def prominence(theta: Mixture) -> Array:
    """How far each term separates the groups; if none can, how far it moves y."""
    return sizes if theta.G > 1 and (sizes := separations(theta)).any() else effects(theta)


def telling(theta: Mixture, terms: Array, most: int) -> Array:
    return terms[leading(prominence(theta)[terms], most)]
