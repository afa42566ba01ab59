"""Observations as blocks for the kernels, in an order that depends on their values alone.

Equal rows are merged into one with their summed weight. So neither the order of the input nor
writing a weight of 2 as two rows changes a bit of the result.
"""

from typing import NamedTuple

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


def by_subject(order: Array, subjects: Array) -> Array:
    """A permutation of these rows that brings each subject's together, with subjects shuffled."""
    present, codes = np.unique(subjects[order], return_inverse=True)
    return np.argsort(np.random.default_rng(0).permutation(len(present))[codes], kind="stable")


class Placement(NamedTuple):
    """Where rows lie in blocks."""

    shape: tuple[int, int]
    places: Array | slice  # in the flattened blocks

    def of(self, values: Array, fill: float = 0) -> Array:
        blocks = np.full(self.shape, fill, values.dtype)
        blocks.reshape(-1)[self.places] = values
        return blocks


def placement(n: int, first: Array | None = None) -> Placement:
    """`first` flags the rows with which a subject begins. No subject spans two blocks."""
    count = -(-n // BLOCK)
    if first is None:
        return Placement((count, -(-n // (count * STRIP)) * STRIP), slice(n))
    edges = np.append(np.flatnonzero(first), n)
    length = -(-max(min(n // count + n // first.sum(), BLOCK, n), np.diff(edges).max()) // STRIP)
    length, starts = int(length * STRIP), [0]
    while starts[-1] < n:
        starts.append(edges[np.searchsorted(edges, starts[-1] + length, "right") - 1])
    shifts = np.arange(len(starts) - 1) * length - starts[:-1]
    return Placement((len(shifts), length), np.arange(n) + np.repeat(shifts, np.diff(starts)))


def subject_lines(first: Array, copies: Array, place: Placement) -> Array:
    """See `kernels.table`. A row that only fills up a block is a subject without weight."""
    owner = np.cumsum(first) - 1
    lines = (
        place.of(first * 1.0, 1),
        place.of(copies),
        place.of(1 / np.bincount(owner, copies)[owner]),
    )
    return np.stack(lines, 1)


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
    values: Array, weights: Array, labels: Array, variances: Array, scatter: bool, place: Placement
) -> Rows:
    """From values in blocks, and weights and labels by row."""
    weights, labels = place.of(weights), place.of(labels.astype(np.int32), -1)
    sums = scatter_of(values, weights) if scatter else np.zeros((0, 0))
    return Rows(values, weights, labels if (labels >= 0).any() else labels[:0], variances, sums)


def by_row(values: Array) -> Array:
    """(blocks, d, B) as (blocks · B, d)."""
    return values.transpose(0, 2, 1).reshape(values.shape[0] * values.shape[2], values.shape[1])


def pick(values: Array, positions: Array, place: Placement) -> Array:
    """Some rows of a (blocks, d, B) array, in blocks again."""
    blocks, within = np.divmod(place.of(positions), values.shape[2])
    return np.ascontiguousarray(values[blocks, :, within].transpose(0, 2, 1))


def take(rows: Rows, positions: Array, weights: Array, place: Placement) -> Rows:
    """Some of the rows, with new weights."""
    labels = rows.labels.ravel()[positions] if rows.labels.size else np.full(len(positions), -1)
    values = pick(rows.values, positions, place)
    return make_rows(values, weights, labels, rows.variances, bool(rows.scatter.size), place)
