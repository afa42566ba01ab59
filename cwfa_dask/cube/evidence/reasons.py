"""Why groups are not supported, and what carries those that are."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from cwfa_dask.cube.evidence.rival import Rival
from cwfa_dask.cube.evidence.table import RankedColumn, RankedTable
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.model.families import FAMILIES
from cwfa_dask.model.ranks import log_chance
from cwfa_dask.model.regression import Term, maximised, penalty
from cwfa_dask.model.specification import Specification
from cwfa_dask.support.arrays import Array

_FEW, _BINS, _HEAP = 12, 8, 0.05  # values of a scale; bins of a column; the share on one value
_FREE, FREED = "Search with shapes='free' (--shapes free).", "Its map allows for that already."
_ADD = "Add such a term as a column, and leave it out of cluster_on."
_APART = "Leave one of a related pair out of cluster_on."
_CURVED = ("curve", "rescaled")
_SCALE = "Transform the response, or try another family."
_TERMS = {  # {0} is the column, and the others are those of the term
    "curve": ("{0} curves in {1}", _ADD),
    "rescaled": ("{0} curves in {1}", _ADD),
    "product": ("the slope of {0} on {1} changes with {2}", _ADD),
    "bend": ("{0} is not linear in the other columns", _SCALE),
    "spread": ("the spread of {0} changes with {1}", _SCALE),
    "skew": ("the errors of {0} are skewed", _SCALE),
    "tails": ("the errors of {0} do not have normal tails", "If they are heavy, use tails='t'."),
    "log": ("{0} is better described on the log scale", _SCALE),
    "free": ("{0} is better described on another scale", _SCALE),
    "floor": ("{0} has extra rows at its lowest value", "If that is 0, try zero_inflated=True."),
    "subject": ("each subject has a level of {0} of its own", "Subtract each subject's mean."),
}


class Cause(NamedTuple):
    gain: float  # in BIC, for one population
    finding: str
    remedy: str
    columns: tuple[str, ...]  # the one that it is about, and then those that it depends on


def _margin(column: RankedColumn, weights: Array, mapped: bool) -> Cause:
    """How a column departs from the normal distribution, by the G-test on bins of it."""
    ranks, name = column.ranks, repr(column.name)
    (values, counts, _), n = ranks, ranks.counts.sum()
    mean = counts @ values / n
    spread = np.sqrt(counts @ (values - mean) ** 2 / n)
    skew, kurtosis = (counts @ ((values - mean) / spread) ** k / n for k in (3, 4))
    kept = np.unique(
        np.searchsorted(ranks.cuts, special.ndtr(np.linspace(-2.4, 2.4, 13))).clip(
            max=len(values) - 2
        )
    )
    seen = np.diff(np.concatenate([[0], ranks.cuts[kept], [1]]))
    ends = np.concatenate([[-np.inf], (ranks.edges[kept] - mean) / spread, [np.inf]])
    gain = (
        2 * n * seen @ (np.log(seen) - log_chance(ends[:-1], ends[1:]))
        - len(seen)
        - 2 * penalty(weights)
    )
    finding = f"{name} has {'heavier' if kurtosis > 3 else 'lighter'} tails than a normal variable"
    if len(values) <= _FEW:
        gain, finding = max(gain, 1.0), f"{name} takes only {len(values)} values"
    elif counts.max() > max(_HEAP * n, 2 * np.sort(counts)[-2]):
        finding = f"{name} is {values[counts.argmax()]:g} in {counts.max() / n:.0%} of the rows"
    elif abs(skew) > 0.4:
        finding = f"{name} is skewed"
    return Cause(gain, finding, FREED if mapped else _FREE, (column.name,))


def _of_term(name: str, term: Term, gain: float, remedy: str = "") -> Iterator[Cause]:
    if term.kind in FAMILIES:
        finding = f"{name!r} follows a {FAMILIES[term.kind].title} regression"
        yield Cause(gain, finding, f"Use family={term.kind!r}.", (name,))
    elif term.kind in _TERMS:
        words, usual = _TERMS[term.kind]
        finding = words.format(repr(name), *map(repr, term.columns), "the other columns")
        yield Cause(gain, finding, remedy or usual, (name, *term.columns))


def _curves(rival: Rival) -> Iterator[tuple[Term, float]]:
    """What the response's regression would lose in BIC, were it straight in each column."""
    model = rival.response
    for columns, first in {t.columns: t for t in model.terms if t.kind in _CURVED}.items():
        kept = [t for t in model.terms if t.columns != columns or t.kind not in _CURVED]
        lacks = not any(t.columns == columns and t.kind == "linear" for t in kept)
        lines = [t for t in rival.straight if lacks and t.columns == columns]
        straight = maximised(model.on([*kept, *lines]))
        yield first, model.bic - straight.bic - len(lines) * penalty(model.weights)


def causes_of(table: RankedTable, rival: Rival, model: Specification) -> list[Cause]:
    """What one population needs that a group of the mixture lacks, the most important first."""
    found = [_margin(own, table.weights, own.position in model.mapped) for own in table.numeric]
    for term, gain in (*rival.response.gains, *_curves(rival)):
        if not (term.kind == "floor" and model.zero_inflated):
            found += _of_term(table.response.name, term, gain)
    for column in (column for column in table.columns if column.clustered):
        name, models, counts = column.name, rival.covariates[column.name], column.ranks.counts
        for term, gain in models[0].gains:
            found += _of_term(name, term, gain, _APART if term.columns else "Use tails='t'.")
        others = [term.columns[0] for m in models for term in m.terms if term.kind == "category"]
        if others:
            gain = sum(m.bic for m in models) - 2 * counts @ np.log(counts / counts.sum())
            found.append(
                Cause(gain, f"{name!r} depends on {others[0]!r}", _APART, (name, others[0]))
            )
    found = [cause for cause in found if not (model.heavy and "tails='t'" in cause.remedy)]
    unique = {cause.finding: cause for cause in sorted(found) if cause.gain > 0}
    return sorted(unique.values(), reverse=True)


def _entropy(codes: Array, shares: Array) -> float:
    """Of the group, given the code."""
    table = np.array([np.bincount(codes, own) for own in shares.T])
    return float(special.entr(table).sum() - special.entr(table.sum(0)).sum())


def carriers(table: RankedTable, memberships: Array) -> tuple[dict[str, float], list[str]]:
    """The share of the groups' entropy that each column removes, and the columns they repeat."""
    shares, codes = memberships * table.weights[:, None], {}
    for name, ranks, *_ in (*table.columns, table.response):
        bins = np.append((ranks.middles * _BINS).astype(int), _BINS)[ranks.codes]
        codes[name] = ranks.codes + 1 if len(ranks.values) <= _FEW else bins
    joint = np.zeros(len(shares), int)
    whole = _entropy(joint, shares) + 1e-12
    told = {name: max(1 - _entropy(own, shares) / whole, 0) for name, own in codes.items()}
    told = dict(sorted(told.items(), key=lambda pair: -pair[1]))
    discrete = {
        c.name: c.ranks.codes + 1
        for c in table.columns
        if c.is_category or len(c.ranks.values) <= _FEW
    }
    repeated: list[str] = []
    for name in (name for name in told if name in discrete):  # several may be one set of dummies
        joint = np.unique(joint * len(joint) + discrete[name], return_inverse=True)[1]
        repeated.append(name)
        if joint.max() >= max(2 * shares.shape[1], len(np.unique(discrete[name]))):
            break
        if _entropy(joint, shares) < 0.1 * whole:
            return told, repeated
    return told, []


def regressions_differ(theta: Mixture, table: RankedTable, memberships: Array) -> bool:
    """Whether a regression for each group beats one for all, by Chow's test at 0.1%."""
    family, weights = theta.response, table.weights * (table.response.ranks.codes >= 0)
    y, p, regressed = table.response.filled, table.rows.X.shape[1], theta.specification.regressed
    y = family.on_link_scale(y, np.average(y, weights=weights))
    X = [np.ones(len(y))]
    for column in (c for c in table.columns if regressed[c.position + p * c.is_category]):
        levels = column.filled == column.ranks.values[1:, None] if column.is_category else None
        X += (
            [(column.filled - column.filled.mean()) / column.filled.std()]
            if levels is None
            else list(levels)
        )

    def fitted(shares: Array) -> tuple[float, int]:
        design, target = (np.array(X) * np.sqrt(shares)).T, y * np.sqrt(shares)
        slopes, _, rank, _ = np.linalg.lstsq(design, target, 1e-4)
        return float(((target - design @ slopes) ** 2).sum()), int(rank)

    (pooled, k), (own, ranks) = (
        fitted(weights),
        np.sum([fitted(weights * m) for m in memberships.T], 0),
    )
    left, more = weights.sum() - ranks, ranks - k
    return bool(
        min(left, more) > 0
        and special.fdtrc(more, left, (pooled / (own + 1e-300) - 1) * left / more) < 1e-3
    )
