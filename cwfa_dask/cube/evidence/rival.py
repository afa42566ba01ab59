"""The best single population: a chain of regressions, each column on those before it."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from cwfa_dask.cube.evidence.table import RankedColumn, RankedTable
from cwfa_dask.model import regression as r
from cwfa_dask.model.families import FAMILIES, Cases, Family
from cwfa_dask.model.ranks import Ranks, moments, ranks_of
from cwfa_dask.model.regression import Likelihood, Regression, Term
from cwfa_dask.support.arrays import Array

_CURVED_TERMS = 8  # for the response, and again for all covariates together
_PARENTS, _CURVED_PARENTS, _COMPONENTS = 60, 8, 4  # these bound the work for one column
_KNOTS = 8  # of the response's free scale
_FLOOR = 0.02  # the share of the rows at which the lowest response may have extra weight


class Parent(NamedTuple):
    """A column as later ones may use it."""

    name: str
    score: Array  # its normal score, expected given the columns before it
    terms: list[Term]
    given: Array | None  # standardised, if it is numeric


class Rival(NamedTuple):
    covariates: dict[str, list[Regression]]  # a category takes several
    response: Regression
    normal: Regression | None  # the best of the response's that has normal errors on some scale
    straight: list[Term]  # its regressors as given
    search: float  # what the choice of the covariates' terms adds to their penalty in BIC


def _standard(values: Array) -> Array:
    return np.asarray((values - values.mean()) / max(values.std(), 1e-300))


def _parent(column: RankedColumn, score: Array, for_response: bool) -> Parent:
    name, ranks = column.name, column.ranks
    if column.is_category:
        levels = range(len(ranks.values)) if len(ranks.values) > 2 else [1]
        levels = sorted(levels, key=lambda k: -ranks.counts[k])[
            : None if for_response else _PARENTS // 2
        ]
        shares = ranks.counts / ranks.counts.sum()
        forms = [np.where(ranks.codes < 0, shares[k], ranks.codes == k) for k in levels]
        forms += [score] * (len(levels) > 1)
        return Parent(name, score, [Term(_standard(v), "category", (name,)) for v in forms], None)
    given, terms = _standard(column.filled), [Term(score, "linear", (name,))]
    if for_response:
        terms = [Term(given, "linear", (name,)), Term(score, "rescaled", (name,))]
        if column.filled.min() > 0:
            terms.append(Term(_standard(np.log(column.filled)), "rescaled", (name,)))
    return Parent(name, score, terms, given)


def _straight_terms(parents: list[Parent]) -> list[Term]:
    terms = [term for parent in parents for term in parent.terms]
    if len(parents) > 2:  # what many columns share takes one slope, as a factor does
        scores = np.array([parent.score for parent in parents])
        axes = np.linalg.eigh(scores @ scores.T)[1][:, ::-1][
            :, : min(_COMPONENTS, len(parents) // 3)
        ]
        terms += [Term(_standard(values)) for values in axes.T @ scores]
    return terms


def _curved_terms(model: Regression, parents: list[Parent], for_response: bool) -> list[Term]:
    """Curves, products and changes of spread, in the parents that matter most."""
    used = [name for term in model.terms for name in term.columns]
    near = sorted(parents, key=lambda parent: parent.name not in used)[
        : _CURVED_PARENTS * (1 + for_response)
    ]
    forms = {p.name: p.given if for_response and p.given is not None else p.score for p in near}
    fitted = _standard(model.parameters[r.LOCATION])
    terms = [Term(fitted**k, "bend") for k in (2, 3)] + [Term(fitted, "spread", (), r.SPREAD)]
    terms += [Term(forms[a] * forms[b], "product", (a, b)) for a, b in combinations(forms, 2)]
    for name, score, _, given in near:
        x, cuts = forms[name], np.quantile(forms[name], [0.2, 0.35, 0.5, 0.65, 0.8])
        curves = [x**2, x**3, *np.abs(x - cuts[:, None])] if given is not None else []
        terms += [Term(_standard(values), "curve", (name,)) for values in curves]
        terms += [Term(_standard(v), "spread", (name,), r.SPREAD) for v in (x, np.abs(score))]
    if near:  # as in a multivariate t, whose rows lie far out in all columns at once
        distance = np.log(0.5 + np.mean([parent.score**2 for parent in near], axis=0))
        terms.append(Term(_standard(distance), "spread", (), r.SPREAD))
    return terms


def _linear(
    likelihood: Likelihood, target: Array, weights: Array, terms: list[Term], spread: bool
) -> Regression:
    """The regression on the terms that least squares picks for a stand-in of the column."""
    chosen, slopes, deviation = r.least_squares(target, weights, terms)
    model = Regression(likelihood, weights, chosen, slopes, target, target)
    if spread:
        model = model.plus(chosen[0]._replace(parameter=r.SPREAD), start=np.log(deviation))
    return r.maximised(model)


def _on_ranks(ranks: Ranks, weights: Array, terms: list[Term]) -> tuple[Regression, Array]:
    """The regression of a column's normal scores, and each row's expected score."""
    low, high = np.clip(ranks.intervals(special.ndtri(ranks.cuts)), -1e6, 1e6)
    target, weights = moments(low, high)[0], weights * (ranks.codes >= 0)
    model = _linear(r.in_intervals(low, high), target, weights, terms, len(ranks.values) > 2)
    location, spread = model.parameters[r.LOCATION], np.exp(model.parameters[r.SPREAD])
    score = location + spread * moments((low - location) / spread, (high - location) / spread)[0]
    return model, score.clip(-5, 5)


def _covariate(
    column: RankedColumn, parents: list[Parent], weights: Array
) -> tuple[list[Regression], Array]:
    ranks, terms = column.ranks, _straight_terms(parents)
    numeric = [parent.given for parent in parents if parent.given is not None]
    if not column.is_category and len(numeric) > 1:  # a total is linear as given, not in ranks
        given = [Term(values) for values in numeric]
        parts, slopes, _ = r.least_squares(_standard(column.filled), weights, given)
        total = ranks_of(slopes @ [part.values for part in parts], weights).scores
        terms += [Term(total, size=len(parts) - 1)] * (len(parts) > 2)
    model, score = _on_ranks(ranks, weights, terms)
    if not column.is_category or len(ranks.values) == 2:
        return [model], score
    if len(ranks.values) > _PARENTS // 2:  # too many levels for a regression each
        return [model._replace(extra=len(ranks.values) - 3)], score
    splits = []  # unordered levels: each against those after it
    for k in range(len(ranks.values) - 1):
        flags = np.where(ranks.codes < k, np.nan, ranks.codes == k)
        splits.append(_on_ranks(ranks_of(flags, weights), weights, terms)[0])
    if sum(split.bic for split in splits) > model.bic - (len(splits) - 2) * r.penalty(weights):
        return splits, score
    return [model._replace(extra=len(splits) - 2)], score


def _in_family(family: Family, y: Array) -> Likelihood:
    def likelihood(parameters: Array) -> Array:
        eta, dispersion = parameters[r.LOCATION], np.exp(parameters[r.SPREAD].clip(-12, 12))
        return family.log_given(
            y, eta, Cases(eta, 0 * eta, np.inf + eta, dispersion, np.inf + eta, 0 * eta)
        )

    return likelihood


def _with_floor(model: Regression, lowest: Array) -> Regression:
    """The model with an extra share of rows at the lowest value."""

    def likelihood(parameters: Array) -> Array:
        odds = parameters[r.ZEROS]
        rest = model.likelihood(parameters)
        return np.where(lowest, np.logaddexp(rest, odds), rest) + special.log_expit(-odds)

    term = model.terms[0]._replace(kind="floor", parameter=r.ZEROS)
    start = model.plus(term, start=special.logit(lowest.mean() / 2))
    larger = r.maximised(start._replace(likelihood=likelihood))
    return larger._replace(gains=(*model.gains, (term, larger.bic - model.bic)))


def _scales(
    column: RankedColumn, weights: Array, terms: list[Term]
) -> Iterator[tuple[str, Regression]]:
    """A column's linear regression on each scale and in each family that its values allow."""
    ranks = column.ranks
    y = ranks.values[ranks.codes]
    ends = np.array([column.ends[0], y, column.ends[1]])
    inner, maps = np.isfinite(ends), {"given": (ends, 0)}
    if ranks.values[0] >= 0 and len(ranks.values) > 2:
        maps["log"] = np.log(ends.clip(ranks.edges[0] / 2 if ranks.values[0] == 0 else 0)), 1
    if len(ranks.values) > 3 and column.valley <= 0:  # a free scale would flatten a valley
        from scipy.interpolate import PchipInterpolator

        scores = special.ndtri(ranks.cuts)
        knots = np.searchsorted(scores, np.linspace(scores[0], scores[-1], _KNOTS))
        knots = np.unique(knots) if len(scores) > _KNOTS else np.arange(len(scores))
        x, z = ranks.edges[knots], scores[knots]
        beyond = (ends - ends.clip(x[0], x[-1])) * (z[-1] - z[0]) / (x[-1] - x[0])
        maps["free"] = PchipInterpolator(x, z)(ends.clip(x[0], x[-1])) + beyond, len(knots) - 2
    for name, (mapped, extra) in maps.items():
        mapped = np.where(inner, (mapped - mapped[1].mean()) / mapped[1].std(), np.sign(ends) * 1e6)
        likelihood, spread = r.in_intervals(mapped[0], mapped[2]), len(ranks.values) > 2
        yield name, _linear(likelihood, mapped[1], weights, terms, spread)._replace(extra=extra)
    for name, family in FAMILIES.items():
        suits = set(y) == {0, 1} if family.two_outcomes else not family.unsuitable(y).any()
        if suits and not family.continuous:
            target = family.on_link_scale(y, np.average(y, weights=weights))
            yield (
                name,
                _linear(_in_family(family, y), target, weights, terms, bool(family.dispersion)),
            )


def margin_cost(column: RankedColumn, rows: Array) -> float:
    """How far below its ranks, in BIC, the best distribution with one peak leaves a column."""
    ranks, seen = column.ranks, column.ranks.codes >= 0
    index, first = np.unique(ranks.codes[seen], return_index=True)  # each value once
    column = column._replace(ranks=ranks._replace(codes=index), ends=column.ends[:, seen][:, first])
    weights = np.bincount(ranks.codes[seen], rows[seen])
    shapes = [Term(np.ones(len(weights)), parameter=k) for k in (r.SKEW, r.TAILS)]
    scores = ranks.values[index] - np.average(ranks.values[index], weights=weights)
    variance, third, fourth = np.average(scores[:, None] ** [2, 3, 4], 0, weights)
    jarque_bera = weights.sum() * (third**2 / variance**3 + (fourth / variance**2 - 3) ** 2 / 4) / 6
    bics = []
    for name, model in _scales(column, weights, []):
        if jarque_bera < r.penalty(weights) and len(index) > weights.sum() / 4:
            bics.append(model.bic)  # it is normal, so no other shape would earn its price
            break
        bics += [model.bic] + (
            [r.maximised(model.plus(*shapes)).bic] if name in ("given", "log") else []
        )
    own = 2 * ranks.counts @ np.log(ranks.counts / ranks.counts.sum()) - 2 * r.penalty(weights)
    free = (len(ranks.values) - 3) * r.penalty(weights) if column.valley <= 0 else np.inf
    return float(max(0, min(own - max(bics), free)))


def _subject_terms(table: RankedTable, model: Regression) -> list[Term]:
    """A level for each subject, as what its earlier rows say of the next one."""
    scores = table.response.ranks.scores
    chosen, slopes, _ = r.least_squares(
        scores, model.weights, [Term(_standard(model.parameters[r.LOCATION]))]
    )
    seen = model.weights > 0
    sums = np.array([seen * (scores - slopes @ [term.values for term in chosen]), seen])
    sums = np.cumsum(sums, axis=1) - sums
    sums -= sums[:, np.searchsorted(table.unit, table.unit)]
    levels = [Term(sums[0] / (sums[1] + k), "subject") for k in (0.2, 1, 5)]
    return [*levels, Term(1 / (sums[1] + 1), "subject", (), r.SPREAD)]


def _response(table: RankedTable, parents: list[Parent], family: str) -> list[Regression]:
    """Its regressions, the best first."""
    ranks = table.response.ranks
    weights, one = table.weights * (ranks.codes >= 0), np.ones(len(table.weights))
    straight = _straight_terms(parents)
    if table.rows.log_exposure is not None:
        straight.append(Term(_standard(np.nan_to_num(table.rows.log_exposure))))
    shapes = [Term(one, "skew", (), r.SKEW), Term(one, "tails", (), r.TAILS)]
    missing = np.any([0 * one, *(column.ranks.codes < 0 for column in table.columns)], axis=0)
    shapes.append(Term(missing * one, parameter=r.SPREAD))
    scales = dict(_scales(table.response, weights, straight))
    own = next(name for name in (family, FAMILIES[family].link, "given") if name in scales)
    base = scales[own].bic
    models = [m._replace(gains=((Term(one, name), m.bic - base),)) for name, m in scales.items()]
    if len(ranks.values) > 2 and ranks.counts[0] > max(_FLOOR * weights.sum(), 5):
        models += [_with_floor(model, ranks.codes == 0) for model in models]
    done: list[Regression] = []
    for step in range(_CURVED_TERMS + len(shapes)):
        # A scale is judged once it has had its first terms.
        growing = sorted(models, key=lambda model: -model.bic)[: 4 if step < 3 else 1]
        done, models = done + growing, []
        for model in growing:
            terms = straight + shapes + _curved_terms(model, parents, True)
            terms += _subject_terms(table, model) if table.has_subjects else []
            if any(term.parameter == r.ZEROS for term in model.terms):
                terms += [term._replace(parameter=r.ZEROS) for term in straight]
            models += filter(None, [r.extended(model, r.proposal(model, terms)[1], len(terms))])
    best, *others = sorted(done + models, key=lambda model: -model.bic)
    (scale, gain), *later = best.gains
    if gain > 0:  # it may be owed to a curve that was still missing
        terms = [term for term in best.terms if term.parameter == r.LOCATION]
        terms += [term for term in scales[own].terms if term.parameter != r.LOCATION]
        gain = min(gain, best.bic - r.maximised(scales[own].on(terms)).bic)
    return [best._replace(gains=((scale, gain), *later)), *others]


def best_single_population(table: RankedTable, family: str) -> Rival:
    """`family` is the search's own, against which other scales of the response are measured."""
    parents: list[Parent] = []
    models, before, search = {}, {}, 0.0
    for column in (column for column in table.columns if column.clustered):
        near = parents[-_PARENTS:]
        models[column.name], expected = _covariate(column, near, table.weights * table.first)
        parents.append(_parent(column, expected, False))
        if near and not column.is_category:  # the extended BIC of Chen and Chen
            before[column.name], chosen = near, len(models[column.name][0].terms) - 2
            search += 2 * np.log(max(special.comb(len(near) + _COMPONENTS, chosen), 1))

    def offer(name: str) -> tuple[float, Term, int]:
        terms = _curved_terms(models[name][0], before[name], False)
        return *r.proposal(models[name][0], terms), len(terms)

    offers = {name: offer(name) for name in list(before)[:_PARENTS]}
    for _ in range(min(_CURVED_TERMS, 3 * len(offers))):
        name = max(offers, key=lambda name: offers[name][0], default="")
        if offers and (larger := r.extended(models[name][0], *offers.pop(name)[1:])):
            models[name] = [larger]
            offers[name] = offer(name)
    every = [_parent(c, ranks_of(c.filled, table.weights).scores, True) for c in table.columns]
    found, others = _response(table, every, family), {"floor", "free", *FAMILIES}
    normal = (m for m in found if others.isdisjoint(term.kind for term, _ in m.gains))
    straight = [term for parent in every for term in parent.terms if term.kind != "rescaled"]
    return Rival(
        models,
        found[0],
        next(normal, None) if len(table.response.ranks.values) > 12 else None,
        straight,
        search,
    )
