"""How much each cell counts in a prediction, by its errors on rows that are left out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cwfa_dask.cube import bells, densities
from cwfa_dask.cube.consensus.panel import Panel
from cwfa_dask.cube.consensus.regression import Design, linearised
from cwfa_dask.cube.intervals import intervals
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.cube.responses import RESPONSES
from cwfa_dask.data.matching import Matched
from cwfa_dask.support.arrays import Array

_MOST_CELLS = 64
# A left-out row has still shaped the groups, which flatters a cell's log squared error. This much
# is added for each further group, over the number of rows.
_OPTIMISM = 24.0
_LEVEL = 0.9  # at which intervals are calibrated
_SCALES = 0.9, 1000.0  # the memberships have seen every row, so the errors flatter: narrow little


class Blend(NamedTuple):
    thetas: list[Mixture]
    weights: Array

    def means(self, rows: Matched) -> Array:
        total = np.zeros(len(rows.X))
        for theta, weight in zip(self.thetas, self.weights, strict=True):
            total += weight * densities.means(theta, rows)
        return total

    def intervals(self, rows: Matched, level: float) -> Array:
        return intervals(self.thetas, self.weights, rows, level)


class _HeldOut(NamedTuple):
    """A cell's forecast for each row of the panel, by component, as if fitted without that row."""

    shares: Array  # (n, G) given x
    eta: Array  # (n, G)
    spread: Array  # (n, G) of η, from the gaps


def _held_out(theta: Mixture, panel: Panel, design: Design, ridge: float) -> _HeldOut:
    """Exact for a regression given the memberships, which are not fitted again."""

    def work(part: Matched, block: densities.Block) -> Array:
        joint = densities.posterior(densities.joint_terms(theta, part, block))
        return np.stack([joint, densities.posterior(block.terms), *block.predictors()], 2)

    joint, shares, eta, spread = densities.by_blocks(theta, panel.rows, work).transpose(2, 0, 1)
    joint[panel.labels >= 0] = np.eye(theta.G)[panel.labels[panel.labels >= 0]]
    for g in range(theta.G):
        target, own = linearised(theta.family, panel.y, eta[:, g], theta.sigma2[g], theta.df_y[g])
        own *= joint[:, g]
        coefficients, leverages = design.solve(target, own * panel.weights, ridge)
        leverages = np.minimum(leverages * own * panel.copies, 1 - 1e-12)
        eta[:, g] -= leverages / (1 - leverages) * (target - design.columns @ coefficients)
    return _HeldOut(shares, eta, spread)


def _calibrated(blend: Blend, forecasts: Sequence[_HeldOut], panel: Panel) -> Blend:
    """With every residual scale stretched alike, so that intervals cover the left-out rows."""
    from scipy.optimize import brentq

    seen, thetas = ~np.isnan(panel.y), blend.thetas
    shares, eta, spread = (np.hstack(parts)[seen] for parts in zip(*forecasts, strict=True))
    shares *= np.repeat(blend.weights, [theta.G for theta in thetas])
    row, column = np.nonzero(shares > 1e-6)
    sigma2 = np.concatenate([theta.sigma2 for theta in thetas])[column]
    df = np.concatenate([theta.df_y for theta in thetas])[column]
    away, shares, spread = (
        panel.y[seen][row] - eta[row, column],
        shares[row, column],
        spread[row, column],
    )

    def excess(log_scale: float) -> float:
        below = bells.below(away / np.sqrt(np.exp(2 * log_scale) * sigma2 + spread**2), df)
        ranks = np.abs(2 * np.bincount(row, shares * below) - 1)
        weights = panel.weights[seen]
        return float(np.quantile(ranks, _LEVEL, weights=weights, method="inverted_cdf")) - _LEVEL

    low, high = np.log(_SCALES)
    if excess(low) <= 0 or excess(high) >= 0:
        scale = _SCALES[excess(low) > 0]
    else:
        scale = np.exp(brentq(excess, low, high, xtol=0.005))
    return blend._replace(thetas=[t._replace(dispersion=scale**2 * t.sigma2) for t in thetas])


def by_rank(thetas: Sequence[Mixture]) -> Blend:
    """The leading quarter of the cells alike: all that can be done without rows."""
    leaders = list(thetas[: min(1 + len(thetas) // 4, _MOST_CELLS)])
    return Blend(leaders, np.full(len(leaders), 1 / len(leaders)))


def by_error(thetas: Sequence[Mixture], panel: Panel, ridge: float) -> Blend:
    """A weight falls by a factor e for each 2/√n, about a standard error, of log squared error.

    Before that, each number of groups has the same weight, however many cells it has.
    """
    design, seen, family = Design(thetas[0], panel), ~np.isnan(panel.y), thetas[0].family
    forecasts = [_held_out(theta, panel, design, ridge) for theta in thetas]
    means = np.array([(f.shares * RESPONSES[family].inverse_link(f.eta)).sum(1) for f in forecasts])
    errors = np.minimum(np.abs(means - panel.y)[:, seen], 1e100) ** 2 @ panel.weights[seen]
    n, groups = seen.sum(), np.array([theta.G for theta in thetas])
    losses = np.log(errors + 1e-300) + _OPTIMISM * groups / n
    weights = np.exp((losses.min() - losses) * np.sqrt(n) / 2) / np.bincount(groups)[groups]
    weights /= weights.max()
    kept = np.argsort(-weights, kind="stable")[:_MOST_CELLS]
    kept = kept[weights[kept] > 1e-3]
    blend = Blend([thetas[c] for c in kept], weights[kept] / weights[kept].sum())
    return (
        _calibrated(blend, [forecasts[c] for c in kept], panel) if family == "gaussian" else blend
    )
