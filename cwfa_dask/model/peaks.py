"""Whether a column, or a response given its regressors, has two peaks. One population has one."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from cwfa_dask.model import regression as r
from cwfa_dask.model.ranks import Ranks
from cwfa_dask.support.arrays import Array

_BINS, _EM_STEPS = 16, 25
_CHANCE = 12.0  # of `_dip`: a flat column exceeds 9 in one table of a hundred, at any size
_FREE = 12  # parameters with which a distribution could have any shape
_DEEP = 0.9  # a valley's density is below this share of the lower peak's


def _dip(counts: Array, edges: Array) -> float:
    """Over three adjoining runs of bins: 2 ln LR that the middle is thinner than either side."""
    inside = np.abs(counts[:, None] - counts)  # from cumulative counts
    density = inside / np.abs(edges[:, None] - edges)
    own = special.xlogy(inside, density)
    # [a, b, c]: the run between a and b is a side, and that between b and c the middle.
    gain = np.where(density[:, :, None] > density, own[:, :, None] + own - own[:, None], 0)
    a, b, c = np.indices(gain.shape)
    left, right = (np.where(way, gain, 0).max(0) for way in ((a < b) & (b < c), (a > b) & (b > c)))
    return 2 * float(np.nan_to_num(np.minimum(left, right.T)).max())


def _has_valley(share: float, apart: Array) -> Array:
    """Flag the distances, in deviations, at which two normals with this share leave a valley."""
    line = np.linspace(0, 1, 21)[:, None] * apart
    density = share * np.exp(-(line**2) / 2) + (1 - share) * np.exp(-((line - apart) ** 2) / 2)
    sides = np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]
    return np.asarray((density < _DEEP * np.minimum(*sides)).any(0))


def two_lines(
    model: r.Regression, terms: Sequence[r.Term], varying: Sequence[r.Term], second: Array
) -> float:
    """The BIC of two normal regressions on `model`'s scale, by EM from the memberships `second`.

    They have `terms` in common, and differ in those of `varying` that earn their penalty. It is
    -inf unless they leave a valley in a tenth of the rows.
    """
    (target, weights), n = (model.target, model.weights), len(second)
    both = [term._replace(values=np.tile(term.values, 2)) for term in terms]
    both += [r.Term(np.append(-term.values, term.values)) for term in varying]
    for step in range(_EM_STEPS):
        shares, share = (
            np.append(1 - second, second) * np.tile(weights, 2),
            second @ weights / weights.sum(),
        )
        if step % 8 == 0:
            chosen = r.least_squares(np.tile(target, 2), shares, both)[0]
            design = np.array([term.values for term in chosen])
        weighted = design * shares
        means = np.linalg.lstsq(weighted @ design.T, weighted @ np.tile(target, 2))[0] @ design
        squares = (np.tile(target, 2) - means) ** 2
        variance = shares @ squares / weights.sum() + 1e-12
        second = special.expit((squares[:n] - squares[n:]) / variance / 2 + special.logit(share))
    valleys = _has_valley(share, np.abs(means[n:] - means[:n]) / np.sqrt(variance))
    if not weights @ valleys > 0.1 * weights.sum():
        return -np.inf
    parameters = np.zeros((r.ZEROS + 1, 2, n))
    parameters[r.LOCATION], parameters[r.SPREAD] = means.reshape(2, n), np.log(variance) / 2
    logs = special.logsumexp(model.likelihood(parameters).T, 1, [1 - share, share])
    return float(2 * weights @ logs - (model.extra + len(chosen) + 2) * r.penalty(weights))


def _two_normals(counts: Array, scales: list[Array]) -> float:
    """Their lead in BIC over any shape, and over one peak. Each scale has the bins' edges."""
    one, models = np.ones(len(counts)), []
    terms = [r.Term(one, parameter=k) for k in (r.LOCATION, r.SPREAD, r.SKEW, r.TAILS)]
    for edges in scales:
        middles = (edges[1:] + edges[:-1]) / 2
        mean = np.average(middles, weights=counts)
        spread = np.sqrt(np.average((middles - mean) ** 2, weights=counts))
        ends = np.r_[-1e6, (edges[1:-1] - mean) / spread, 1e6]
        bins = r.in_intervals(ends[:-1], ends[1:])
        models.append(
            r.Regression(bins, counts, terms, np.zeros(4), one, (middles - mean) / spread)
        )
    # Pearson's bound: kurtosis - skewness² is 1 for two points, and 3 for one normal.
    powers = [np.average(m.target[:, None] ** [3, 4], 0, counts) for m in models]
    flat = [
        m for m, (skew, kurtosis) in zip(models, powers, strict=True) if kurtosis - skew**2 < 2.5
    ]
    two = max((two_lines(m, [], terms[:1], 1.0 * (m.target > 0)) for m in flat), default=-np.inf)
    free = 2 * special.xlogy(counts, counts / counts.sum()).sum() - len(counts)
    if two < free - (_FREE - 1) * r.penalty(counts) + _FREE:
        return -np.inf
    return two - max(r.maximised(model).bic for model in models) - r.penalty(counts)


def valley(ranks: Ranks) -> float:
    """The evidence, on BIC's scale, that the column or its logarithm has two peaks and not one.

    A floor, a ceiling or a heap on one value is no peak, so no value counts for more than its
    larger neighbour. Nor are the ends of a U, so a dip must also show on the arcsine scale.
    """
    values, counts, edges = ranks.values, ranks.counts, ranks.edges
    if len(values) < 7:
        return -np.inf
    capped = np.append(0, np.cumsum(np.minimum(counts[1:-1], np.maximum(counts[:-2], counts[2:]))))
    scales, dips, steps = (
        [edges, np.log(edges)][: 1 + (values[0] > 0)],
        [],
        np.linspace(0, 1, _BINS + 1),
    )
    for own in scales:
        by_width = np.searchsorted(own, own[0] + steps * (own[-1] - own[0])).clip(max=len(own) - 1)
        kept = np.union1d(np.searchsorted(capped, steps * capped[-1]), by_width)
        share = (own[kept] - own[0] + (own[1] - own[0]) / 2) / (
            np.ptp(own) + np.diff(own)[[0, -1]].mean()
        )
        dips.append(min(_dip(capped[kept], x) for x in (share, np.arcsin(np.sqrt(share)))))
    if max(dips) > 2 * _CHANCE or len(values) < _BINS:
        return max(dips) - _CHANCE
    return max(
        max(dips) - _CHANCE, _two_normals(np.diff(capped[kept]), [own[kept] for own in scales])
    )
