"""Copies of the rows in which distances mean something, for the partitions that runs start from."""

import numpy as np
from threadpoolctl import threadpool_limits

from cwfa_dask.data import blocks
from cwfa_dask.data.preparation import Prepared
from cwfa_dask.kernels.layout import Rows
from cwfa_dask.kernels.table import ANSWERED, COPIES, FIRST, FRACTION, PreparedTable
from cwfa_dask.support.arrays import Array

_AXES = 40
_LEARNING_BLOCKS = 80  # rows are in a random order, so these 20,000 are a sample
_OVER_RESPONSE = 4.0
_LEAST_EIGENVALUE = 1e-9  # of the largest


def working(prepared: Prepared) -> Rows:
    """The rows with a GLM's response on the scale of η."""
    rows, spec = prepared.rows, prepared.units.spec
    if (family := spec.response.family).linear:
        return rows
    values, variances = rows.values.copy(), rows.variances.copy()
    y = family.on_link_scale(values[:, -1], prepared.mean_y)
    if spec.exposure:
        y, values[:, -2] = y - values[:, -2], 0.0
    values[:, -1] = np.where(
        prepared.missing.marks[:, ANSWERED] > 0, y, prepared.columns.centre[-1]
    )
    if family.two_outcomes:  # groups cut by y itself would be separated from the start
        variances[-1] = 1e30
    return rows._replace(values=values, variances=variances)


def for_starts(working: Rows, table: PreparedTable) -> Rows:
    """The rows as k-means should see them: each is the mean of its subject's, and the columns
    that only enter the regression count together for less than the response."""
    clustered, variances, values = table.parts.bounds[-1], working.variances.copy(), working.values
    if clustered == len(variances) - 1 and not table.subjects.size:
        return working
    variances[clustered:-1] *= _OVER_RESPONSE * len(variances[clustered:-1])
    if table.subjects.size:
        first = table.subjects[:, FIRST].ravel() > 0
        shares = (table.subjects[:, COPIES] * table.subjects[:, FRACTION]).reshape(-1, 1)
        means = np.add.reduceat(blocks.by_row(values) * shares, np.flatnonzero(first))
        values = means[np.cumsum(first) - 1].reshape(*working.weights.shape, -1).mT.copy()
    return working._replace(values=values, variances=variances)


def standardised(rows: Rows, count: int | None = None) -> tuple[Array, Array]:
    """The first rows of positive weight as (n, d), centred and scaled, and their weights."""
    n_blocks = len(rows.weights) if count is None else -(-count // rows.weights.shape[1])
    weights = rows.weights[:n_blocks].ravel()
    values = blocks.by_row(rows.values[:n_blocks])[weights > 0]
    weights = weights[weights > 0]
    values -= np.einsum("i,ij->j", weights / weights.sum(), values)
    values /= np.sqrt(rows.variances)
    return values, weights


def principal(values: Array) -> tuple[Array, Array]:
    """The left singular vectors of a matrix and the squares of its singular values, largest first.

    They come from the smaller of its two Gram matrices.
    """
    with threadpool_limits(1, "blas"):
        tall = values.shape[0] > values.shape[1]
        squares, vectors = np.linalg.eigh(values.T @ values if tall else values @ values.T)
        kept = np.flatnonzero(squares > squares.max(initial=0.0) * 1e-13)[::-1]
        squares, vectors = squares[kept], vectors[:, kept]
        return values @ vectors / np.sqrt(squares) if tall else vectors, squares


def _whitener(rows: Rows, p: int) -> tuple[list[int], Array]:
    """The lines of the numeric covariates and the response, and a matrix that decorrelates them."""
    lines = [*range(p), -1]
    roots, first = np.sqrt(rows.variances[lines]), slice(_LEARNING_BLOCKS)
    sums = blocks.scatter_of(rows.values[first, lines] / roots[:, None], rows.weights[first])
    sums /= rows.weights[first].sum()
    squares, vectors = np.linalg.eigh(sums[:-1, :-1] - np.outer(sums[-1, :-1], sums[-1, :-1]))
    floor = max(_LEAST_EIGENVALUE * squares.max(), 1e-20)
    return lines, (vectors / np.sqrt(np.maximum(squares, floor))).T / roots


def whitened(rows: Rows, p: int) -> Rows:
    """The numeric covariates and the response turned into uncorrelated lines of unit variance."""
    values = rows.values / np.sqrt(rows.variances)[:, None]
    with threadpool_limits(1, "blas"):
        lines, matrix = _whitener(rows, p)
        values[:, lines] = matrix @ rows.values[:, lines]
    return rows._replace(values=values, variances=np.ones(len(rows.variances)))


def mahalanobis(rows: Rows, p: int) -> Array:
    """Each row's squared distance from the mean."""
    with threadpool_limits(1, "blas"):
        lines, matrix = _whitener(rows, p)
        return np.concatenate([((matrix @ block[lines]) ** 2).sum(0) for block in rows.values])


def leading_axes(rows: Rows) -> Rows:
    """The leading principal components, scaled to variance 1. `variances` undo that."""
    values, weights = standardised(rows)
    roots = np.sqrt(weights / weights.sum())[:, None]
    values *= roots
    vectors, squares = principal(values)
    scores = np.zeros((*rows.weights.shape, min(len(squares), _AXES)))
    scores[rows.weights > 0] = vectors[:, :_AXES] / roots
    return rows._replace(values=np.ascontiguousarray(scores.mT), variances=1 / squares[:_AXES])
