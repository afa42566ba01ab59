"""The fit whose groups agree best with the others', and the vote of all on each row's group."""

from collections.abc import Sequence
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


def _agreements(groups: Array, features: Array, weights: Array, firsts: Array) -> Array:
    """The adjusted Rand index with each fit, whose memberships begin at these columns."""
    shares = np.eye(groups.max() + 1)[groups].T * weights / weights.sum()
    table = shares @ features
    both = np.add.reduceat((table**2).sum(0), firsts)
    theirs, ours = np.add.reduceat(table.sum(0) ** 2, firsts), (shares.sum(1) ** 2).sum()
    chance = ours * theirs
    return (both - chance) / np.maximum((ours + theirs) / 2 - chance, 1e-12)


def _partition(memberships: Array, sample: Subsample, G: int) -> Array:
    """Each row's likeliest component among the known classes and the largest others, G in all."""
    sizes = sample.weights @ memberships
    sizes[: sample.labels.max() + 1] = np.inf
    return memberships[:, np.sort(np.argsort(-sizes, kind="stable")[:G])].argmax(1)


def _overlaps(memberships: Array, groups: Array, weights: Array, G: int) -> Array:
    # The trace of the soft memberships decides for a component that is no row's likeliest.
    own = np.eye(memberships.shape[1])[memberships.argmax(1)] + 1e-9 * memberships + 1e-30
    table = (own.T * weights) @ np.eye(G)[groups]
    return table / table.sum(1, keepdims=True)


def hold_vote(thetas: Sequence[Mixture], sample: Subsample, counts: range) -> Vote:
    """Among groupings into any of these numbers of groups, all above one."""
    thetas = [theta for theta in thetas if theta.G > 1]
    shares = [densities.memberships(theta, sample.rows, sample.labels) for theta in thetas]
    features, firsts = np.hstack(shares), np.cumsum([0, *(theta.G for theta in thetas[:-1])])
    most = min(theta.G for theta in thetas if counts[-1] <= theta.G)
    scores, candidates = {}, {}
    for theta, own in zip(thetas, shares, strict=True):
        if counts[0] <= theta.G <= most:
            groups = _partition(own, sample, G := min(theta.G, counts[-1]))
            score = float(_agreements(groups, features, sample.weights, firsts).mean())
            if score > scores.get(G, -np.inf):
                scores[G], candidates[G] = score, groups
    G = max(scores, key=scores.__getitem__)
    able = [c for c, theta in enumerate(thetas) if theta.G >= G]  # to tell all groups apart
    overlaps = [_overlaps(shares[c], candidates[G], sample.weights, G) for c in able]
    return Vote([thetas[c] for c in able], overlaps, dict(sorted(scores.items())))
