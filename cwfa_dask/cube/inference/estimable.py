"""Which coefficients a group's rows cannot determine, and on how many rows the others rest."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from cwfa_dask.cube.inference.layout import Places
from cwfa_dask.cube.inference.scores import InGroup
from cwfa_dask.support.arrays import Array

ALIASED, SEPARATED = 1, 2
_FAR = 30.0  # widths of the response's density
_COLLINEAR = 1e-11  # an eigenvalue of the regressors' correlations
_ROUNDING = 1e-6  # of a cosine


class Extent(NamedTuple):
    """Of one group's design, or with a first axis over the groups."""

    gram: Array
    powers: Array  # (5, columns): the weighted sums of each column's powers 0 to 4
    # (2, 2, columns): the largest of x and of −x, in the rows that a rising η would come to fit
    # worse, and in those that a falling η would.
    ends: Array


def extent(layout: Places, own: InGroup, members: Array) -> Extent:
    """Over the rows that `members` flags."""
    members, family = members & own.answered, layout.theta.response
    y, cases = np.asarray(own.rows.y)[members], own.cases.take(members)
    place, width = family.peak(y, cases)
    with np.errstate(all="ignore"):
        near, *far = (
            family.log_density(y, cases._replace(location=place + side * width, spread=0 * y))
            for side in (0, _FAR, -_FAR)
        )
    holds = [~(logs >= near) for logs in far]
    design, weights = own.design[members], own.weights[members] * (holds[0] | holds[1])
    squares = design * design
    raised = np.ones_like(design), design, squares, squares * design, squares**2
    powers = [weights @ x for x in raised]
    ends = [[(sign * design[h]).max(0, initial=-np.inf) for sign in (1, -1)] for h in holds]
    return Extent((design.T * weights) @ design, np.array(powers), np.array(ends))


def supporting_rows(layout: Places, found: Extent) -> Array:
    """(Σ d²)² / Σ d⁴ over each column's deviations d from its mean: k for a level with k rows."""
    with np.errstate(all="ignore"):
        n, mean, m2, m3, m4 = np.moveaxis(found.powers, 1, 0)
        mean, m2, m3, m4 = mean / n, m2 / n, m3 / n, m4 / n
        counts = n * (m2 - mean**2) ** 2 / (m4 - 4 * mean * m3 + 6 * mean**2 * m2 - 3 * mean**4)
    counts[:, 0] = n[:, 0]
    counts[:, layout.is_shared] = np.nansum(counts[:, layout.is_shared], 0)
    for span in layout.theta.spans:  # a level is compared with its category's first
        own = counts[:, 1 + layout.theta.specification.p :][:, span]
        own[:] = np.fmin(own, own[:, :1])
    return counts


def _endless(layout: Places, found: Extent) -> dict[int, list[Array]]:
    """Changes of one regressor's slope and the intercept, (G, columns), that no row resists."""
    (G, _, _, columns), spec = found.ends.shape, layout.theta.specification
    directions: dict[int, list[Array]] = {ALIASED: [], SEPARATED: []}
    top, bottom = found.ends[:, :, 0], -found.ends[:, :, 1]
    rising, falling = top[:, 0] <= bottom[:, 1], top[:, 1] <= bottom[:, 0]
    cuts = np.where(rising, top[:, 0], top[:, 1])
    cuts = np.where(np.isfinite(cuts), cuts, 0.0)
    firsts = {1 + spec.p + span.start: span.stop - span.start for span in layout.theta.spans}
    for j in np.flatnonzero(np.append(True, spec.by_regressor(spec.regressed))):
        for groups in [np.arange(G)] if layout.is_shared[j] else np.arange(G)[:, None]:
            ways = rising[groups, j].all(), falling[groups, j].all()
            if j == 0:  # every row holds the intercept at 1, so it is free only if none holds it
                ways = tuple(np.isinf(top[groups[0], :, 0]))
            if any(ways):
                change = np.zeros((G, columns))
                change[groups, 0] = -cuts[groups, j] * (j > 0) + (j in firsts)
                if j in firsts:  # raising the first level is lowering all the others
                    change[groups, j + 1 : j + firsts[j]] = -1
                else:
                    change[groups, j] = 1
                directions[ALIASED if all(ways) else SEPARATED].append(change.ravel())
    return directions


def undetermined(
    layout: Places, found: Extent, ties: Array, to_terms: Array
) -> tuple[Array, Array]:
    """Why each term has no estimate, or 0; and a basis of the changes that the rows determine.

    `ties` maps the free coefficients to the groups' copies, and `to_terms` maps them to the terms.
    """
    gram = ties.T @ linalg.block_diag(*found.gram) @ ties
    scales = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    null = {
        why: [change @ ties / ties.sum(0) * scales for change in changes]
        for why, changes in _endless(layout, found).items()
    }
    if not layout.theta.specification.ridge:  # with it, collinear columns share their effect
        sizes, axes = np.linalg.eigh(gram / np.outer(scales, scales))
        null[ALIASED] += list(axes.T[sizes < _COLLINEAR])
    terms, reasons, every = to_terms / scales, np.zeros(len(to_terms), int), []
    for why in (SEPARATED, ALIASED):
        for change in filter(np.any, null[why]):
            every.append(change / np.linalg.norm(change))
            reasons[np.abs(terms @ every[-1]) > _ROUNDING * np.linalg.norm(terms, axis=1)] = why
    if not every or layout.theta.specification.ridge:
        return reasons, np.diag(1 / scales)
    return reasons, linalg.null_space(np.array(every), _ROUNDING) / scales[:, None]
