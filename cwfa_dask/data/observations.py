"""The rows that a search works on: converted, and with their classes coded."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cwfa_dask.data.inputs import as_floats, as_frame, per_row
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import quoted

UNKNOWN = -1


@dataclass(frozen=True)
class Observations:
    columns: list[Array]  # the covariates, then y; may be views of the caller's data
    names: list[str]  # likewise
    weights: Array  # zero in the rows that are dropped
    labels: Array  # positions in `classes`, or UNKNOWN
    classes: list[Any]
    init: Array | None  # the user's partition, coded from 0
    n_dropped: int

    @property
    def p(self) -> int:
        return len(self.columns) - 1

    def digests(self) -> dict[str, str]:
        """A hash of each part, by the name under which the user knows it."""

        def digest(*arrays: Array) -> str:
            state = hashlib.blake2b(digest_size=8)
            for array in map(np.ascontiguousarray, arrays):
                gaps = np.isnan(array)  # which have many bit patterns
                state.update((np.where(gaps, np.inf, array) if gaps.any() else array).data)
            return state.hexdigest()

        return {
            "X": digest(*self.columns[:-1]),
            "y": digest(self.columns[-1]),
            "sample_weight": digest(self.weights),
            "labels": digest(self.labels),
            "init": "" if self.init is None else digest(self.init),
        }


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _code(name: str, series: pd.Series) -> tuple[Array, list[Any]]:
    """Codes and sorted distinct values, with UNKNOWN for None and NaN."""
    try:
        codes, found = pd.factorize(series)
    except TypeError as error:
        raise InputError(f"{name} must hold plain values such as names or numbers.") from error
    values = [_plain(value) for value in found]
    try:
        order = sorted(range(len(values)), key=lambda i: values[i])
    except TypeError:
        order = sorted(range(len(values)), key=lambda i: str(values[i]))
    ranks = np.append(np.argsort(order), UNKNOWN).astype(np.int32)
    return ranks[codes], [values[i] for i in order]


def _classes(labels: pd.Series, used: Array) -> tuple[Array, list[Any]]:
    # A NumPy array of names holds its -1 as text.
    return _code("labels", labels.astype(object).mask(labels.isin([-1, "-1"]) | ~used))


def _partition(init: pd.Series, used: Array) -> Array:
    codes, _ = _code("init", init.astype(object).where(used))
    if (codes[used] == UNKNOWN).any():
        raise InputError("init has missing values. Give every row a group, or use labels instead.")
    return codes


def _weights(series: pd.Series, incomplete: Array) -> Array:
    weights = np.where(incomplete, 0.0, as_floats("sample_weight", series))
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("sample_weight must be finite and not negative in every row.")
    if not weights.any():
        raise InputError("sample_weight is zero in every row. Give some rows a positive weight.")
    return weights


def _where(flags: Array, index: pd.Index) -> str:
    places = [_plain(place) for place in index[np.flatnonzero(flags)[:5]]]
    unit = "line" if index.name == "line" else "row"
    count = int(flags.sum())
    more = f" and {count - len(places):,} more" if count > len(places) else ""
    return f"{unit}{'s' if count > 1 else ''} {quoted(places)}{more}"


def incomplete_rows(names: list[str], columns: list[Array], index: pd.Index, missing: str) -> Array:
    """Flag the rows with a missing value, if those may be dropped. Infinities are never fine."""
    incomplete = np.zeros(len(index), bool)
    faults = []
    for name, column in zip(names, columns, strict=True):
        if np.isfinite(column).all():
            continue
        if (infinite := np.isinf(column)).any():
            raise InputError(
                f"Column {name!r} is infinite in {_where(infinite, index)}. "
                "Correct those values, or mark them as missing."
            )
        incomplete |= np.isnan(column)
        faults.append(f"column {name!r}, {_where(np.isnan(column), index)}")
    if faults and missing != "drop":
        more = f"; and {len(faults) - 5} more columns" if len(faults) > 5 else ""
        raise InputError(
            f"Missing values (NaN) in {'; '.join(faults[:5])}{more}. Fill them in, or drop "
            f"those {incomplete.sum():,} of {len(index):,} rows with missing='drop' (--missing "
            "drop)."
        )
    return incomplete


def observe(
    X: Any, y: Any, labels: Any, sample_weight: Any, init: Any, missing: str
) -> Observations:
    frame = as_frame(X)
    indexed = isinstance(X, pd.DataFrame | pd.Series)
    if y is None:
        raise InputError("y is None. Pass the response's values, or its name if X is a DataFrame.")
    if indexed and np.ndim(y) == 0 and str(y) in frame.columns:
        y = str(y)
    given = {"y": y, "labels": labels, "sample_weight": sample_weight, "init": init}
    series = {k: per_row(k, v, frame, indexed) for k, v in given.items() if v is not None}
    taken = {value for value in given.values() if isinstance(value, str)}
    covariates = [name for name in frame.columns if name not in taken]
    if len(covariates) < 2:
        raise InputError(
            f"X has {len(covariates)} covariate(s), and a factor model needs at least two."
        )
    if not len(frame):
        raise InputError("X has no rows.")
    names = [*covariates, "y" if series["y"].name is None else str(series["y"].name)]
    columns = [as_floats(name, frame[name]) for name in covariates]
    columns.append(as_floats(names[-1], series["y"]))

    incomplete = incomplete_rows(names, columns, frame.index, missing)
    if incomplete.all():
        empty = [
            name for name, column in zip(names, columns, strict=True) if np.isnan(column).all()
        ]
        advice = f"Leave out the empty {quoted(empty)}." if empty else "Leave out sparse columns."
        raise InputError(f"Every row has a missing value. {advice}")
    weights = (
        1.0 - incomplete if sample_weight is None else _weights(series["sample_weight"], incomplete)
    )
    classes: list[Any]
    codes, classes = np.full(len(frame), UNKNOWN, np.int32), []
    if labels is not None:
        codes, classes = _classes(series["labels"], weights > 0)
    partition = None if init is None else _partition(series["init"], weights > 0)
    return Observations(columns, names, weights, codes, classes, partition, int(incomplete.sum()))
