"""Weighted k-means on blocks, with k-means++ seeding. Labelled rows stay in their class."""

import math

import numpy as np

from cwfa_dask.kernels.layout import Rows
from cwfa_dask.kernels.passes.assign import fingerprint
from cwfa_dask.kernels.runtime.jit import entry, inner
from cwfa_dask.kernels.runtime.linalg import dot
from cwfa_dask.kernels.runtime.simd import LANES, fma, if_less, load, splat, store
from cwfa_dask.kernels.shapes import Flag, Groups, Line, Plane
from cwfa_dask.support.arrays import Array


@inner
def _nearest(
    rows: Rows, metric: Array, centres: Array, groups: Array, losses: Array, spare: Array
) -> int:
    """Move the rows of the first len(losses) blocks to their nearest centre; count the moves."""
    _, d, n = rows.values.shape
    moved = 0
    for b in range(losses.shape[0]):
        for i in range(0, n, LANES):
            least, nearest = splat(math.inf), splat(-1.0)
            for g in range(centres.shape[0]):
                distance = splat(0.0)
                for j in range(d):
                    index = load(rows.values, (b, j, i)) - centres[g, j]
                    distance = fma(index * metric[j], index, distance)
                nearest = if_less(distance, least, g, nearest)
                least = if_less(distance, least, distance, least)
            store(spare, i, nearest)
            store(losses, (b, i), if_less(least, math.inf, least, 1.0) * load(rows.weights, (b, i)))
        for i in range(n):
            group = np.int32(spare[i])
            if rows.labels.size and rows.labels[b, i] >= 0:
                group, losses[b, i] = rows.labels[b, i], 0.0
            moved += group != groups[b, i]
            groups[b, i] = group
    return moved


@inner
def _recentre(rows: Rows, groups: Array, centres: Array, sums: Array, spare: Array) -> None:
    _, d, n = rows.values.shape
    for g in range(centres.shape[0]):
        size = 0.0
        for j in range(d):
            sums[j] = 0.0
        for b in range(groups.shape[0]):
            for i in range(n):
                spare[i] = rows.weights[b, i] * (groups[b, i] == g)
                size += spare[i]
            for j in range(d):
                sums[j] += dot(spare, rows.values[b, j])
        if size > 0.0:
            for j in range(d):
                centres[g, j] = sums[j] / size


@inner
def _sum(losses: Array) -> float:
    result = 0.0
    for b in range(losses.shape[0]):
        for i in range(losses.shape[1]):
            result += losses[b, i]
    return result


@entry
def kmeans(
    rows: Rows,
    metric: Line,
    draws: Line,
    steps: int,
    learn: int,
    groups: Groups,
    centres: Plane,
    work: Plane,
    halt: Flag,
) -> tuple[float, int]:
    """Fill `groups` with a partition; return its sum of squares and its fingerprint.

    `metric` weights each column's squared distance. The last centres are seeded by the uniform
    numbers in `draws`, and the others start at their class means. Centres are learnt on the first
    `learn` blocks, which are a random sample.
    `centres` is (G + 1, max(G, p + 1)), `work` (blocks + 1, B). halt[0] cuts it short.
    """
    n_blocks, d, n = rows.values.shape
    G, learn = centres.shape[0] - 1, min(learn, n_blocks)
    known, sums, spare, all_losses = G - draws.size, centres[G], work[n_blocks], work[:n_blocks]
    centres = centres[:G]
    losses = all_losses[:learn]
    _nearest(rows, metric, centres[:0], groups, all_losses, spare)
    _recentre(rows, groups, centres[:known], sums, spare)
    for g in range(known, G):
        if halt[0]:
            return 0.0, 0
        _nearest(rows, metric, centres[:g], groups, losses, spare)
        left = draws[g - known] * _sum(losses)
        for row in range(learn * n):
            left -= losses[row // n, row % n]
            if left < 0.0:
                for j in range(d):
                    centres[g, j] = rows.values[row // n, j, row % n]
                break
    for _ in range(steps):
        if halt[0] or _nearest(rows, metric, centres, groups, losses, spare) == 0:
            break
        _recentre(rows, groups[:learn], centres, sums, spare)
    _nearest(rows, metric, centres, groups, all_losses, spare)
    return _sum(all_losses), fingerprint(groups, rows.weights, sums[:G])
