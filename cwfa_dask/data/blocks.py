"""Observations as blocks for the kernels, in an order that depends on their values alone.

Equal rows are merged into one with their summed weight. So neither the order of the input nor
writing a weight of 2 as two rows changes a bit of the result.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from cwfa_dask.kernels.layout import BLOCK, STRIP, Rows
from cwfa_dask.support.arrays import Array


def _changes(values: Array) -> Array:
    return np.asarray((values[1:] != values[:-1]) & ~(np.isnan(values[1:]) & np.isnan(values[:-1])))


def distinct_rows(keys: list[Array], weights: Array) -> tuple[Array, Array]:
    """One position for each distinct row of positive weight, shuffled, and its total weight."""
    order = np.flatnonzero(weights > 0)
    order = order[np.argsort(keys[0][order], kind="stable")]
    new = np.append(True, _changes(keys[0][order]))  # where a run of equal rows begins
    for key in keys[1:]:
        tied = np.flatnonzero(~(new & np.append(new[1:], True)))
        if not tied.size:
            break
        order[tied] = order[tied][np.lexsort((key[order[tied]], np.cumsum(new)[tied]))]
        new[tied[1:]] |= _changes(key[order[tied]])
    firsts = np.flatnonzero(new)
    shuffle = np.random.default_rng(0).permutation(firsts.size)
    return order[firsts][shuffle], np.add.reduceat(weights[order], firsts)[shuffle]


def block_shape(n: int) -> tuple[int, int]:
    blocks = -(-n // BLOCK)
    return blocks, -(-n // (blocks * STRIP)) * STRIP


def in_blocks(values: Array, fill: float = 0) -> Array:
    blocks = np.full(block_shape(len(values)), fill, values.dtype)
    blocks.reshape(-1)[: len(values)] = values
    return blocks


def scatter_of(values: Array, weights: Array) -> Array:
    """Σ w vv', for v = the lines of `values` and a line of ones."""
    _, d, n = values.shape
    scatter, room = np.zeros((d + 1, d + 1)), np.empty((min(len(values), 16), d + 1, n))
    with threadpool_limits(1, "blas"):  # BLAS sums in an order that depends on its threads
        for b in range(0, len(values), 16):
            lines = room[: len(values) - b]
            roots = np.sqrt(weights[b : b + 16, None], out=lines[:, d:])
            np.multiply(values[b : b + 16], roots, out=lines[:, :d])
            scatter += (lines @ lines.transpose(0, 2, 1)).sum(0)
    return scatter


def make_rows(
    values: Array, weights: Array, labels: Array, variances: Array, scatter: bool
) -> Rows:
    """From values in blocks, and weights and labels by row."""
    weights, labels = in_blocks(weights), in_blocks(labels.astype(np.int32), -1)
    sums = scatter_of(values, weights) if scatter else np.zeros((0, 0))
    return Rows(values, weights, labels if (labels >= 0).any() else labels[:0], variances, sums)


def by_row(values: Array) -> Array:
    """(blocks, d, B) as (blocks · B, d)."""
    return values.transpose(0, 2, 1).reshape(values.shape[0] * values.shape[2], values.shape[1])


def pick(values: Array, positions: Array) -> Array:
    """Some rows of a (blocks, d, B) array, in blocks again."""
    blocks, within = np.divmod(in_blocks(positions), values.shape[2])
    return np.ascontiguousarray(values[blocks, :, within].transpose(0, 2, 1))


def take(rows: Rows, positions: Array, weights: Array) -> Rows:
    """Some of the rows, with new weights."""
    labels = rows.labels.ravel()[positions] if rows.labels.size else np.full(len(positions), -1)
    return make_rows(
        pick(rows.values, positions), weights, labels, rows.variances, bool(rows.scatter.size)
    )


def subsample(rows: Rows, size: int, least_of_class: float, seed: int) -> tuple[Array, Array]:
    """Positions and counts of a systematic sample by weight, which no labelled class is lost to."""
    weights = rows.weights.ravel()
    rates = np.full(weights.size, size / weights.sum())
    if rows.labels.size:
        labels = rows.labels.ravel()
        known = labels >= 0
        in_class = np.bincount(labels[known], weights[known])[labels[known]]
        rates[known] = np.maximum(rates[known], np.minimum(1.0, least_of_class / in_class))
    order = np.random.default_rng(seed).permutation(weights.size)
    counts = np.empty(weights.size)
    counts[order] = np.diff(np.floor(np.cumsum((rates * weights)[order]) + 0.5), prepend=0.0)
    positions = np.flatnonzero(counts)
    return positions, counts[positions]
