"""Monotone maps of the columns of the factor model, for shapes="free"."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from cwfa_dask.model.copula import Copula
from cwfa_dask.model.ranks import quantile_within, row_keys
from cwfa_dask.support.arrays import Array

_NODES = (np.arange(16)[:, None, None] + 0.5) / 16  # of the means within intervals
_ROWS_AT_ONCE = 4096


class Map(NamedTuple):
    """T is linear between its knots, and grows as asinh beyond them."""

    knots: Array
    scores: Array  # T at the knots
    ties: Array  # (3, k): each tied value, and the ends of the interval that it stands for
    tails: Array  # (2,): exp(entropy) of the scores in the outer intervals, in place of a width

    def _outside(self, above: Array) -> tuple[Array, float]:
        """The slope at the nearer end, and the distance in T over which it fades."""
        slopes = np.diff(self.scores) / np.diff(self.knots)
        return np.where(above, slopes[-1], slopes[0]), float(np.ptp(self.scores)) / 16

    def __call__(self, x: Array) -> Array:
        beyond = x - x.clip(self.knots[0], self.knots[-1])
        slope, reach = self._outside(beyond > 0)
        return np.interp(x, self.knots, self.scores) + reach * np.arcsinh(beyond * slope / reach)

    def inverse(self, z: Array) -> Array:
        """A score in the interval of a tied value gives that value."""
        beyond = z - z.clip(self.scores[0], self.scores[-1])
        slope, reach = self._outside(beyond > 0)  # straight on, or a mean would be infinite
        x = np.interp(z, self.scores, self.knots) + beyond.clip(-reach, reach) / slope
        at = self._tie(x)
        return np.where(at < 0, x, np.append(self.ties[0], np.nan)[at])

    def _tie(self, x: Array) -> Array:
        """The interval that holds each value, or -1. One beyond the knots has no outer end."""
        x = x.clip(*np.nextafter(self.knots[[0, -1]], [-np.inf, np.inf]))
        at = np.searchsorted(self.ties[1], x, "right") - 1
        return np.where(x <= np.append(self.ties[2], -np.inf)[at], at, -1)

    def intervals(self, x: Array) -> tuple[Array, Array, Array]:
        """The ends of the scores that each value stands for, and ln T'."""
        at, step = self._tie(x), 1e-7 * np.diff(self.knots).min() + 1e-10 * np.abs(x)
        ends = np.where(
            at < 0, [x - step, x + step], np.pad(self.ties[1:], ((0, 0), (0, 1)))[:, at]
        )
        low, high = self(ends)
        outer = (at >= 0) & [ends[0] < self.knots[0], ends[1] > self.knots[-1]]
        rise = np.select(list(outer), list(self.tails), high - low)
        low, high = np.where(at < 0, self(x), np.where(outer, [[-np.inf], [np.inf]], [low, high]))
        return low, high, np.log(np.maximum(rise / (ends[1] - ends[0]), 1e-300))


class Mapped(NamedTuple):
    Z: Array  # the covariates as the factor model sees them
    X: Array  # and as the regression does, with mapped columns imputed
    log_jacobian: Array  # (n,)


class Shapes:
    """The maps by covariate, and the pilot mixture that places tied and missing values."""

    def __init__(self, stored: Mapping[str, Any] | None = None, drawn: bool = False) -> None:
        """With `drawn`, a tied value's score is a draw from its interval, and not the mean."""
        self.stored, self._drawn = dict(stored or {}), drawn
        self._last: tuple[bytes, Mapped | None] = b"", None
        self.maps = {
            own["column"]: Map(*(np.array(own[name], float) for name in Map._fields))
            for own in self.stored.get("maps", ())
        }

    def apply(self, X: Array, y: Array | None = None) -> Mapped:
        """A row's draws follow from its values, `y`, and how many equal rows came before it."""
        if not self.maps:
            return Mapped(X, X, np.zeros(len(X)))
        table = np.column_stack([X, y]) if self._drawn and y is not None else X
        if (last := self._last)[1] and last[0] == table.tobytes():
            return last[1]  # many cells ask about the same rows
        Z, filled, logs, ends = X.copy(), X.copy(), np.zeros(len(X)), np.array([X, X])
        for j, own in self.maps.items():
            ends[0, :, j], ends[1, :, j], slopes = own.intervals(X[:, j])
            Z[:, j], logs = ends[0, :, j], logs + np.nan_to_num(slopes)
        uncertain = np.flatnonzero((ends[0] != ends[1])[:, list(self.maps)].any(1))
        ends[0][np.isnan(X)], ends[1][np.isnan(X)] = -np.inf, np.inf
        keys = None
        if self._drawn:
            keys = row_keys(table)[:, 0]
            order = np.argsort(keys, kind="stable")
            keys[order] += np.arange(len(X)) - np.searchsorted(keys[order], keys[order])
        for first in range(0, len(uncertain), _ROWS_AT_ONCE):
            rows = uncertain[first : first + _ROWS_AT_ONCE]
            Z[rows], filled[rows] = self._placed(
                X[rows], ends[:, rows], None if keys is None else keys[rows]
            )
        self._last = table.tobytes(), (found := Mapped(Z, filled, logs))
        return found

    def _placed(self, X: Array, ends: Array, keys: Array | None) -> tuple[Array, Array]:
        """Z and X of rows with ties or missing values, given their rest under the pilot."""
        pilot = Copula(*(np.array(self.stored["pilot"][name]) for name in Copula._fields))
        columns, Z, filled = self.stored["columns"], X.copy(), X.copy()
        (low, high), width = ends[:, :, columns], 1e-4 * pilot.spreads.min(0)
        logs, means, covariance = pilot.filtered(low - width, high + width)
        terms = logs.sum(0) + np.log(pilot.proportion)
        shares = special.softmax(terms, axis=1).T
        for k, j in ((k, j) for k, j in enumerate(columns) if j in self.maps):
            missing, loadings = np.isnan(X[:, j]), pilot.loadings[:, k]
            at = missing | (low[:, k] < high[:, k]) & (keys is None)
            centre = pilot.mu[:, k, None] + np.vecdot(means[:, at], loadings[:, None])
            shared = np.einsum("gnab,ga,gb->gn", covariance[:, at], loadings, loadings)
            spread = np.sqrt(pilot.psi[:, k, None] + shared.clip(0))
            nodes = quantile_within(centre, spread, low[at, k], high[at, k], _NODES)
            Z[:, j] = low[:, k]
            Z[at, j] = (nodes.mean(0) * shares[:, at]).sum(0)
            values = self.maps[j].inverse(nodes[..., missing[at]])
            filled[missing, j] = (values.mean(0) * shares[:, missing]).sum(0)
        if keys is not None:
            uniforms = row_keys(keys[:, None], 1 + means.shape[2] + len(columns))
            Z[:, columns] = pilot.drawn([terms, means, covariance], low, high, uniforms)
        return np.where(np.isnan(X), np.nan, Z), filled

    def inverse(self, Z: Array) -> Array:
        """Values in the data's own units. The last axis runs over the covariates."""
        X = Z.copy()
        for j, own in self.maps.items():
            X[..., j] = own.inverse(Z[..., j])
        return X
