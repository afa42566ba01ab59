"""The rows that a search works on: converted, and with their classes coded."""

import hashlib
import json
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cwfa_dask.data.categories import (
    UNKNOWN,
    Category,
    as_category,
    coded,
    gaps_in,
    holds_names,
)
from cwfa_dask.data.gaps import find_gaps, unusable_rows, where
from cwfa_dask.data.inputs import (
    as_floats,
    as_frame,
    float_columns,
    is_indexed,
    is_named,
    per_row,
    unused_name,
)
from cwfa_dask.data.response import check_counts, response_values, two_outcomes
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import quoted

READING = "cwfa_reading"  # in a frame's attrs: how the file that it came from was read
_TEXT_REMEDY = (
    "If it is a category, name it in categorical=, or pass categorical=True for all such columns "
    "(--categorical). Otherwise correct those values, or leave it out."
)


@dataclass(frozen=True)
class Observations:
    """A row of positive weight has gaps only with missing="model", and never nothing else."""

    columns: list[Array]  # the numeric covariates, then y; may be views of the caller's data
    names: list[str]  # likewise
    weights: Array  # zero in the rows that are dropped
    labels: Array  # positions in `classes`, or UNKNOWN
    classes: list[Any]
    init: Array | None  # the user's partition, coded from 0
    n_dropped: int
    categories: tuple[Category, ...] = ()
    outcomes: tuple[Any, ...] = ()  # what 0 and 1 in a binomial response stand for
    named: bool = False  # whether the covariates' names are the caller's own
    index: pd.Index | None = None  # what messages call the rows
    roles: dict[str, pd.Series] = field(default_factory=dict)  # y, labels and so on, as given
    recipe: dict[str, Any] = field(default_factory=dict)

    @property
    def p(self) -> int:
        return len(self.columns) - 1

    @property
    def codes(self) -> Array:
        """The categories' codes side by side, (n, C)."""
        codes = [category.codes for category in self.categories]
        return np.stack(codes, 1) if codes else np.empty((len(self.weights), 0), np.int32)

    def digests(self) -> dict[str, str]:
        """A hash of each part, by the name under which the user knows it."""

        def digest(*arrays: Array, meaning: Any = None) -> str:
            text = json.dumps(meaning, default=str) if meaning else ""
            state = hashlib.blake2b(text.encode(), digest_size=8)
            for array in map(np.ascontiguousarray, arrays):
                gaps = np.isnan(array)  # which have many bit patterns
                state.update((np.where(gaps, np.inf, array) if gaps.any() else array).data)
            return state.hexdigest()

        levels = [(category.name, category.levels) for category in self.categories]
        return {
            "X": digest(*self.columns[:-1], *self.codes.T, meaning=levels),
            "y": digest(self.columns[-1], meaning=self.outcomes),
            "sample_weight": digest(self.weights),
            "labels": digest(self.labels),
            "init": "" if self.init is None else digest(self.init),
        }


def _classes(labels: pd.Series, used: Array) -> tuple[Array, list[Any]]:
    # A NumPy array of names holds its -1 as text.
    return coded("labels", labels.astype(object).mask(labels.isin([-1, "-1"]) | ~used), used)


def _partition(init: pd.Series, used: Array) -> Array:
    codes, _ = coded("init", init.astype(object).where(used), used, blanks=True)
    if (codes[used] == UNKNOWN).any():
        raise InputError("init has missing values. Give every row a group, or use labels instead.")
    return codes


def _weights(
    series: pd.Series | None, dropped: Array, index: pd.Index, missing: str
) -> tuple[Array, Array]:
    """The weights, and the dropped rows with those that have no weight."""
    if series is None:
        return 1.0 - dropped, dropped
    weights = np.where(dropped, 0.0, as_floats("sample_weight", series))
    if (absent := np.isnan(weights)).any() and missing != "drop":
        raise InputError(
            f"sample_weight is missing in {where(absent, index)}. Give those rows a weight, which "
            "may be 0, or drop them with missing='drop' (--missing drop)."
        )
    weights[absent] = 0.0
    if (unsuitable := np.isinf(weights) | (weights < 0)).any():
        raise InputError(
            f"sample_weight must be finite and not negative in every row, but is "
            f"{weights[unsuitable][0]:g} in {where(unsuitable, index)}."
        )
    if not weights.any():
        raise InputError("sample_weight is zero in every row. Give some rows a positive weight.")
    return weights, dropped | absent


def _categorical(frame: pd.DataFrame, covariates: list[str], choice: Any) -> set[str]:
    if choice is True:
        types = dict(zip(frame.columns.tolist(), frame.dtypes, strict=True))
        return {n for n in covariates if types[n].kind not in "iuf" and holds_names(frame[n])}
    if strangers := sorted(set(choice or ()) - set(covariates)):
        raise InputError(
            f"categorical names {quoted(strangers)}, but the covariates are "
            f"{quoted(covariates, 12)}. Name only those."
        )
    return set(choice or ())


def split_roles(X: Any, **given: Any) -> tuple[pd.DataFrame, list[str], dict[str, pd.Series]]:
    """X as a frame, its covariates, and the column of each role that is given, such as `y`."""
    frame, y = as_frame(X), given["y"]
    if y is None:
        raise InputError("y is None. Pass the response's values, or its name if X is a DataFrame.")
    if is_named(X) and np.isscalar(y) and str(y) in frame.columns:
        given["y"] = str(y)
    series = {k: per_row(k, v, frame, is_indexed(X)) for k, v in given.items() if v is not None}
    taken = {value for value in given.values() if isinstance(value, str)}
    covariates = [name for name in frame.columns.tolist() if name not in taken]
    if not covariates:
        raise InputError("X has no covariates. Give at least one column beside the response.")
    if not len(frame):
        raise InputError("X has no rows.")
    return frame, covariates, series


def observe(
    X: Any,
    y: Any,
    labels: Any,
    sample_weight: Any,
    init: Any,
    missing: str,
    categorical: tuple[str, ...] | bool | None = None,
    family: str = "gaussian",
    left_out: Container[str] = (),
) -> Observations:
    frame, covariates, series = split_roles(
        X, y=y, labels=labels, sample_weight=sample_weight, init=init
    )
    covariates = [name for name in covariates if name not in left_out]
    index, chosen = frame.index, _categorical(frame, covariates, categorical)
    response = unused_name("y" if series["y"].name is None else str(series["y"].name), covariates)
    names = [*(name for name in covariates if name not in chosen), response]
    columns = float_columns(frame, names[:-1], _TEXT_REMEDY)
    columns.append(response_values(response, series["y"], family))

    gaps = find_gaps(names, columns, index)
    for name in covariates:
        if name in chosen and (flags := gaps_in(name, frame[name])).any():
            gaps[name] = flags
    dropped = unusable_rows(gaps, len(covariates) + 1, index, missing)
    weights, dropped = _weights(series.get("sample_weight"), dropped, index, missing)
    used = weights > 0

    outcomes: tuple[Any, ...] = ()
    if family == "binomial":
        columns[-1], outcomes = two_outcomes(response, series["y"], used)
    elif family == "poisson":
        check_counts(response, np.where(used, columns[-1], 0), index)
    classes: list[Any]
    codes, classes = np.full(len(frame), UNKNOWN, np.int32), []
    if labels is not None:
        codes, classes = _classes(series["labels"], used)
    return Observations(
        columns,
        names,
        weights,
        codes,
        classes,
        None if init is None else _partition(series["init"], used),
        int(dropped.sum()),
        tuple(as_category(n, frame[n], used, j) for j, n in enumerate(covariates) if n in chosen),
        outcomes,
        is_named(X),
        index,
        series,
        {"reading": reading} if (reading := getattr(X, "attrs", {}).get(READING)) else {},
    )
