"""The plain sentences with which the report opens."""

from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import special

from cwfa_dask.cube import salience
from cwfa_dask.cube.consensus.answer import Consensus
from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.inference.outside import relate
from cwfa_dask.cube.schema import sample_size
from cwfa_dask.cube.source import rows_of
from cwfa_dask.cube.summary import counted, joined, number
from cwfa_dask.support.errors import InputError

_SURE = 0.8
_TELLING = 0.25  # standard deviations between groups, for each within them
_LEVEL = 0.05  # of all the tests behind one sentence together, by Bonferroni's bound


def _how_many(answer: Fit | Consensus, fit: Fit, ranking: pd.DataFrame, real: bool) -> str:
    source, criterion = answer._source, ranking.columns[3].upper()
    whose = f"In the best fit by {criterion}" if answer is fit else "In the consensus of all fits"
    units, shares = counted(sample_size(source.about), source.unit), answer.proportion
    sentences = [f"{whose}, the {units} form one group."]
    if answer.G > 1:
        sizes = joined([f"{share:.0%}" for share in shares])
        sentences = [f"{whose}, the {units} fall into {answer.G} groups, with {sizes} of them."]
    if answer.G > 1 and source.has_rows:
        sure = np.average(answer.memberships.max(1) >= _SURE, 0, source.training().unit_shares)
        sentences.append(f"{sure:.0%} belong to their group with a probability of {_SURE} or more.")
    if not real:
        sentences.append("They are described below, but need not be separate populations.")
    elif answer is fit and not (rivals := ranking[ranking.G != fit.G]).empty:
        G, gap = rivals.G.iloc[0], rivals.gap.iloc[0]
        verdict = "too close to call" if gap < 6 else "modest" if gap < 10 else "clear"
        sentences.append(
            f"It leads the best fit with {counted(G, 'group')} by {gap:,.1f}, which is {verdict}."
        )
    return " ".join(sentences)


def _p_of_means(answer: Fit | Consensus, term: int) -> float:
    """That the term's mean is the same in all groups. Without rows, these count as known."""
    source, theta = answer._source, answer._theta
    if not source.has_rows:
        statistic = sample_size(source.about) * salience.separations(theta)[term] ** 2
        return float(special.chdtrc(theta.G - 1, statistic))
    rows, level = rows_of(source.training()), term - theta.specification.p
    column = rows.X[:, term] if level < 0 else None
    for codes, span in zip(rows.codes.T, theta.spans, strict=True):
        if span.start <= level < span.stop:
            column = np.where(codes < 0, np.nan, codes == level - span.start)
    with suppress(InputError):  # some group has no row of its own
        return float(relate(source, answer.memberships, pd.DataFrame({"": column})).p_value.iloc[0])
    return 1.0


def _apart(answer: Fit | Consensus) -> str:
    theta, names = answer._theta, answer._source.covariates + answer._source.level_labels
    sizes, p = salience.separations(theta), theta.specification.p
    means, spreads, phrases = salience.term_means(theta), salience.term_spreads(theta), []
    if not (count := np.isfinite(means[0]).sum()):
        return ""
    for span in theta.spans:  # one level speaks for its category
        own = sizes[p:][span]
        own[np.arange(len(own)) != own.argmax()] = 0
    for j in np.argsort(-sizes, kind="stable")[:3]:
        if sizes[j] >= _TELLING and _p_of_means(answer, j) < _LEVEL / count:
            low, high = (
                f"{number(means[g, j], spreads[j]) if j < p else f'{means[g, j]:.0%}'} "
                f"in group {answer.groups[g]}"
                for g in (means[:, j].argmin(), means[:, j].argmax())
            )
            phrases.append(f"{names[j]!r}, from {low} to {high}")
    if not phrases:
        return "No covariate's mean clearly tells the groups apart."
    return f"The groups' means differ most in {joined(phrases, ';')}."


def _slopes(answer: Fit | Consensus) -> str:
    """The clearest differences between two groups; with one group, the clearest slopes."""
    own, G, theta = answer._regressions, answer.G, answer._theta
    se = own.at_hand(patient=True).se.to_numpy().reshape(G, -1)[:, 1:]
    if np.isnan(se).all():
        return ""
    slopes, (a, b) = np.where(own.fragile, np.nan, own.estimates)[:, 1:], np.triu_indices(G, 1)
    between = np.einsum("ajbj->abj", own.covariance().reshape(G, -1, G, len(own.terms)))[..., 1:]
    variances = between[a, a] + between[b, b] - 2 * between[a, b]
    free = variances > 1e-9 * between[a, a]  # a shared slope has no difference to test
    errors = np.sqrt(np.where(free, variances, np.nan))
    z = (slopes[a] - slopes[b]) / errors if G > 1 else slopes / se
    if not (count := np.isfinite(z).sum()):
        return ""
    z = np.abs(np.nan_to_num(z))
    names = np.array(answer._source.slope_labels)[theta.has_slope].tolist()
    p_values = 2 * special.ndtr(-z.max(0))
    clear = [j for j in np.argsort(-z.max(0))[:3] if p_values[j] < _LEVEL / count]

    def phrase(j: int) -> str:
        if G == 1:
            return f"{names[j]!r} ({number(slopes[0, j], se[0, j])})"
        pair = sorted([a[z[:, j].argmax()], b[z[:, j].argmax()]], key=lambda g: slopes[g, j])
        low, high = (f"{number(slopes[g, j], se[g, j])} in group {answer.groups[g]}" for g in pair)
        return f"{names[j]!r}, from {low} to {high}"

    if not clear:
        found = f"no slope differs clearly {'from zero' if G == 1 else 'between the groups'}"
    elif G == 1:
        found = f"the clearest slopes are those of {joined([*map(phrase, clear)])}"
    else:
        found = f"the slopes differ for {joined([*map(phrase, clear)], ';')}"
    return f"In the regression of {answer._source.predictor}, {found}."


def findings(answer: Fit | Consensus, fit: Fit, ranking: pd.DataFrame, real: bool) -> list[str]:
    """Only differences that a test supports, and none unless the groups may be `real`."""
    differences = [_apart(answer) if answer.G > 1 else "", _slopes(answer)] if real else []
    return [_how_many(answer, fit, ranking, real), *filter(None, differences)]
