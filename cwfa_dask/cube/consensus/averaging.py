"""How much each fit counts in a prediction, by its errors on units that are left out."""

from collections.abc import Sequence
from functools import cached_property
from itertools import compress

import numpy as np

from cwfa_dask.cube import densities
from cwfa_dask.cube.consensus.regression import Design, scoring_step
from cwfa_dask.cube.consensus.subsample import Subsample
from cwfa_dask.cube.intervals import intervals
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.data.matching import Matched
from cwfa_dask.model import student_t
from cwfa_dask.model.families import Cases
from cwfa_dask.support.arrays import Array

_OF_EACH_G = 8  # fits that are averaged
# A left-out unit has still shaped the groups, which flatters a fit's log squared error. This much
# is added for each further group, over the number of units.
_OPTIMISM = 24.0
_LEVEL = 0.9  # at which intervals are calibrated
_SCALES = 0.9, 1000.0  # the errors flatter, so intervals may narrow only a little


def _deletion(whitened: Array, weights: Array, residuals: Array, subject: Array | None) -> Array:
    """How far each row's η falls when its unit is left out: (I − H)⁻¹ H e, with the unit's H."""
    if subject is None:
        leverages = np.minimum((whitened**2).sum(0) * weights, 1 - 1e-12)
        return leverages / (1 - leverages) * residuals
    falls, order, sizes = np.zeros(len(subject)), np.argsort(subject), np.bincount(subject)[subject]
    for size in np.unique(sizes):
        units = order[sizes[order] == size].reshape(-1, size)
        X, e = whitened.T[units], residuals[units, None]
        XW = (X * weights[units, None]).swapaxes(1, 2)
        H, side = (X @ XW, X @ (XW @ e)) if size <= len(whitened) else (XW @ X, XW @ e)
        solved = np.linalg.solve((1 + 1e-9) * np.eye(H.shape[1]) - H, side)
        falls[units] = (solved if size <= len(whitened) else X @ solved)[..., 0]
    return falls


def left_out(theta: Mixture, sample: Subsample, design: Design, ridge: float) -> Array:
    """Each group's share given x, its η without the row's unit, and η's spread: (3, n, G).

    It is exact for least squares given the memberships, which are not fitted again.
    """

    def work(part: Matched, block: densities.Block) -> Array:
        joint = densities.pooled(theta, part, densities.joint_terms(theta, part, block))
        return np.stack([densities.posterior(joint), block.shares, *block.predictors()], 1)

    found, known = densities.by_blocks(theta, sample.rows, work).swapaxes(0, 1), sample.labels >= 0
    joint, eta, subject = found[0], found[2], sample.rows.subject
    joint[known] = np.eye(theta.G)[sample.labels[known]]
    for g in range(theta.G):
        target, weights, amount = scoring_step(theta, g, eta[:, g], sample, ridge)
        whitened = design.whitened(weights := weights * joint[:, g], amount)[1]
        weights /= np.maximum(sample.copies, 1) if subject is None else 1  # one copy is left out
        eta[:, g] -= _deletion(whitened, weights, target - eta[:, g], subject)
    return found[1:]


def _means(theta: Mixture, forecast: Array) -> Array:
    shares, eta, spread = forecast
    others = np.inf, theta.dispersion, theta.df_y, theta.zero_probability
    cases = Cases(*(own.ravel() for own in np.broadcast_arrays(eta, spread, *others)))
    return (shares * theta.response.mean(cases).reshape(eta.shape)).sum(1)


class Average:
    """Of the leading fits of each G. Without a sample of real rows, the leading few count alike."""

    def __init__(self, thetas: Sequence[Mixture], sample: Subsample | None, ridge: float) -> None:
        groups = np.array([theta.G for theta in thetas])
        ranks = np.tril(groups[:, None] == groups, -1).sum(1)
        self.thetas, self._sample = list(thetas[:_OF_EACH_G]), sample
        self.weights, self._left_out = np.full(len(self.thetas), 1 / len(self.thetas)), []
        self._balance = 1.0
        if sample is None:
            return
        design = Design(thetas[0], densities.filled(thetas[0], sample.rows), sample.weights, False)
        thetas = list(compress(thetas, ranks < _OF_EACH_G))
        found = [left_out(theta, sample, design, ridge) for theta in thetas]
        seen, subject = ~np.isnan(sample.y), sample.rows.subject
        n = sample.copies[seen].sum() if subject is None else len(np.unique(subject[seen]))
        y, counts = sample.y[seen], sample.weights[seen]
        errors = np.array([_means(*pair)[seen] - y for pair in zip(thetas, found, strict=True)])
        errors = errors.clip(-10 * np.ptp(y), 10 * np.ptp(y))
        losses = np.log(errors**2 @ counts + 1e-300) + _OPTIMISM * groups[ranks < _OF_EACH_G] / n
        # A weight falls by a factor e for each 2/√n of log squared error: about a standard error.
        weights = np.exp((losses.min() - losses) * np.sqrt(n) / 2)
        kept = np.flatnonzero(weights > 1e-3)
        self.thetas, self._left_out = [thetas[c] for c in kept], [found[c] for c in kept]
        self.weights = weights[kept] / weights[kept].sum()
        if thetas[0].response.link == "log" and thetas[0].response.dispersion:
            # The link is not the canonical one, so the means need not add up to the total of y.
            self._balance = (y @ counts) / ((y + self.weights @ errors[kept]) @ counts)

    def _winsorised(self, rows: Matched) -> Matched:
        """t tails expect gross errors, so a value counts as at most one range beyond its range."""
        if (best := self.thetas[0]).ranges is None or not best.specification.heavy:
            return rows
        low, high = best.ranges[:-1].T
        return rows._replace(X=rows.X.clip(2 * low - high, 2 * high - low))

    def means(self, rows: Matched) -> Array:
        rows = self._winsorised(rows)
        each = np.array([densities.means(theta, rows) for theta in self.thetas])
        return self._balance * self.weights @ each

    @cached_property
    def _calibrated(self) -> list[Mixture]:
        """With every residual scale stretched alike, so that intervals cover the left-out rows."""
        from scipy.optimize import brentq

        if (sample := self._sample) is None or not self.thetas[0].response.linear:
            return self.thetas
        seen, thetas = ~np.isnan(sample.y), self.thetas
        shares, eta, spread = np.concatenate(self._left_out, 2)[:, seen]
        shares *= np.repeat(self.weights, [theta.G for theta in thetas])
        cases = row, column = np.nonzero(shares > 1e-5)
        sigma2, df = np.hstack([[theta.sigma2, theta.df_y] for theta in thetas])[:, column]

        def excess(log_scale: float) -> float:
            scales = np.sqrt(np.exp(2 * log_scale) * sigma2 + spread[cases] ** 2)
            below = student_t.below((sample.y[seen][row] - eta[cases]) / scales, df)
            ranks, weights = np.abs(2 * np.bincount(row, shares[cases] * below) - 1), sample.weights
            return np.quantile(ranks, _LEVEL, weights=weights[seen], method="inverted_cdf") - _LEVEL

        low, high = np.log(_SCALES)
        best = low if excess(low) <= 0 else high if excess(high) >= 0 else None
        factor = np.exp(2 * (brentq(excess, low, high, xtol=0.005) if best is None else best))
        return [theta._replace(dispersion=factor * theta.sigma2) for theta in thetas]

    def intervals(self, rows: Matched, level: float) -> Array:
        return intervals(self._calibrated, self.weights, self._winsorised(rows), level)
