"""The ridge's strength, and the weak priors that come with it. See the method page."""

from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cwfa_dask.data import blocks
from cwfa_dask.data.observations import Observations
from cwfa_dask.data.preparation import Prepared
from cwfa_dask.data.scales import SAMPLE
from cwfa_dask.data.whitening import principal, standardised
from cwfa_dask.kernels.layout import Rows, width
from cwfa_dask.kernels.table import ANSWERED, Prior
from cwfa_dask.kernels.workspace import aligned
from cwfa_dask.model.specification import Specification
from cwfa_dask.support.arrays import Array

_LEVEL_SCALE = 0.25  # D of every level's indicator, so that rare levels are shrunk most
_RIDGES = np.geomspace(1e-6, 1e6, 49)
_AS_GOOD = 1.01  # of the least left-out error; among such ridges the largest is taken
_LEAST_GLM_RIDGE = 1.0  # a slope's prior standard deviation is then 1 for each of x's
_RARE = 0.1  # of the rows
_COMMON_AXES = 5
_MOST_BELOW_MEAN = 10.0  # a covariate may be a leading component by itself
_LEAST_NOISE = 1e-6  # of a covariate's variance
_PRIOR_SIGMA2 = 0.25  # of one regression's left-out error


class Ridge(NamedTuple):
    strength: float  # λ
    error: float  # one regression's mean squared error on rows left out one at a time


def _scale_of_slopes(prepared: Prepared) -> Array:
    """D: the covariates' variances, unless groups lie very far apart."""
    spec = prepared.units.spec
    scales = np.full(spec.n_lines, _LEVEL_SCALE)
    scales[spec.lines[: spec.p]] = prepared.references[:-1]
    return scales


def _has_slope(spec: Specification) -> Array:
    """A flag for each of the kernels' regressors."""
    return np.isin(np.arange(spec.n_lines), spec.lines[spec.by_regressor(spec.regressed)])


def _strongest(prepared: Prepared, n: float) -> float:
    """Groups can have steep slopes that cancel in one regression, so λ is bounded by P²/n.

    That is slight where rows abound, and less still where groups are narrow beside all rows.
    """
    P, within = (
        prepared.units.spec.regressors,
        (prepared.columns.local / prepared.references)[:-1],
    )
    narrowest = np.quantile(within.clip(max=1.0), min(P / n, 0.5)) if within.size else 1.0
    return float(P**2 / n * min(4 * narrowest, 1.0))


def choose_ridge(prepared: Prepared, working: Rows, given: float | str) -> Ridge:
    """By leaving out one row at a time from one regression on all rows."""
    spec, answered = prepared.units.spec, prepared.missing.marks[:, ANSWERED]
    variances = np.append(_scale_of_slopes(prepared), 1.0)
    rows = working._replace(weights=working.weights * answered, variances=variances)
    count = max(SAMPLE, 4 * spec.regressors) * working.weights.sum() / rows.weights.sum()
    values, weights = standardised(rows, int(count))
    values *= np.sqrt(weights)[:, None]
    has_slope = _has_slope(spec)
    y, (vectors, squares) = (
        values[:, -1],
        principal(values[:, :-1] if has_slope.all() else values[:, :-1][:, has_slope]),
    )
    ridges = _RIDGES * weights.mean()
    with threadpool_limits(1, "blas"):
        kept = squares[:, None] / (squares[:, None] + ridges)
        residuals = y[:, None] - vectors @ (kept * (y @ vectors)[:, None])
        leverages = (weights / weights.sum())[:, None] + vectors**2 @ kept
    errors = ((residuals / np.maximum(1 - leverages, 1e-12)) ** 2).sum(0) / weights.sum()
    error = max(float(errors.min()), 1e-12)
    if not isinstance(given, str):
        return Ridge(given, error)
    best = ridges[np.flatnonzero(errors <= _AS_GOOD * error)[-1]]
    strength = min(best, _strongest(prepared, rows.weights.sum()))
    if not spec.response.family.continuous:
        strength = max(strength / error, _LEAST_GLM_RIDGE)
    return Ridge(float(f"{strength:.3g}"), error)


def _variance(values: Array, shares: Array) -> float:
    whole = max(shares.sum(), 1e-300)
    return float((shares * (values - (shares * values).sum() / whole) ** 2).sum() / whole)


def _spike(values: Array, weights: Array) -> tuple[float, float, float]:
    """The share of the commonest value, and the variances of all values and of the others.

    A rare value counts as lying among the others: being far out is no gain from its ties.
    """
    distinct, codes = np.unique(values, return_inverse=True)
    shares = np.bincount(codes, weights) / weights.sum()
    top = shares.argmax()
    share, rest = shares[top], _variance(np.delete(distinct, top), np.delete(shares, top))
    return share, _variance(distinct, shares) if share > _RARE else (1 - share) * rest, rest


def _rounding_variances(data: Observations, prepared: Prepared) -> Array:
    """For each column, the least noise with which its commonest value gains nothing as a group."""
    order, weights, columns = (
        prepared.selection.order[:SAMPLE],
        prepared.selection.weights[:SAMPLE],
        prepared.columns,
    )
    centres, scales, spec = prepared.units
    head = np.array([column[order] for column in data.columns])
    if not (family := spec.response.family).linear:
        ordinary = np.where(spec.zero_inflated & (head[-1] == 0), np.nan, head[-1])
        head[-1] = family.on_link_scale(ordinary, prepared.mean_y) - columns.centre[-1]
    head = (head - centres[:, None]) / scales[:, None]
    tied = np.flatnonzero((np.diff(np.sort(head), axis=1) == 0).any(1))
    spikes = [
        _spike(head[j, seen], weights[seen])
        for j, seen in zip(tied, ~np.isnan(head[tied]), strict=True)
    ]
    share, variance, rest = np.reshape(spikes, (-1, 3)).T
    share = share.clip(max=1 - 1e-9)
    cost = -share * np.log(share) - (1 - share) * np.log1p(-share)
    low, high = np.log(1e-12 * columns.spread[tied] ** 2), np.log(columns.spread[tied] ** 2)
    for _ in range(30):
        noise = np.exp(middle := (low + high) / 2)
        gain = np.log(variance + noise) - share * middle - (1 - share) * np.log(rest + noise)
        low, high = np.where(gain / 2 > cost, [middle, high], [low, middle])
    rounding = np.zeros(len(head))
    rounding[tied] = np.exp(high)
    return rounding


def _noise_shares(working: Rows, p: int) -> Array:
    """The share of each covariate's variance that the leading principal components leave."""
    values, weights = standardised(working, SAMPLE)
    values = values[:, :p] * np.sqrt(weights)[:, None]
    axes = principal(values)[0][:, : min(_COMMON_AXES, p // 3, len(weights) // 4)]
    with threadpool_limits(1, "blas"):
        shares = 1 - ((axes.T @ values) ** 2).sum(0) / np.maximum((values**2).sum(0), 1e-300)
    return np.maximum(shares, max(shares.sum() / max(p, 1) / _MOST_BELOW_MEAN, _LEAST_NOISE))


def make_prior(data: Observations, prepared: Prepared, working: Rows, ridge: Ridge | None) -> Prior:
    """Without a ridge nothing is penalised, and only the levels' typical shares matter."""
    columns, spec, (order, weights, *_) = (
        prepared.columns,
        prepared.units.spec,
        prepared.selection,
    )
    p, P, n = spec.factor_model.p, spec.n_lines, weights.sum()
    precisions, pseudo, rounding = np.zeros((3, width(P)))
    for c, span in spec.categories.modelled:
        codes = data.categories[c].codes[order]
        counts = np.bincount(codes + 1, weights, spec.levels[c] + 1)[1:]
        pseudo[spec.lines[data.p :][span]] = counts / counts.sum()
    if ridge is None:
        return Prior(0.0, precisions, pseudo, rounding, 0.0)
    precisions[:P] = ridge.strength * _scale_of_slopes(prepared) * _has_slope(spec)
    within, variances = (
        np.minimum(columns.spread**2, columns.local),
        _rounding_variances(data, prepared),
    )
    own, family = np.flatnonzero(spec.clustered[: data.p]), spec.response.family
    rounding[:p] = variances[own]
    pseudo[:p] = np.minimum(_noise_shares(working, p) * columns.spread[own] ** 2, within[own])
    if family.continuous:
        rounding[P], pseudo[P] = variances[-1], _PRIOR_SIGMA2 * min(ridge.error, within[-1])
    rows, log_det = min(1.0, 10 * spec.regressors / n), float(np.log(pseudo[:p]).sum())
    added = map(float, family.pseudo_response(prepared.mean_y, n))
    return Prior(float(rows), precisions, pseudo, rounding, log_det, *added)


def wide_forms(rows: Rows, prior: Prior) -> tuple[Array, Array]:
    """The regressors row by row, and X (λD)⁻¹ X'."""
    P = rows.values.shape[1] - 1
    by_rows = aligned((1, rows.weights.size, width(P)))[0][0]
    by_rows[:, :P] = blocks.by_row(rows.values[:, :P])
    scaled = by_rows[:, :P] / np.sqrt(
        np.where(prior.precisions[:P] > 0, prior.precisions[:P], np.inf)
    )
    with threadpool_limits(1, "blas"):
        return by_rows, np.ascontiguousarray(scaled @ scaled.T)
