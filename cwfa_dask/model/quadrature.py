"""Many one-dimensional integrals at once, by adaptive Gauss–Legendre rules, in logarithms."""

from collections.abc import Callable

import numpy as np

from cwfa_dask.support.arrays import Array

# Given which integral each of k pieces belongs to, and points (k, nodes) in them.
LogIntegrand = Callable[[Array, Array], Array]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_STEPS = np.array([-1e6, -1e3, -50, -8, -2.5, 0, 2.5, 8, 50, 1e3, 1e6])
_TOLERANCE = 1e-7
_MOST_HALVINGS = 40
_AT_ONCE = 1024


def _rule(log_integrand: LogIntegrand, owner: Array, low: Array, high: Array) -> Array:
    half = (high - low) / 2
    logs = log_integrand(owner, (low + half)[:, None] + half[:, None] * _NODES)
    top = np.maximum(logs.max(1), -1e300)
    return top + np.log(half * (np.exp(logs - top[:, None]) @ _WEIGHTS))


def _refine(log_integrand: LogIntegrand, owner: Array, low: Array, high: Array, out: Array) -> None:
    """Halve each piece until that changes nothing beside its integral, and add it to `out`."""
    whole = _rule(log_integrand, owner, low, high)
    for left_to_go in reversed(range(_MOST_HALVINGS)):
        middle = (low + high) / 2
        left = _rule(log_integrand, owner, low, middle)
        right = _rule(log_integrand, owner, middle, high)
        both, totals = np.logaddexp(left, right), out.copy()
        np.logaddexp.at(totals, owner, both)
        change = np.abs(np.exp(both - totals[owner]) - np.exp(whole - totals[owner]))
        # Far out, rounding in the logarithms exceeds any fixed tolerance.
        rough = (change > _TOLERANCE + 1e-13 * np.abs(totals[owner])) & (left_to_go > 0)
        np.logaddexp.at(out, owner[~rough], both[~rough])
        if not rough.any():
            return
        owner, whole = np.tile(owner[rough], 2), np.append(left[rough], right[rough])
        low, high = np.append(low[rough], middle[rough]), np.append(middle[rough], high[rough])


def log_integrals(log_integrand: LogIntegrand, *features: tuple[Array, Array]) -> Array:
    """Over the real line. Each feature is a place where the integrands bend, and its width."""
    logs = np.full(len(features[0][0]), -np.inf)
    for first in range(0, len(logs), _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        marks = [place[some, None] + width[some, None] * _STEPS for place, width in features]
        ends = np.sort(np.hstack(marks))
        owner = np.repeat(np.arange(len(ends)), ends.shape[1] - 1)

        def shifted(owner: Array, points: Array, first: int = first) -> Array:
            return log_integrand(owner + first, points)

        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            _refine(shifted, owner, ends[:, :-1].ravel(), ends[:, 1:].ravel(), logs[some])
    return logs
