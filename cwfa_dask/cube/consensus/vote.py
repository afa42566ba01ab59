"""The grouping that agrees best with the cells, and how each cell's components vote on it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cwfa_dask.cube import densities
from cwfa_dask.cube.consensus.panel import Panel
from cwfa_dask.cube.consensus.partitions import candidates
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.data.matching import Matched
from cwfa_dask.support.arrays import Array

_FACTORS = 1.1 ** np.arange(25)
_ROUNDS = 3
_SHARPNESS = 4  # the power of its agreement that a cell has as its say


class Vote(NamedTuple):
    voters: list[Mixture]
    ballots: list[Array]  # for each voter, its components' shares in each group: (its G, G)
    agreement: dict[int, float]  # the cells' mean adjusted Rand index, by number of groups

    @property
    def G(self) -> int:
        return int(self.ballots[0].shape[1])

    def memberships(self, rows: Matched, labels: Array | None = None) -> Array:
        shares = np.zeros((len(rows.X), self.G))
        for theta, ballot in zip(self.voters, self.ballots, strict=True):
            shares += densities.memberships(theta, rows) @ ballot
        shares /= shares.sum(1, keepdims=True)
        if labels is not None:
            shares[labels >= 0] = np.eye(self.G)[labels[labels >= 0]]
        return shares


def deferring_to(theta: Mixture, G: int) -> Vote:
    """One cell's own groups, or with G=1 all of them as one."""
    return Vote([theta], [np.eye(G) if G > 1 else np.ones((theta.G, 1))], {})


def _agreements(groups: Array, features: Array, weights: Array, firsts: Array) -> Array:
    """The adjusted Rand index with each cell, whose memberships begin at these columns."""
    shares = np.eye(groups.max() + 1)[groups].T * weights / weights.sum()
    table = shares @ features
    both = np.add.reduceat((table**2).sum(0), firsts)
    theirs, ours = np.add.reduceat(table.sum(0) ** 2, firsts), (shares.sum(1) ** 2).sum()
    chance = ours * theirs
    return (both - chance) / np.maximum((ours + theirs) / 2 - chance, 1e-12)


def _by_mean_response(groups: Array, panel: Panel) -> Array:
    """Renumbered as a fit's components are: the known classes first."""
    weights = panel.weights * ~np.isnan(panel.y)
    sums = np.bincount(groups, weights * np.nan_to_num(panel.y))
    means = sums / np.maximum(np.bincount(groups, weights), 1e-300)
    means[: panel.labels.max() + 1] = -np.inf
    return np.argsort(np.argsort(means, kind="stable"))[groups]


def _ballot(memberships: Array, groups: Array, weights: Array, G: int) -> Array:
    # The trace of the soft memberships decides for a component that is no row's likeliest.
    own = np.eye(memberships.shape[1])[memberships.argmax(1)] + 1e-9 * memberships + 1e-30
    table = (own.T * weights) @ np.eye(G)[groups]
    return table / table.sum(1, keepdims=True)


def _handicaps(votes: Array, groups: Array, weights: Array) -> Array:
    """Factors on the groups' votes with which most rows keep their group.

    Cells that fold a small group into a large one would otherwise outvote it in its own rows.
    """
    factors, rows = np.ones(votes.shape[1]), np.arange(len(votes))
    for g in [*range(len(factors))] * _ROUNDS:
        others = votes * factors * (np.arange(len(factors)) != g)
        rival = others.argmax(1)
        wins = votes[:, g] * _FACTORS[:, None] > others[rows, rival]
        factors[g] = _FACTORS[(np.where(wins, groups == g, groups == rival) @ weights).argmax()]
    return factors


def hold_vote(thetas: Sequence[Mixture], panel: Panel, counts: range) -> Vote:
    """Among groupings into any of these numbers of groups, all above one."""
    thetas = [theta for theta in thetas if theta.G > 1]
    shares = [densities.memberships(theta, panel.rows, panel.labels) for theta in thetas]
    features, firsts = np.hstack(shares), np.cumsum([0, *(theta.G for theta in thetas[:-1])])
    best: dict[int, tuple[float, Array]] = {}
    for groups in candidates(features / np.sqrt(len(thetas)), panel.weights, panel.labels, counts):
        G = max(int(groups.max()) + 1, counts[0])
        score = float(_agreements(groups, features, panel.weights, firsts).mean())
        if G not in best or score > best[G][0]:
            best[G] = score, groups
    agreement = {G: best[G][0] for G in sorted(best)}
    G = max(agreement, key=agreement.__getitem__)
    groups = _by_mean_response(best[G][1], panel)
    # A cell with fewer groups cannot tell them all apart, and one that divides the rows in some
    # unrelated way would only blur every row's vote alike.
    says = np.maximum(_agreements(groups, features, panel.weights, firsts), 1e-3) ** _SHARPNESS
    able = [c for c, theta in enumerate(thetas) if theta.G >= G]
    ballots = [says[c] * _ballot(shares[c], groups, panel.weights, G) for c in able]
    votes = np.hstack([shares[c] for c in able]) @ np.vstack(ballots)
    factors = _handicaps(votes, groups, panel.weights)
    return Vote([thetas[c] for c in able], [ballot * factors for ballot in ballots], agreement)
