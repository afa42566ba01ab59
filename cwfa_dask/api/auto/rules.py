"""The choices that a look at the data settles. A rule gives None where only a fit can tell."""

import numpy as np
import pandas as pd

from cwfa_dask.api.auto.record import Choice
from cwfa_dask.data import kinds
from cwfa_dask.data.categories import coded
from cwfa_dask.data.extremes import find_extremes
from cwfa_dask.data.observations import Observations
from cwfa_dask.model.options import STORED
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.messages import quoted

_ROWS_PER_COEFFICIENT = 25  # five for each of five groups
_TIED = 0.2  # a value in this share of the rows can fill a group
_NEARLY_COLLINEAR = 1e-4  # the least eigenvalue of the correlations
_ALIKE, _UNLIKE = 2, 30  # ratios of the largest spread to the smallest
_CEILING = 0.02  # a top value in this share of the rows is the end of a scale
_NO_COUNTS = {"age", "ages", "score", "rating", "grade", "rank", "likert", "percent", "pct"}
_SAMPLE = 5000
_MANY_COVARIATES = 25  # real ones then nearly always bear another factor


def _sample(data: Observations) -> Array:
    """The numeric covariates of some used rows, (p, rows)."""
    rows = np.flatnonzero(data.weights > 0)
    rows = rows[:: len(rows) // max(_SAMPLE, 4 * data.p) + 1]
    return np.array([column[rows] for column in data.columns[:-1]]).reshape(data.p, len(rows))


def has_two_values(response: pd.Series, used: Array) -> bool:
    return len(coded("y", response, used)[1]) == 2


def family(data: Observations) -> Choice | None:
    """For a response that has more than two values. A count starts at 0, and has no ceiling."""
    y = data.columns[-1]
    y = y[(data.weights > 0) & ~np.isnan(y)]
    if not len(y) or (y % 1).any() or y.min() < 0:
        return Choice("gaussian", "the response is a measurement")
    mean, at_top = y.mean(), np.count_nonzero(y == y.max())
    on_scale = sum(np.fmin.reduce(x) == 0 and np.fmax.reduce(x) == y.max() for x in data.columns)
    doubts = {
        "its name says that it is no count": _NO_COUNTS & set(kinds.words_of(data.names[-1])),
        "never 0, so hardly a count": y.min() > 0,
        "on a scale with an upper end": at_top > max(2, _CEILING * len(y)) or on_scale > 2,
        "not spread as a count is": ((y - mean) ** 3).mean() <= 0 or y.var() < 0.8 * mean,
    }
    for doubt, applies in doubts.items():
        if applies:
            return Choice("gaussian", f"the response is whole, but {doubt}")
    if np.median(y) <= 3:  # a normal density says nothing about so few values
        return Choice("poisson", "the response counts up from 0, with a long upper tail")
    return None


def missing(data: Observations) -> Choice:
    assert data.census
    if rows := data.census.incomplete + data.census.dropped:
        return Choice("model", f"{rows:,} of {data.census.rows:,} rows have missing values")
    if any(np.isnan(column).any() for column in data.columns):
        return Choice("model", "rows of no weight have missing values")
    return Choice("error", "no value is missing")


def _is_collinear(values: Array) -> bool:
    complete = values[:, ~np.isnan(values).any(0)]
    if len(values) < 2 or complete.shape[1] <= 2 * len(values) + 2:
        return False
    # Far groups and wild rows make all columns look alike, but not the steps between neighbours.
    with np.errstate(all="ignore"):
        steps = np.diff(complete[:, np.argsort(complete[0], kind="stable")])
        sizes = np.abs(steps / complete.std(1, keepdims=True)).max(0)
        correlation = np.nan_to_num(np.corrcoef(steps[:, sizes <= np.quantile(sizes, 0.95)]))
    return bool(np.linalg.eigvalsh(correlation)[0] < _NEARLY_COLLINEAR)


def ridge(data: Observations) -> Choice:
    rows = min(data.weights[~np.isnan(data.columns[-1])].sum(), np.count_nonzero(data.weights))
    width = data.p + sum(len(category.levels) - 1 for category in data.categories)
    if rows < _ROWS_PER_COEFFICIENT * (width + 2):
        return Choice("auto", f"{rows:,.0f} rows are few for {width:,} slope(s) in each group")
    if data.outcomes:
        return Choice("auto", "a group may separate the two outcomes exactly")
    if data.categories:
        return Choice("auto", "a level may be rare in a group")
    values = _sample(data)
    tied = [
        name
        for name, x in zip(data.names, values, strict=False)
        if np.unique(x[~np.isnan(x)], return_counts=True)[1].max(initial=0) > _TIED * len(x)
    ]
    if tied:
        return Choice("auto", f"{quoted(tied, 3)} may be constant in a group")
    if _is_collinear(values):
        return Choice("auto", "the columns are collinear, or nearly")
    return Choice(0, "rows are plenty, and no column is tied or collinear")


def standardize(data: Observations) -> Choice | None:
    if data.p < 2:
        return Choice(False, "there are no two scales to compare")
    with np.errstate(all="ignore"):
        spreads = np.ma.masked_invalid(_sample(data)).std(1)
        ratio = float(np.ma.filled(spreads.max() / spreads.min(), np.inf))
    reason = f"the columns' spreads differ by a factor of {ratio:.3g}"
    if ratio <= _ALIKE:
        return Choice(False, reason.replace("of", "of only"))
    return None if ratio < _UNLIKE else Choice(True, reason)


def tails(data: Observations, family: str) -> Choice | None:
    measured = data.p + (family == "gaussian")
    if not measured:
        return Choice("normal", "no column is a measurement")
    wild = find_extremes(data.names[:measured], data.columns[:measured], data.weights > 0)
    if wild:
        return Choice("t", f"there are extreme values in {quoted(found.name for found in wild)}")
    return None


def groups(data: Observations) -> Choice | None:
    """None if the usual numbers will do."""
    usual, known = STORED["G"].default, len(data.classes)
    start = set() if data.init is None else {int(data.init.max()) + 1}
    if known > usual[-1] - 2:
        numbers = set(range(known, known + 3)) | start
        return Choice(sorted(numbers), f"there are {known} known classes")
    if start - set(usual):
        return Choice(sorted({*usual, *start}), f"init has {max(start)} groups")
    return None


def factors(data: Observations) -> Choice:
    if data.p < 2:
        return Choice([0], "factors need two numeric covariates")
    most = min(STORED["q"].default[-1], data.p - 1)
    return Choice(list(range(most + 1)), "the covariates may also be independent within groups")


def growth(data: Observations) -> Choice:
    if data.p >= _MANY_COVARIATES:
        return Choice(False, f"with {data.p:,} covariates, a growing grid could take many minutes")
    return Choice(True, "the best fit may lie beyond the first grid")
