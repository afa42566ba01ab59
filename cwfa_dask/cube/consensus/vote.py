"""The grouping that agrees best with the fits, and their vote on each row's group.

The candidates are each G's most central fit, and what merging its groups gives.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from cwfa_dask.cube import densities
from cwfa_dask.cube.consensus.subsample import Subsample
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.data.matching import Matched
from cwfa_dask.support.arrays import Array


class Vote(NamedTuple):
    voters: list[Mixture]
    overlaps: list[Array]  # for each voter, its components' shares in each group: (its G, G)
    agreement: dict[int, float]  # the fits' mean adjusted Rand index, by number of groups

    @property
    def G(self) -> int:
        return int(self.overlaps[0].shape[1])

    def memberships(self, rows: Matched, labels: Array | None = None) -> Array:
        shares = np.zeros((len(rows.X), self.G))
        for theta, overlap in zip(self.voters, self.overlaps, strict=True):
            shares += densities.memberships(theta, rows) @ overlap
        shares /= shares.sum(1, keepdims=True)
        if labels is not None:
            shares[labels >= 0] = np.eye(self.G)[labels[labels >= 0]]
        return shares


def own_groups(theta: Mixture, G: int) -> Vote:
    """One fit's own groups, or with G=1 all of them as one."""
    return Vote([theta], [np.eye(G) if G > 1 else np.ones((theta.G, 1))], {})


def _agreements(features: Array, weights: Array, firsts: Array, groups: Array) -> Array:
    """The adjusted Rand index with each fit, whose memberships begin at these columns."""
    shares = np.eye(groups.max() + 1)[groups].T * weights / weights.sum()
    table = shares @ features
    both = np.add.reduceat((table**2).sum(0), firsts)
    theirs, ours = np.add.reduceat(table.sum(0) ** 2, firsts), (shares.sum(1) ** 2).sum()
    chance = ours * theirs
    return (both - chance) / np.maximum((ours + theirs) / 2 - chance, 1e-12)


def _merged(groups: Array, features: Array, sample: Subsample) -> Array:
    """With those two groups as one whose rows the fits most often put together, but no classes."""
    shares = np.eye(groups.max() + 1)[groups].T * sample.weights
    centres = shares @ features / np.maximum(shares.sum(1, keepdims=True), 1e-300)
    together = np.where(np.tri(len(centres), k=-1), centres @ centres.T, -np.inf)
    together[: sample.labels.max() + 1] = -np.inf
    later, earlier = np.unravel_index(together.argmax(), together.shape)
    return np.asarray(np.where(groups == later, earlier, groups - (groups > later)))


def _by_mean_response(groups: Array, sample: Subsample) -> Array:
    """Renumbered as a fit's components are: the known classes first."""
    weights = sample.weights * ~np.isnan(sample.y)
    sums = np.bincount(groups, weights * np.nan_to_num(sample.y))
    means = sums / np.maximum(np.bincount(groups, weights), 1e-300)
    means[: sample.labels.max() + 1] = -np.inf
    return np.argsort(np.argsort(means, kind="stable"))[groups]


def _overlaps(memberships: Array, groups: Array, weights: Array, G: int) -> Array:
    # The trace of the soft memberships decides for a component that is no row's likeliest.
    own = np.eye(memberships.shape[1])[memberships.argmax(1)] + 1e-9 * memberships + 1e-30
    table = (own.T * weights) @ np.eye(G)[groups]
    return table / table.sum(1, keepdims=True)


def hold_vote(thetas: Sequence[Mixture], sample: Subsample, counts: range) -> Vote:
    """On one of these numbers of groups, all above one. Only fits that tell them apart vote."""
    thetas = [theta for theta in thetas if theta.G > 1]
    shares = [densities.memberships(theta, sample.rows, sample.labels) for theta in thetas]
    features, firsts = np.hstack(shares), np.cumsum([0, *(theta.G for theta in thetas[:-1])])
    indices = partial(_agreements, features, sample.weights, firsts)
    scores, best = dict.fromkeys(counts, -np.inf), {}
    for size in sorted({theta.G for theta in thetas if counts[0] <= theta.G}):
        partitions = (own.argmax(1) for own in shares if own.shape[1] == size)
        groups = max(partitions, key=lambda own: indices(own).mean())
        for G in range(size, counts[0] - 1, -1):
            groups = _merged(groups, features, sample) if groups.max() >= G else groups
            if G in counts and (score := float(indices(groups).mean())) > scores[G]:
                scores[G], best[G] = score, groups
    # The fewest groups whose agreement is within one standard error of the highest.
    top = indices(best[max(scores, key=scores.__getitem__)])
    G = next(G for G in counts if scores[G] >= top.mean() - top.std() / np.sqrt(len(top)))
    groups = _by_mean_response(best[G], sample)
    overlaps = [_overlaps(own, groups, sample.weights, G) for own in shares]
    told_apart = np.array([len(set(overlap.argmax(1))) for overlap in overlaps])
    able = np.flatnonzero(told_apart == told_apart.max()).tolist()
    return Vote([thetas[c] for c in able], [overlaps[c] for c in able], scores)
