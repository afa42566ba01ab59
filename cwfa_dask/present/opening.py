"""The plain sentences with which the report opens."""

import numpy as np
import pandas as pd
import xarray as xr

from cwfa_dask.cube import salience
from cwfa_dask.cube.consensus.answer import Consensus
from cwfa_dask.cube.consensus.misfit import misfit
from cwfa_dask.cube.consensus.panel import panel_of
from cwfa_dask.cube.consensus.wording import counted
from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.group_tables import predictor_name
from cwfa_dask.present.tables import slope_ends
from cwfa_dask.support.arrays import Array

_SURE = 0.8
_TELLING = 0.25  # standard deviations between groups, for each within them


def _joined(phrases: list[str], mark: str = ",") -> str:
    *others, last = phrases
    return f"{f'{mark} '.join(others)}{mark * (mark != ',')} and {last}" if others else last


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.3g}"


def _range(groups: Array, values: Array, is_share: bool = False) -> str:
    low, high = (
        f"{f'{values[g]:.0%}' if is_share else _figure(values[g])} in group {groups[g]}"
        for g in (values.argmin(), values.argmax())
    )
    return f"from {low} to {high}"


def _largest(sizes: Array, most: int) -> Array:
    return np.argsort(-sizes, kind="stable")[:most]


def _how_many(answer: Fit | Consensus, fit: Fit, ranking: pd.DataFrame) -> str:
    source, criterion = answer._source, ranking.columns[3].upper()
    n, shares = source.about["n"], answer._theta.proportion
    sentences = [f"The {n:,.0f} rows form one group."]
    if answer.G > 1:
        sizes = _joined([f"{n * share:,.0f}" for share in shares])
        sentences = [f"The {n:,.0f} rows fall into {answer.G} groups, of about {sizes} rows."]
    if answer.G > 1 and source.has_rows:
        weights = source.training().weights
        sure = weights @ (answer.memberships.max(1) >= _SURE) / weights.sum()
        sentences.append(f"{sure:.0%} of the rows have a certainty of at least {_SURE}.")
    if isinstance(answer, Consensus):
        sentences.append(
            f"This is the consensus; the best single fit has {counted(fit.G, 'group')}."
        )
    elif not (rivals := ranking[ranking.G != fit.G]).empty:
        G, gap = rivals.G.iloc[0], rivals.gap.iloc[0]
        verdict = "too close to call" if gap < 6 else "modest" if gap < 10 else "clear"
        sentences.append(
            f"This fit leads the best fit with {counted(G, 'group')} by {gap:,.1f} in {criterion}, "
            f"which is {verdict}."
        )
    return " ".join(sentences)


def _apart(answer: Fit | Consensus) -> str:
    theta, names = answer._theta, answer._source.covariates + answer._source.level_labels
    sizes, p = salience.separations(theta), theta.mu.shape[1]
    for span in theta.spans:  # one level speaks for its category
        own = sizes[p:][span]
        own[np.arange(len(own)) != own.argmax()] = 0
    means = salience.term_means(theta)
    phrases = [
        f"{names[j]}, {_range(answer.groups, means[:, j], j >= p)}"
        for j in _largest(sizes, 3)
        if sizes[j] >= _TELLING
    ]
    if not phrases:
        return "No covariate's mean tells the groups apart: they differ in spread or regression."
    return f"The groups differ most in {_joined(phrases, ';')}."


def _slopes(answer: Fit | Consensus, intervals: xr.Dataset | None) -> str:
    theta, names = answer._theta, answer._source.slope_labels
    slopes, start = (
        salience.term_slopes(theta),
        f"In the regression of {predictor_name(answer._source)}",
    )
    if theta.G == 1:
        terms = _largest(salience.effects(theta), min(3, theta.n_slopes))
        phrases = [f"{names[j]} (slope {_figure(slopes[0, j])})" for j in terms]
        return f"{start}, the largest effects are of {_joined(phrases)}." if phrases else ""
    sizes, caveat = salience.slope_differences(theta), "Chance may explain this: --bootstrap tells."
    if not isinstance(answer, Fit):
        caveat = "Chance may explain this."
    elif intervals is not None:
        low, high = slope_ends(intervals)
        sizes, caveat = sizes * (low.max(0) > high.min(0)), "Those intervals do not overlap."
        if not sizes.any():
            return f"{start}, no slope differs clearly: the groups' intervals all overlap."
    phrases = [
        f"{names[j]}, {_range(answer.groups, slopes[:, j])}" for j in _largest(sizes, 2) if sizes[j]
    ]
    return (
        f"{start}, the slopes differ most for {_joined(phrases, ';')}. {caveat}" if phrases else ""
    )


def _doubts(answer: Fit | Consensus, fit: Fit, tails: pd.DataFrame | None) -> list[str]:
    doubts = list(answer.warnings)
    if tails is None:
        return doubts
    if misfit(fit._theta, panel_of(fit._source, fit._theta)) > 1:
        doubts.append(
            "The best fit's groups do not have the shape that its model says, so some of them may "
            "only make up for skewed or discrete columns."
            + " See what all cells say together, with --consensus."
            * (answer is fit)
        )
    # So far out that only one sound table in twenty has such a row.
    if wild := int((tails.min(axis=1) < 0.05 / tails.count().sum()).sum()):
        doubts.append(f"Check the oddest rows, below: chance does not explain {wild:,} of them.")
    return doubts


def opening(
    answer: Fit | Consensus,
    fit: Fit,
    ranking: pd.DataFrame,
    tails: pd.DataFrame | None,
    intervals: xr.Dataset | None,
) -> tuple[list[str], list[str]]:
    """What was found, and what to distrust. `tails` and `intervals` are the best fit's."""
    same = isinstance(answer, Consensus) and answer._defers and ranking.columns[3] == "bic"
    findings = [
        _how_many(answer, fit, ranking),
        answer.G > 1 and _apart(answer),
        _slopes(fit if same else answer, intervals),
    ]
    return [text for text in findings if text], _doubts(answer, fit, tails)
