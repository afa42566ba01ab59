"""The choices that a look at the data settles. A rule gives None where only a fit can tell."""

import numpy as np

from cwfa_dask.api.auto.record import Choice
from cwfa_dask.data.extremes import Extremes
from cwfa_dask.data.observations import Observations
from cwfa_dask.model.options import STORED
from cwfa_dask.model.specification import Specification
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.messages import quoted

_ROWS_PER_COEFFICIENT = 25  # five for each of five groups
_TIED = 0.2  # a value in this share of the rows can fill a group
_NEARLY_COLLINEAR = 1e-4  # the least eigenvalue of the correlations
_ALIKE, _UNLIKE = 2, 30  # ratios of the largest spread to the smallest
_SAMPLE = 5000
_MANY_COVARIATES = 25  # real ones then nearly always bear another factor


def _sample(data: Observations, chosen: Array) -> Array:
    """Some used rows of the numeric covariates that are flagged, (columns, rows)."""
    rows, columns = np.flatnonzero(data.weights > 0), np.flatnonzero(chosen[: data.p])
    rows = rows[:: len(rows) // max(_SAMPLE, 4 * data.p) + 1]
    return np.array([data.columns[j][rows] for j in columns]).reshape(len(columns), len(rows))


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
    # Far groups and outliers make all columns look alike, but not the steps between neighbours.
    with np.errstate(all="ignore"):
        steps = np.diff(complete[:, np.argsort(complete[0], kind="stable")])
        sizes = np.abs(steps / complete.std(1, keepdims=True)).max(0)
        correlation = np.nan_to_num(np.corrcoef(steps[:, sizes <= np.quantile(sizes, 0.95)]))
    return bool(np.linalg.eigvalsh(correlation)[0] < _NEARLY_COLLINEAR)


def ridge(data: Observations, model: Specification) -> Choice:
    rows = min(data.weights[~np.isnan(data.columns[-1])].sum(), np.count_nonzero(data.weights))
    width = model.slopes + model.response.shared_slopes
    if rows < _ROWS_PER_COEFFICIENT * (width + 2):
        return Choice("auto", f"{rows:,.0f} rows are few for {width:,} slope(s) in each group")
    if data.outcomes:
        return Choice("auto", "a group may separate the two outcomes exactly")
    if data.categories:
        return Choice("auto", "a level may be rare in a group")
    values = _sample(data, np.ones(data.p, bool))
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


def standardize(data: Observations, model: Specification) -> Choice | None:
    if model.factor_model.p < 2:
        return Choice(False, "there are no two scales to compare")
    with np.errstate(all="ignore"):
        spreads = np.ma.masked_invalid(_sample(data, model.clustered)).std(1)
        ratio = float(np.ma.filled(spreads.max() / spreads.min(), np.inf))
    reason = f"the columns' spreads differ by a factor of {ratio:.3g}"
    if ratio <= _ALIKE:
        return Choice(False, reason.replace("of", "of only"))
    return None if ratio < _UNLIKE else Choice(True, reason)


def tails(data: Observations, model: Specification, extremes: list[Extremes]) -> Choice | None:
    flags = [*model.clustered[: data.p], model.response.family.linear]
    measured = {name for name, flag in zip(data.names, flags, strict=True) if flag}
    if not measured:
        return Choice("normal", "no column that describes the groups is a measurement")
    if outlying := [found.name for found in extremes if found.name in measured]:
        return Choice("t", f"there are extreme values in {quoted(outlying)}")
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


def factors(p: int) -> Choice:
    if p < 2:
        return Choice([0], "factors need two numeric covariates")
    most = min(STORED["q"].default[-1], p - 1)
    return Choice(list(range(most + 1)), "the covariates may also be independent within groups")


def growth(p: int) -> Choice:
    if p >= _MANY_COVARIATES:
        return Choice(False, f"with {p:,} covariates, a growing grid could take many minutes")
    return Choice(True, "the best fit may lie beyond the first grid")
