"""Which family the response follows: its values narrow the choice, and pilot fits make it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cwfa_dask.api.auto.pilots import EVIDENCE
from cwfa_dask.api.auto.record import Choice
from cwfa_dask.data.categories import coded
from cwfa_dask.data.observations import Observations
from cwfa_dask.model.families import FAMILIES
from cwfa_dask.support.arrays import Array

_SPIKE = 0.02  # a value in this share of the rows is the end of a scale, or a mass at zero
_FEW = 3  # with a median up to this, a normal density says nothing about whole numbers
_LARGE = 1000  # beyond this median, overdispersed counts cannot be told from amounts

Candidate = tuple[str, bool]  # the options family and zero_inflated
_PLAIN: Candidate = "gaussian", False


def two_valued(response: pd.Series, used: Array) -> Choice | None:
    two = len(coded("y", response, used)[1]) == 2
    return Choice("binomial", "the response has two values") if two else None


def _logged(y: Array) -> list[Candidate]:
    """The families with the log link that can give these values, the simplest first."""
    zeros = bool((y == 0).any())
    if (y % 1).any():
        return [("gamma", zeros)]
    counts = [
        (name, extra) for extra in {False, zeros} for name in ("poisson", "negative_binomial")
    ]
    return [("poisson", False), ("gamma", zeros)] if np.median(y[y > 0]) > _LARGE else counts


def _candidates(data: Observations, needs_log: bool) -> tuple[list[Candidate], str]:
    """And the reason, if there is only one."""
    y = data.columns[-1]
    y = y[(data.weights > 0) & ~np.isnan(y)]
    if not len(y) or y.min() < 0 or y.min() == y.max():
        return [_PLAIN], "the response is a measurement"
    if needs_log:
        return _logged(y), "the response is an amount"
    spike, whole, zeros = max(2, _SPIKE * len(y)), not (y % 1).any(), np.count_nonzero(y == 0)
    on_scale = sum(np.fmin.reduce(x) == 0 and np.fmax.reduce(x) == y.max() for x in data.columns)
    if np.count_nonzero(y == y.max()) > spike or (whole and on_scale > 2):
        return [_PLAIN], "the response is on a scale with an upper end"
    if zeros and not whole:  # a density and a mass at zero cannot be compared
        if zeros > spike:
            return _logged(y), f"the response is an amount, and 0 in {zeros:,} rows"
        return [_PLAIN], "the response is a measurement"
    scaled = y / y.max()
    skewness = np.mean(((scaled - scaled.mean()) / scaled.std()) ** 3)
    if zeros <= spike and skewness <= (0 if zeros else 2 * np.sqrt(6 / len(y))):
        return [_PLAIN], "the response lacks the upward skew of counts and amounts"
    if whole and scaled.var() * y.max() < 0.8 * scaled.mean():
        return [_PLAIN], "the response is whole, but varies less than a count does"
    only_counts = zeros > spike or (zeros and np.median(y) <= _FEW)
    return [_PLAIN] * (not only_counts) + _logged(y), ""


def _in_words(candidate: Candidate) -> str:
    return "zero-inflated " * candidate[1] + FAMILIES[candidate[0]].title


def choose_family(
    data: Observations, given: Mapping[str, Any], bic: Callable[..., float]
) -> dict[str, Choice]:
    """`family` and `zero_inflated`, as far as `given` lacks them. `bic` runs a pilot."""
    name, extra = given.get("family"), given.get("zero_inflated")
    if name is None:
        found, reason = _candidates(data, data.exposure is not None or bool(extra))
        if extra is not None:
            possible = [own for own, inflated in found if extra or not inflated]
            found = [(own, extra) for own in dict.fromkeys(possible)] or [_PLAIN]
    else:
        family, zeros = FAMILIES[name], (data.columns[-1][data.weights > 0] == 0).any()
        if extra is not None or family.link != "log" or not zeros:
            return {}
        found, reason = [(name, False)] * (not family.continuous) + [(name, True)], "y has zeros"
    best = found[0]
    if len(found) > 1:
        bics = {own: bic(family=own[0], zero_inflated=own[1]) for own in found}
        best = max(found, key=lambda own: bics[own] + EVIDENCE * (own == _PLAIN))
        rival = max((own for own in found if own != best), key=bics.__getitem__)
        if not np.isfinite(bics[rival]):
            reason = f"no {_in_words(rival)} pilot fit was usable"
        elif (lead := bics[best] - bics[rival]) >= 1:
            reason = f"pilot fits gain {lead:,.0f} in BIC over {_in_words(rival)} ones"
        else:
            reason = f"{_in_words(rival)} pilot fits are not clearly better"
    choices = {"family": Choice(best[0], reason)}
    return choices | ({"zero_inflated": Choice(True, reason)} if best[1] else {})
