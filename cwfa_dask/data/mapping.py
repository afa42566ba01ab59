"""Estimating the maps of shapes="free", and the rows that the kernels then see."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from cwfa_dask.data.observations import Observations
from cwfa_dask.model.copula import Copula, fit_copula, quantiles, rank_intervals
from cwfa_dask.model.peaks import valley
from cwfa_dask.model.ranks import Ranks, log_chance, moments, ranks_of, row_keys
from cwfa_dask.model.shapes import Map, Shapes
from cwfa_dask.support.arrays import Array

_PILOT_ROWS, _PILOT_GROUPS, _PILOT_FACTORS = 2000, 6, 4
_TIED, _RARE = 0.03, 0.001  # ties count if one value has the first share; then down to the second
_MOST_COPIES = 20_000  # that weighted rows are divided into


def _pilot(X: Array, weights: Array) -> Copula:
    """A mixture copula for a sample of the rows, with groups added while BIC rises."""
    from scipy.cluster.vq import kmeans2

    _, rows, same = np.unique(row_keys(X)[:, 0], True, True)
    X, weights = X[rows[:_PILOT_ROWS]], np.bincount(same, weights)[:_PILOT_ROWS]
    columns, p, best = [ranks_of(x, weights) for x in X.T], X.shape[1], -np.inf
    scores = np.column_stack([ranks.scores for ranks in columns])
    for G in range(1, min(_PILOT_GROUPS if p > 1 else 1, 1 + len(X) // 20) + 1):
        groups = kmeans2(scores, scores[:G], minit="matrix")[1]
        start = np.eye(G)[groups]
        copula = fit_copula(columns, weights, start, 0 * start, "CCUU", min(p // 2, _PILOT_FACTORS))
        terms = copula.filtered(*rank_intervals(copula, columns))[0].sum(0)
        loglik = weights @ special.logsumexp(terms, axis=1, b=copula.proportion)
        if (bic := 2 * loglik - G * (2 * p + 1) * np.log(weights.sum())) < best:
            break
        best, pilot = bic, copula
    return pilot


def _map(ranks: Ranks, pilot: Copula, k: int) -> tuple[Map | None, float, float]:
    """A column's map if it needs one, and the shift and factor from the pilot to its units."""
    (values, counts, _), edges, n = ranks, ranks.edges, ranks.counts.sum()
    mu, spreads, shares = pilot.mu[:, k], pilot.spreads[:, k], pilot.proportion
    between, within = shares @ (mu - shares @ mu) ** 2, shares @ spreads**2
    mean = counts @ values / n
    factor = np.sqrt(counts @ (values - mean) ** 2 / n / (between + within))
    shift = mean - factor * (shares @ mu)
    if len(values) == 2:  # a second knot, so that the map has a slope
        edges = edges[0] + np.array([0, 1e-6]) * np.ptp(values)
    normal, tied = special.ndtri(ranks.cuts), counts >= max(_RARE * n, 2)
    tied &= counts.max() >= max(_TIED * n, 5)

    def spaced(count: float) -> Array:
        targets = np.linspace(normal[0], normal[-1], round(count))
        return np.unique(np.searchsorted(normal, targets))

    def loglik(own: Map) -> float:
        """Of the counts in many narrow bins."""
        ends = (np.r_[-np.inf, own(edges[bins]), np.inf][:, None] - shift) / factor
        logs = log_chance((ends[:-1] - mu) / spreads, (ends[1:] - mu) / spreads)
        return n * np.diff(np.r_[0, ranks.cuts[bins], 1]) @ special.logsumexp(logs, 1, shares)

    heaps = np.flatnonzero(counts > 0.1 * n)
    at = np.union1d(spaced(2.2 * n**0.25), np.r_[heaps - 1, heaps].clip(0, len(normal) - 1))
    bounds = np.r_[2 * values[0] - edges[0], ranks.edges, 2 * values[-1] - edges[-1]]
    ties, bins = np.array([values, bounds[:-1], bounds[1:]])[:, tied], spaced(200)
    outer = np.array([-normal[0], normal[-1]])
    tails = np.e * factor * np.sqrt(within) * (moments(outer, np.inf + outer)[0] - outer)
    plain = Map(edges[[0, -1]], edges[[0, -1]], ties, tails)
    scores = np.maximum.accumulate(shift + factor * quantiles(pilot, k, ranks.cuts[at]))
    if len(values) == 2:
        return plain._replace(scores=scores + (edges - edges[0])), shift, factor
    free = Map(edges[at], scores + 1e-9 * factor * np.arange(len(at)), ties, tails)
    # A valley that the pilot's groups do not explain is left for the search to find.
    if loglik(free) - loglik(plain) > len(at) - 2 and (between > within or valley(ranks) <= 0):
        return free, shift, factor
    return plain if tied.any() else None, shift, factor


def estimate_shapes(data: Observations, clustered: Array) -> Shapes:
    """For the numeric covariates with these numbers. The result ignores the order of the rows."""
    used = data.weights > 0
    every = {int(j): ranks_of(data.columns[j][used], data.weights[used]) for j in clustered}
    columns = {j: ranks for j, ranks in every.items() if len(ranks.values) > 1}
    if not columns:
        return Shapes()
    X = np.column_stack([data.columns[j][used] for j in columns])
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that k-means has an empty group
        pilot = _pilot(X, data.weights[used])
        maps, *linear = zip(
            *(_map(r, pilot, k) for k, r in enumerate(columns.values())), strict=True
        )
    (shift, factor), (shares, mu, psi, loadings) = np.array(linear), pilot
    pilot = Copula(shares, shift + factor * mu, psi * factor**2, loadings * factor[:, None])

    def listed(arrays: Map | Copula) -> dict[str, Any]:
        return {name: array.tolist() for name, array in arrays._asdict().items()}

    found = [{"column": j, **listed(own)} for j, own in zip(columns, maps, strict=True) if own]
    return Shapes({"maps": found, "columns": list(columns), "pilot": listed(pilot)})


def for_kernels(data: Observations) -> tuple[Observations, float]:
    """The rows with their mapped columns, then those again as given; and the sum of ln T'.

    A row with a weight and a tie is divided into copies, since each has a draw of its own.
    """
    shapes = Shapes(data.shapes.stored if data.shapes else None, drawn=True)
    if not (maps := shapes.maps):
        return data, 0.0
    if any(own.ties.size for own in maps.values()) and data.subjects is None:
        copies = np.ceil(data.weights * min(1, _MOST_COPIES / data.weights.sum())).astype(int)
        data = replace(data, weights=data.weights / copies.clip(1))
        data = data.take(np.repeat(np.arange(len(copies)), copies))
    *columns, y = data.columns
    Z, X, logs = shapes.apply(np.column_stack(columns), y)
    names = [*data.names[:-1], *(data.names[j] for j in maps), data.names[-1]]
    wider = replace(data, columns=[*Z.T.copy(), *X.T[list(maps)], y], names=names)
    return wider, float(data.weights @ logs)
