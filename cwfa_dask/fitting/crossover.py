"""Crosses of two fits: one of them, with a component of the other in place of its own.

Fits that differ in one region of the data seldom differ for the same reason in another, so a fit
that is worse on the whole may still hold a better group.
"""

from collections.abc import Iterable

import numpy as np

from cwfa_dask.fitting.multistart import Multistart
from cwfa_dask.fitting.results import Solution
from cwfa_dask.kernels.codec import distances, side_by_side
from cwfa_dask.support.arrays import Array

_ALIKE = 0.3  # a distance, up to which a component is one that the fit has already
_ELSEWHERE = 0.2  # the chance of replacing any component, not the nearest


def crosses(search: Multistart, donors: Iterable[Solution], most: int) -> list[Array]:
    """The parameters of the best fit, each time with another of the donors' components."""
    if search.best is None or not search.runner.partitions_vary:
        return []
    others = {donor.fingerprint: donor.params for donor in donors if len(donor.params) > 1}
    others.pop(search.best.fingerprint, None)
    if not others:
        return []
    G, pool = search.runner.cell.G, side_by_side([search.best.params, *others.values()])
    apart = distances(pool, pool[:G], search.runner.subset.rows.variances)
    nearest = apart.argmin(axis=1).tolist()
    new, picks = np.flatnonzero(apart.min(axis=1) > _ALIKE).tolist(), []
    for _ in range(min(most, len(new))):
        given, members = new.pop(search.pick(len(new))), list(range(G))
        members[search.pick(G) if search.rng.random() < _ELSEWHERE else nearest[given]] = given
        picks.append(members)
    return list(pool[picks]) if picks else []
