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
    return np.hstack([theta.mu, theta.level_probability])


def term_slopes(theta: Mixture) -> Array:
    return np.hstack([theta.slope, theta.level_slope])


def term_spreads(theta: Mixture) -> Array:
    """Standard deviations within groups; for a level, that of its indicator over all rows."""
    shares = theta.proportion @ theta.level_probability
    return np.append(theta.spreads, np.sqrt(np.abs(shares * (1 - shares))))


def _between(theta: Mixture, values: Array) -> Array:
    return np.sqrt(theta.proportion @ (values - theta.proportion @ values) ** 2)


def separations(theta: Mixture) -> Array:
    """How far the groups' means of each term lie apart, in its standard deviations."""
    return _between(theta, term_means(theta)) / np.maximum(term_spreads(theta), 1e-300)


def effects(theta: Mixture) -> Array:
    """Each term's largest slope in any group, for one standard deviation."""
    return np.abs(term_slopes(theta)).max(0) * term_spreads(theta)


def slope_differences(theta: Mixture) -> Array:
    """How much each term's slope, for one standard deviation, differs between groups."""
    return _between(theta, term_slopes(theta)) * term_spreads(theta)


def sloped_terms(theta: Mixture, most: int) -> Array:
    """The terms with the largest effects, among those that have a slope."""
    p = theta.mu.shape[1]
    sizes = effects(theta)
    terms = np.delete(np.arange(len(sizes)), [p + span.start for span in theta.spans])
    return terms[leading(sizes[terms], most)]


def telling_covariates(theta: Mixture, most: int) -> Array:
    """The numeric covariates that separate the groups most; in one group, those that move y."""
    sizes = separations(theta) if theta.G > 1 else effects(theta)
    return leading(sizes[: theta.mu.shape[1]], most)
