"""Rows simulated from a mixture."""

import numpy as np

from cwfa_dask.cube.densities import predictable, some_rows
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.data.matching import Matched
from cwfa_dask.model import student_t
from cwfa_dask.model.families import Cases
from cwfa_dask.support.arrays import Array


def simulate(
    theta: Mixture,
    n: int,
    rng: np.random.Generator,
    like: Matched | None = None,
    labels: Array | None = None,
) -> tuple[Matched, Array]:
    """n rows, and their components. A seed's rows depend on the order of the draws.

    `like` are n rows that supply what the model takes as given: the columns outside `cluster_on`,
    the exposure and the subjects. `labels` fixes the component of a row, unless it is negative.
    """
    groups = rng.choice(theta.G, n, p=theta.proportion / theta.proportion.sum())
    if like is None:
        p, categorical = theta.specification.p, len(theta.levels)
        like = Matched(np.empty((n, p)), np.empty((n, categorical), np.int32), None)
    if like.subject is not None:
        groups = groups[np.unique(like.subject, return_inverse=True)[1]]
    if labels is not None:
        groups = np.where(labels < 0, groups, labels)
    factor_model, categories, _ = theta.specification.parts
    normal, errors = rng.standard_normal((n, factor_model.p)), rng.standard_normal(n)
    X, codes, eta = like.X.copy(), like.codes.copy(), np.zeros(n)
    for g in range(theta.G):
        own = np.flatnonzero(groups == g)
        block = np.ix_(own, np.arange(X.shape[1])[theta.described])
        X[block] = factor_model.draw(rng, theta.group(g), normal[own])
        X[own] = theta.shapes.inverse(X[own])
        codes[own] = categories.draw(rng, theta.level_probability[g], codes[own])
        eta[own] = theta.intercept[g] + X[own] @ theta.slope[g]
        for c, span in enumerate(categories.spans):
            eta[own] += theta.level_slope[g, span][codes[own, c]]
        errors[own] *= student_t.stretches(rng, theta.df_y[g], len(own))
    eta = np.nan_to_num(eta if like.log_exposure is None else eta + like.log_exposure)
    others = theta.df_x, theta.dispersion, theta.df_y, theta.zero_probability
    y = theta.response.draw(rng, Cases(eta, np.zeros(n), *(own[groups] for own in others)), errors)
    rows = like._replace(X=X, codes=codes, y=y)
    known = predictable(theta, rows)
    return rows if known.all() else rows._replace(y=np.where(known, y, np.nan)), groups


def drawn_like(
    theta: Mixture, rows: Matched, weights: Array, n: int, rng: np.random.Generator
) -> Matched:
    """n of the searched rows that have all that the model takes as given, subject by subject."""
    usable = np.flatnonzero(predictable(theta, rows) & (weights > 0))
    if rows.subject is None:
        return some_rows(rows, rng.choice(usable, n, p=weights[usable] / weights[usable].sum()))
    usable = usable[np.argsort(rows.subject[usable], kind="stable")]
    _, starts, sizes = np.unique(rows.subject[usable], return_index=True, return_counts=True)
    drawn = rng.integers(len(sizes), size=n)
    ends = np.cumsum(sizes[drawn])
    subject = np.searchsorted(ends, np.arange(n), "right")
    within = np.arange(n) - (ends - sizes[drawn])[subject]
    chosen = usable[starts[drawn][subject] + within]
    return some_rows(rows, chosen)._replace(subject=subject, copies=None)
