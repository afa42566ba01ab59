"""The observed information of a whole mixture, summed over its rows in bounded memory.

By Louis's identity, it is the information that known groups would give, less the variance of the
score over each unit's memberships. A missing category is unknown in the same way as the group.
"""

from bisect import bisect_right
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cwfa_dask.cube import densities
from cwfa_dask.cube.inference.estimable import Extent, extent
from cwfa_dask.cube.inference.layout import Places
from cwfa_dask.cube.inference.scores import InGroup, derivatives
from cwfa_dask.cube.source import rows_of
from cwfa_dask.data.matching import Matched
from cwfa_dask.data.observations import Observations
from cwfa_dask.support.arrays import Array

_ENTRIES_AT_ONCE = 1 << 21
_NEGLIGIBLE = 1e-10  # a membership
_MEMBER = 0.1  # of the group's proportion: a row with less membership is not one of its rows


class Sums(NamedTuple):
    """Over the copies of all groups' parameters. `merged` joins those of separate rows."""

    information: Array  # but for `scores.curvature_of_moments`
    meat: Array  # of the sandwich; empty unless it was asked for
    moments: Array
    extent: Extent


def merged(*sums: Sums | None) -> Sums | None:
    if not any(sums):
        return None
    *added, extents = zip(*filter(None, sums), strict=True)
    gram, powers, ends = zip(*extents, strict=True)
    totals = [reduce(np.add, parts) for parts in (*added, gram, powers)]
    return Sums._make([*totals[:3], Extent._make([*totals[3:], reduce(np.maximum, ends)])])


def _completed(layout: Places, rows: Matched) -> tuple[Matched, Array]:
    """A row for each way to fill in a row's missing categories, and the row that it comes from."""
    categories = layout.theta.specification.categories
    listed = densities.answered(layout.theta, rows)
    origin, codes = np.arange(len(rows.X)), rows.codes
    for c, _ in categories.modelled:
        absent = (codes[:, c] < 0) & listed[origin]
        ways = np.where(absent, categories.levels[c], 1)
        origin, codes = origin.repeat(ways), codes.repeat(ways, 0)
        codes[absent.repeat(ways), c] = np.tile(np.arange(categories.levels[c]), absent.sum())
    return densities.some_rows(rows, origin)._replace(codes=codes), origin


def _in_group(
    layout: Places, g: int, rows: Matched, block: densities.Block, weights: Array
) -> tuple[InGroup, Array]:
    """The rows that have any weight in the group, and their positions."""
    theta, given, at = layout.theta, block.givens[g], np.flatnonzero(weights > 0)
    Z, X = (own[at] for own in theta.shapes.apply(rows.X, rows.y)[:2])
    rows = densities.some_rows(rows, at)._replace(X=Z)
    X[:, theta.described] = np.where(np.isnan(own := X[:, theta.described]), given.filled[at], own)
    indicators = [rows.codes[:, [c]] == np.arange(count) for c, count in enumerate(theta.levels)]
    design = np.hstack([np.ones((len(at), 1)), np.nan_to_num(X - layout.centres[g]), *indicators])
    first = np.flatnonzero(np.diff(block.row, prepend=-1)[: len(block.row) // theta.G])
    cases = block.cases.take(first[at] + g * (len(block.row) // theta.G))
    seen = given.distance[at], given.observed[at]
    return InGroup(rows, weights[at], densities.answered(theta, rows), design, *seen, cases), at


def _summing(into: Array, weights: Array, count: int) -> sparse.csr_array:
    """The matrix that adds weighted rows into so many."""
    return sparse.csr_array((weights, (into, np.arange(len(into)))), (count, len(into)))


def _outer(scores: Array, weights: Array) -> Array:
    scaled = scores * np.sqrt(weights)[:, None]
    return scaled.T @ scaled


def _of_piece(layout: Places, piece: Observations, robust: bool, times: float) -> Sums:
    theta, K, n = layout.theta, layout.size, len(piece.weights)
    rows, origin = _completed(layout, rows_of(piece))
    block = densities.evaluate(theta, rows)
    terms = densities.joint_terms(theta, rows, block)
    by_row = np.logaddexp.reduceat(terms, np.flatnonzero(np.diff(origin, prepend=-1)))
    chances = np.exp(terms - by_row[origin])  # of each completion, given its row and group
    # A unit is a row or a subject. Its rows count `within` times in it, and it counts `outside`.
    unit, within, outside = piece.units
    squares, outside = times * outside ** (1 + piece.survey), times * outside
    to_units, logs = _summing(unit, within, len(outside)), np.log(theta.proportion)
    z, known = densities.posterior(to_units @ (by_row - logs) + logs), piece.labels >= 0
    z[unit[known]] = np.eye(theta.G)[piece.labels[known]]
    z[z < _NEGLIGIBLE] = 0.0
    doubtful = z.max(1) < 1 - _NEGLIGIBLE
    needed = doubtful | robust
    information, total = np.zeros((theta.G * K, theta.G * K)), np.zeros((needed.sum(), theta.G, K))
    moments, extents, listed = [], [], np.bincount(origin)[origin] > 1
    for g in range(theta.G):
        shares = z[unit[origin], g] * chances[:, g]
        own, at = _in_group(layout, g, rows, block, times * shares * piece.weights[origin])
        scores, hessian, found = derivatives(layout, g, own)
        moments.append(found)
        extents.append(extent(layout, own, shares[at] >= _MEMBER * theta.proportion[g]))
        if listed.any():
            means = _summing(origin[at], chances[at, g], n) @ scores
            hessian += _outer((scores - means[origin[at]])[listed[at]], own.weights[listed[at]])
        to_units = _summing(unit[origin[at]], (within[origin] * chances[:, g])[at], len(z))
        scores = to_units[needed] @ scores
        scores[:, layout.share] = 1.0
        hessian += _outer(scores[doubtful[needed]], (outside * z[:, g])[doubtful])
        information[g * K : (g + 1) * K, g * K : (g + 1) * K] = -hessian
        total[:, g] = scores * z[needed, g, None]
    total, shares = total.reshape(len(total), theta.G * K), theta.proportion
    information += _outer(total[doubtful[needed]], outside[doubtful])
    information[::K, ::K] += outside.sum() * (np.diag(shares) - np.outer(shares, shares))
    total[:, ::K] -= shares
    meat = _outer(total, squares) if robust else np.zeros(0)
    stacked = Extent(*map(np.array, zip(*extents, strict=True)))
    return Sums(information, meat, np.array(moments), stacked)


def sums_over(layout: Places, data: Observations, robust: bool, times: float = 1.0) -> Sums | None:
    """None if no row has any weight. Each unit stands for so many `times` itself."""
    categories, found = layout.theta.specification.categories, None
    order, subjects = np.flatnonzero(data.weights > 0), data.subjects
    if subjects is not None:
        order = order[np.argsort(subjects[order], kind="stable")]
    room = max(_ENTRIES_AT_ONCE // (layout.theta.G * layout.size), 256)
    while len(order):
        ways = np.maximum(categories.combinations(data.take(order[:room]).codes), 1)
        count = max((ways.cumsum() <= room).sum(), 1)
        if subjects is not None:  # on to the end of the last one
            count = bisect_right(order, subjects[order[count - 1]], key=subjects.__getitem__)
        found = merged(found, _of_piece(layout, data.take(order[:count]), robust, times))
        order = order[count:]
    return found
