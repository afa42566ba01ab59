"""The groups of a vote in a fit's terms: means, shares of levels and a regression each."""

import numpy as np

from cwfa_dask.cube import densities
from cwfa_dask.cube.consensus.regression import Design, cases_at, extra_zeros, scoring_step
from cwfa_dask.cube.consensus.subsample import Subsample
from cwfa_dask.cube.parameters import ARRAYS, Mixture
from cwfa_dask.support.arrays import Array

_MOST_STEPS = 200


def _update_spread(theta: Mixture, g: int, y: Array, eta: Array, weights: Array) -> None:
    """An EM step for the share of extra zeros, and Newton's for the dispersion's logarithm."""
    cases = cases_at(theta, g, eta)
    theta.zero_probability[g] = weights @ extra_zeros(theta, y, cases) / weights.sum()
    if theta.response.dispersion:
        moved = (cases._replace(dispersion=cases.dispersion * np.exp(h)) for h in (-1e-3, 0, 1e-3))
        low, middle, high = (weights @ theta.response.log_density(y, own) for own in moved)
        step = 1e-3 * (high - low) / 2 / max(2 * middle - low - high, 1e-9)
        theta.dispersion[g] *= np.exp(np.clip(step, -1, 1)) if theta.dispersion[g] > 1e-100 else 1


def _regressions(theta: Mixture, sample: Subsample, within: Array, ridge: float) -> Array:
    """The intercept and slopes of each group of `within`, (G, n), by maximum likelihood.

    Shared slopes come from the residuals of each group's own regression (Frisch and Waugh).
    """
    rows, family, seen = sample.rows, theta.response, ~np.isnan(sample.y)
    own, shared = (Design(theta, rows, sample.weights, flag) for flag in (False, True))
    offset = 0.0 if rows.log_exposure is None else np.nan_to_num(rows.log_exposure)
    S, start = shared.columns[:, 1:], family.on_link_scale(sample.y, sample.y[seen].mean())
    # Without a ridge the estimates may not exist: a group may be small, or separate its outcomes.
    small = within @ (seen * sample.copies) <= own.columns.shape[1]
    ridges = ridge or np.where(small | family.two_outcomes, 1.0, 0.0 if family.linear else 1e-6)
    etas = np.tile(np.nan_to_num(start), (theta.G, 1))
    for _ in range(_MOST_STEPS):
        solved, moments, precisions = [], np.zeros((1 + S.shape[1],) * 2), []
        for g, amount in enumerate(np.broadcast_to(ridges, theta.G)):
            target, weights, amount = scoring_step(theta, g, etas[g], sample, amount)
            targets, weights = np.c_[target - offset, S], weights * within[g]
            solved.append(own.solve(targets, weights, amount))
            moments += (targets.T * weights) @ (targets - own.columns @ solved[g])
            moments += amount * np.eye(len(moments))
            precisions.append(weights)
        common = np.linalg.lstsq(moments[1:, 1:], moments[1:, 0], 1e-10)[0]
        coefficients = np.array(solved) @ np.append(1, -common)
        before, spreads = etas, np.nan_to_num(theta.dispersion, nan=1.0)
        etas = coefficients @ own.columns.T + S @ common + offset
        for g in np.flatnonzero(~small).tolist():
            used = seen & (within[g] > 0)
            _update_spread(theta, g, sample.y[used], etas[g, used], sample.weights[used])
        settled = not (np.abs(theta.dispersion / spreads - 1) > 1e-4).any()
        if settled and (precisions * (etas - before) ** 2).sum() < 1e-10 * sample.weights.sum():
            break
    in_common = shared.in_data_units(np.append(0, common))
    return np.array([own.in_data_units(row) + in_common for row in coefficients])


def profile(best: Mixture, sample: Subsample, groups: Array, G: int, ridge: float) -> Mixture:
    """Each group from its own rows alone, without factors, and with the best fit's tails."""
    rows, p = densities.filled(best, sample.rows), best.specification.p
    within = np.array([groups == g if (groups == g).any() else groups * 0 + 1e-9 for g in range(G)])
    weights, Z = within * sample.weights, best.shapes.apply(rows.X)[0]
    sizes = weights.sum(1, keepdims=True)
    if rows.subject is not None:  # a proportion is one of subjects
        sizes = weights @ (1 / np.bincount(rows.subject, sample.copies)[rows.subject, None])
    weights = weights / weights.sum(1, keepdims=True)
    typical = {name: np.median(getattr(best, name), 0, keepdims=True) for name in ARRAYS}
    theta = best._replace(**{name: values.repeat(G, 0) for name, values in typical.items()})
    theta.zero_probability[:] = best.specification.zero_inflated * np.mean(sample.y == 0) / 2
    fitted = _regressions(theta, sample._replace(rows=rows), within, ridge)
    baselines = p + 1 + np.array([span.start for span in best.spans], int)
    pairs = zip(best.levels, rows.codes.T, strict=True)
    levels = np.hstack([Z[:, :0], *(np.eye(count)[codes] for count, codes in pairs)])
    mu = weights @ Z + 0 * theta.mu  # NaN outside cluster_on
    variances = np.array([own @ (Z - centre) ** 2 for own, centre in zip(weights, mu, strict=True)])
    return theta._replace(
        proportion=sizes[:, 0] / sizes.sum(),
        intercept=fitted[:, 0] + fitted[:, baselines].sum(1),
        slope=fitted[:, 1 : p + 1],
        level_slope=fitted[:, p + 1 :] - fitted[:, baselines.repeat(best.levels)],
        mu=mu,
        psi=np.maximum(variances, 1e-8 * best.spreads**2),
        loadings=np.zeros((G, p, 0)),
        level_probability=weights @ levels + 0 * theta.level_probability,
    )
