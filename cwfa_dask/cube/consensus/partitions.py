"""Candidate groupings of rows: k-means on the cells' memberships, side by side."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cwfa_dask.support.arrays import Array

_STARTS = 4
_FINE = 10  # groups, at least, in a partition that is to be merged
_DIMENSIONS = 24
_MOST_STEPS = 50


def _principal(features: Array, count: int, rng: np.random.Generator) -> Array:
    """Coordinates that keep the rows' inner products as well as so few can."""
    if features.shape[1] <= count:
        return features
    basis = rng.standard_normal((features.shape[1], count))
    for _ in range(4):
        basis = np.linalg.qr(features.T @ (features @ basis))[0]
    return features @ basis


class Points(NamedTuple):
    """Two rows' inner product is the share of cells that put them in one group."""

    coordinates: Array
    weights: Array
    labels: Array  # a row with a known class never leaves it
    known: int

    def centres(self, groups: Array) -> tuple[Array, Array]:
        """And the groups' sizes."""
        shares = np.eye(groups.max() + 1)[groups].T * self.weights
        sizes = shares.sum(1)
        return shares @ self.coordinates / np.maximum(sizes, 1e-300)[:, None], sizes

    def nearest(self, centres: Array) -> Array:
        groups = ((centres**2).sum(1) - 2 * self.coordinates @ centres.T).argmin(1)
        return np.where(self.labels >= 0, self.labels, groups)

    def settle(self, groups: Array) -> Array:
        """Lloyd's iteration, short of emptying a group."""
        for _ in range(_MOST_STEPS):
            moved = self.nearest(self.centres(groups)[0])
            if (moved == groups).all() or len(np.unique(moved)) <= groups.max():
                break
            groups = moved
        return groups

    def seeded(self, count: int, rng: np.random.Generator) -> Array:
        """From the known classes and k-means++ seeds; fewer groups if the rows are all alike."""
        points, free = self.coordinates, self.weights * (self.labels < 0)
        centres = [points[self.labels == k].mean(0) for k in range(self.known)]
        centres = centres or [points[rng.choice(len(free), p=free / free.sum())]]
        distances = np.min([((points - centre) ** 2).sum(1) for centre in centres], 0)
        while len(centres) < count and (total := free @ distances) > 0:
            centres.append(points[rng.choice(len(free), p=free * distances / total)])
            distances = np.minimum(distances, ((points - centres[-1]) ** 2).sum(1))
        return self.settle(np.unique(self.nearest(np.array(centres)), return_inverse=True)[1])

    def merged(self, groups: Array) -> Array:
        """With those two groups as one whose rows the cells most often put together."""
        centres, _ = self.centres(groups)
        together = np.where(np.tri(len(centres), k=-1), centres @ centres.T, -np.inf)
        together[: self.known] = -np.inf
        later, earlier = np.unravel_index(together.argmax(), together.shape)
        return np.where(groups == later, earlier, groups - (groups > later))


def candidates(features: Array, weights: Array, labels: Array, counts: range) -> Iterator[Array]:
    """Partitions with these numbers of groups.

    From random seeds k-means tends to groups of equal size. Merging a finer partition does not.
    """
    rng, known = np.random.default_rng(0), int(labels.max()) + 1
    coordinates = _principal(features, max(_DIMENSIONS, 2 * counts[-1]), rng)
    points = Points(coordinates, weights, labels, known)
    for _ in range(_STARTS):
        yield from (points.seeded(count, rng) for count in counts)
        groups = points.seeded(max(_FINE, 2 * counts[-1]), rng)
        while groups.max() >= counts[0]:
            groups = points.merged(groups)
            if groups.max() < counts[-1]:
                yield points.settle(groups)
