"""The first and second derivatives of one group's log-density, for any family.

A row's log-density is a function of a few numbers, such as η and the dispersion. It is
differentiated numerically by those, and the chain rule does the rest.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cwfa_dask.cube.inference.factor_scores import FactorScores, Partials
from cwfa_dask.cube.inference.layout import Places
from cwfa_dask.data.matching import Matched
from cwfa_dask.model import student_t
from cwfa_dask.model.families import Cases
from cwfa_dask.support.arrays import Array

_STEP = 4e-3  # of each number's own scale; it must be well above the error of the quadrature
# The variance that missing values give to η, over the response's, for a difference to show it.
_LEAST_VARIANCE = 1e-3
Derivatives = tuple[dict[str, Array], dict[tuple[str, str], Array]]  # first, and second by pairs


class InGroup(NamedTuple):
    """Some rows as one group sees them. Each has one case, since its categories are filled in."""

    rows: Matched  # as the factor model sees them
    weights: Array  # times the memberships
    answered: Array  # whether the response counts
    design: Array  # 1, the imputed numeric covariates less the centres, and indicators
    distance: Array
    observed: Array
    cases: Cases


def _differences(function: Callable[..., Array], steps: dict[str, Array]) -> Derivatives:
    """Central differences of a function of named shifts."""
    centre, first, second, bends = function({}), {}, {}, {}
    for name, step in steps.items():
        up, down = function({name: step}), function({name: -step})
        first[name], bends[name] = (up - down) / (2 * step), up + down - 2 * centre
        second[name, name] = bends[name] / step**2
    for a, b in combinations(steps, 2):
        both = sum(function({a: sign * steps[a], b: sign * steps[b]}) for sign in (1, -1))
        second[a, b] = (both - 2 * centre - bends[a] - bends[b]) / (2 * steps[a] * steps[b])
    return first, second


def _by_numbers(layout: Places, g: int, own: InGroup) -> Derivatives:
    family, df, cases, used = layout.theta.response, layout.theta.df_x[g], own.cases, own.answered
    heavy, y = np.isfinite(df) and len(layout.clustered), np.asarray(own.rows.y)[used]
    width = np.ones(len(used))
    width[used] = family.peak(y, cases.take(used))[1]
    variance = cases.spread**2 * ((df + own.observed) / (df + own.distance) if heavy else 1) * used
    floored = np.maximum(variance, _LEAST_VARIANCE * width**2)

    def log_density(shifts: dict[str, Array]) -> Array:
        stretched = {name: np.exp(shifts[name]) for name in layout.scalars if name in shifts}
        logs, nu = np.zeros(len(used)), df * stretched.pop("df", 1.0)
        squares = (floored + shifts.get("variance", 0)) * (variance > 0)
        if heavy:
            distance = own.distance + shifts.get("distance", 0)
            logs += student_t.log_constant(nu, own.observed)
            logs += student_t.log_decay(distance, nu, own.observed)
            squares *= (nu + distance) / (nu + own.observed)
        moved = cases._replace(
            location=cases.location + shifts.get("location", 0),
            spread=np.sqrt(squares),
            df=nu + own.observed,
            **{name: getattr(cases, name) * factor for name, factor in stretched.items()},
        )
        logs[used] += family.log_density(y, moved if used.all() else moved.take(used))
        return logs

    scales = {"location": np.hypot(width, cases.spread)}
    scales |= {name: np.ones(1) for name in layout.scalars if layout.scalar(name, g) > 0}
    scales |= {"distance": df + own.distance} if heavy else {}
    scales |= {"variance": floored} if variance.any() else {}
    return _differences(log_density, {name: _STEP * scale for name, scale in scales.items()})


def _factor_scores(layout: Places, g: int, away: Array) -> FactorScores:
    group, slope = layout.theta.group(g), layout.theta.slope[g, layout.clustered]
    unmapped = ~np.isin(layout.clustered, list(layout.theta.shapes.maps))
    return FactorScores(group.psi, group.loadings, slope, away, unmapped)


def derivatives(layout: Places, g: int, own: InGroup) -> tuple[Array, Array, Array]:
    """Each row's score; their weighted Hessian but for `curvature_of_moments`; and its moments."""
    theta, w, p = layout.theta, own.weights, len(layout.clustered)
    first, second = _by_numbers(layout, g, own)
    scores, hessian = np.zeros((len(w), layout.size)), np.zeros((layout.size, layout.size))
    # Each number's gradient, as the parameters that it depends on and a column for each.
    gradients = {name: ([at], np.ones((len(w), 1))) for name, at in layout.scalars.items()}
    gradients["location"] = list(layout.coefficients), own.design
    moments = np.zeros((p + 2, p + 2))
    for name in first.keys() & gradients.keys():
        scores[:, gradients[name][0]] = first[name][:, None] * gradients[name][1]
    if p:
        away = own.rows.X[:, layout.clustered] - theta.group(g).mu
        model, missing, x = _factor_scores(layout, g, away), np.isnan(away).any(1), layout.factors
        by_distance, by_variance = first.get("distance", -0.5), first.get("variance", 0.0)
        by = Partials(by_distance, -0.5, first["location"], by_variance)
        scores[:, x] += model.chain(by)
        for name in first.keys() & {"distance", "variance"}:
            gradients[name] = list(x), model.chain(Partials(**{name: 1.0}))
        if missing.any():
            imputed = model.chain(Partials(location=1.0))[:, :-p]
            gradients["location"] = [*x[:-p], *layout.coefficients], np.c_[imputed, own.design]
            weighted = Partials(*((w * partial)[missing] for partial in by))
            hessian[np.ix_(x, x)] += _factor_scores(layout, g, away[missing]).curvature(weighted)
        columns = np.c_[away[~missing], np.ones((~missing).sum())]
        moments[:-1, :-1] = (columns.T * -(w * by.distance)[~missing]) @ columns
        moments[-1, -1] = w[~missing].sum()
    for (a, b), values in second.items():
        (rows, left), (columns_at, right) = gradients[a], gradients[b]
        product = (left.T * (w * values)) @ right
        hessian[np.ix_(rows, columns_at)] += product
        hessian[np.ix_(columns_at, rows)] += product.T * (a != b)
    for c, span in theta.specification.categories.modelled if layout.of_x else ():
        chances, at = theta.level_probability[g, span], layout.levels[span]
        codes = own.rows.codes[:, c]
        scores[:, at] = ((codes[:, None] == np.arange(len(at))) - chances) * (codes[:, None] >= 0)
        covariance = np.diag(chances) - np.outer(chances, chances)
        hessian[np.ix_(at, at)] -= w[codes >= 0].sum() * covariance
    return scores, hessian, moments


def curvature_of_moments(layout: Places, g: int, moments: Array) -> Array:
    """What complete rows add to the Hessian by `layout.factors`.

    It depends on their weighted moments alone, so 2p rows with the same moments stand for them.
    """
    p, total = len(layout.clustered), moments[-2, -2]
    mean = moments[-2, :p] / total
    spreads = np.sqrt(layout.theta.variances[g, layout.clustered])
    scatter = (moments[:p, :p] / total - np.outer(mean, mean)) / np.outer(spreads, spreads)
    sizes, axes = np.linalg.eigh(scatter)
    arms = (axes * np.sqrt(p * sizes.clip(0))).T * spreads
    by = Partials(-total / (2 * p), -moments[-1, -1] / (4 * p))
    return _factor_scores(layout, g, mean + np.r_[arms, -arms]).curvature(by)
