"""The groups of a consensus in a fit's terms: means, shares of levels and a regression each."""

import numpy as np

from cwfa_dask.cube import densities
from cwfa_dask.cube.consensus.panel import Panel
from cwfa_dask.cube.consensus.regression import Design, linearised
from cwfa_dask.cube.parameters import ARRAYS, Mixture
from cwfa_dask.model.shapes import Shapes
from cwfa_dask.support.arrays import Array

_MOST_STEPS = 100


def _regression(
    design: Design, panel: Panel, weights: Array, best: Mixture, ridge: float
) -> tuple[Array, float]:
    """Coefficients, and the residual variance or with t tails the squared scale."""
    y, df = panel.y, float(np.median(best.df_y))
    size = max(float(weights @ ~np.isnan(y)), 1e-300)
    if not ridge and (best.family != "gaussian" or size < design.columns.shape[1] + 1):
        ridge = 1.0  # as the estimates may not exist without it
    start = {"gaussian": y, "binomial": 2 * y - 1, "poisson": np.log(np.abs(y) + 0.5)}
    eta, sigma2 = np.nan_to_num(start[best.family]), 1.0
    for _ in range(_MOST_STEPS):
        target, precisions = linearised(best.family, y, eta, sigma2, df)
        coefficients, _ = design.solve(target, weights * precisions, ridge)
        before, eta = eta, design.columns @ coefficients
        penalty = ridge * coefficients[1:] @ coefficients[1:]
        sigma2 = max(((weights * precisions) @ (target - eta) ** 2 + penalty) / size, 1e-300)
        if (weights * precisions) @ (eta - before) ** 2 < 1e-10 * size * sigma2:
            break
    return coefficients, sigma2 if best.family == "gaussian" else np.nan


def profile(best: Mixture, panel: Panel, groups: Array, G: int, ridge: float) -> Mixture:
    """Each group from its own rows alone, without factors, and with the best fit's tails."""
    design, (X, codes, _) = Design(best, panel), densities.filled(best, panel.rows)
    p, baselines = X.shape[1], [span.start - c for c, span in enumerate(best.spans)]
    parts = []
    for g in range(G):
        weights = panel.weights * (groups == g if (groups == g).any() else 1e-9)
        coefficients, sigma2 = _regression(design, panel, weights, best, ridge)
        intercept, slopes = design.in_data_units(coefficients)
        mu = np.average(X, 0, weights)
        counts = map(np.bincount, codes.T, [weights] * len(best.levels), best.levels)
        parts.append(
            {
                "proportion": weights.sum() / panel.weights.sum(),
                "intercept": intercept,
                "dispersion": sigma2,
                "zero_probability": 0.0,
                "mu": mu,
                "slope": slopes[:p],
                "psi": np.maximum(np.average((X - mu) ** 2, 0, weights), 1e-8 * best.spreads**2),
                "loadings": np.zeros((p, 0)),
                "df_x": np.median(best.df_x),
                "df_y": np.median(best.df_y),
                "level_probability": np.concatenate([[], *counts]) / weights.sum(),
                "level_slope": np.insert(slopes[p:], np.array(baselines, int), 0.0),
            }
        )
    arrays = {name: np.array([part[name] for part in parts]) for name in ARRAYS}
    return best._replace(**arrays, shapes=Shapes())
