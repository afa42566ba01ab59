"""Observations as blocks for the kernels, in an order that depends on their values alone.

Equal rows are merged into one with their summed weight. So neither the order of the input nor
writing a weight of 2 as two rows changes a bit of the result.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from cwfa_dask.kernels.layout import BLOCK, STRIP, Rows
from cwfa_dask.support.arrays import Array


def distinct_rows(keys: list[Array], weights: Array) -> tuple[Array, Array]:
    """One position for each distinct row of positive weight, shuffled, and its total weight."""
    order = np.flatnonzero(weights > 0)
    order = order[np.argsort(keys[0][order], kind="stable")]
    new = np.append(True, np.diff(keys[0][order]) != 0)  # where a run of equal rows begins
    for key in keys[1:]:
        tied = np.flatnonzero(~(new & np.append(new[1:], True)))
        if not tied.size:
            break
        order[tied] = order[tied][np.lexsort((key[order[tied]], np.cumsum(new)[tied]))]
        new[tied[1:]] |= np.diff(key[order[tied]]) != 0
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


def make_rows(values: Array, weights: Array, labels: Array, variances: Array) -> Rows:
    """From values in blocks, and weights and labels by row."""
    weights, labels = in_blocks(weights), in_blocks(labels.astype(np.int32), -1)
    d = values.shape[1]
    scatter = np.zeros((d + 1, d + 1))
    with threadpool_limits(1, "blas"):  # BLAS sums in an order that depends on its threads
        for b in range(0, len(values), 16):
            roots = np.sqrt(weights[b : b + 16, None])
            lines = np.concatenate([values[b : b + 16] * roots, roots], axis=1)
            scatter += (lines @ lines.transpose(0, 2, 1)).sum(0)
    return Rows(values, weights, labels if (labels >= 0).any() else labels[:0], variances, scatter)


def take(rows: Rows, positions: Array, weights: Array) -> Rows:
    """Some of the rows, with new weights."""
    blocks, within = np.divmod(in_blocks(positions), rows.weights.shape[1])
    values = np.ascontiguousarray(rows.values[blocks, :, within].transpose(0, 2, 1))
    labels = rows.labels.ravel()[positions] if rows.labels.size else np.full(len(positions), -1)
    return make_rows(values, weights, labels, rows.variances)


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
