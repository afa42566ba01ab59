"""Sorting a table's columns into measurements, categories, and those that are no covariates."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cwfa_dask.api.auto.record import Choice
from cwfa_dask.data import kinds
from cwfa_dask.data.categories import coded, has_too_many_levels, holds_names
from cwfa_dask.data.inputs import as_floats, float_columns, is_numeric
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing, quoted

_BATTERY = 5  # columns on one short scale that make it a scale of ratings, not a code
_IDENTIFIER = "an identifier"


class Sorted(NamedTuple):
    left_out: dict[str, str]  # with the reasons
    categorical: Choice


def _fault_of_names(name: str, series: pd.Series, used: Array) -> str:
    try:
        codes, levels = coded(name, series, used)
    except InputError:
        return "neither numbers nor names"
    if len(levels) < 2:
        return "constant" if levels else "empty"
    numbers = pd.to_numeric(pd.Series([str(level) for level in levels]), errors="coerce")
    if has_too_many_levels(len(levels), int((codes[used] >= 0).sum())):
        if 0.8 <= numbers.notna().mean() < 1:
            return f"numbers mixed with text, such as {levels[numbers.isna().argmax()]!r}"
        return "an identifier or free text, with a level for nearly every row"
    return _IDENTIFIER if kinds.is_id_name(name) and len(levels) > kinds.FEW_VALUES else ""


def _fault_of_numbers(name: str, values: Array, rows: int) -> str:
    if len(values) < min(kinds.SPARSE, rows / 2):
        return "empty, or nearly"
    if values.min() == values.max():
        return "constant"
    return _IDENTIFIER if kinds.identifier(name, values) == "yes" else ""


def _doubles(
    frame: pd.DataFrame, numbers: dict[str, Array], text: list[str], roles: dict[str, Any]
) -> dict[str, str]:
    """The covariates that are also given as the response, the labels and so on.

    That takes equal values, or one name and a transformation such as the logarithm.
    """
    found, names = {}, list(numbers)
    for role, series in roles.items():
        reason, name = (
            "the response itself" if role == "y" else f"given as {role}",
            str(series.name),
        )
        if name in (*text, *names) and series.astype(object).equals(frame[name].astype(object)):
            found[name] = reason
        elif series.dtype.kind in "biuf":
            values = as_floats(role, series)
            for twin in (names[j] for j in kinds.doubles_of(values, list(numbers.values()))):
                if twin == name or np.array_equal(values, numbers[twin], equal_nan=True):
                    found[twin] = reason
    return found


def _codes(numbers: dict[str, Array], n: int) -> list[str]:
    """The numeric columns that are better taken as categories: two values, or a few whole ones."""
    scales = {
        name: tuple(np.unique(values))
        for name, values in numbers.items()
        if kinds.few_values(values)
    }
    # Not every item of a questionnaire shows every rating.
    tops = Counter(scale[-1] for scale in scales.values() if len(scale) > 2)
    codes = [
        name
        for name, scale in scales.items()
        if len(scale) == 2 or (tops[scale[-1]] < _BATTERY and not any(v % 1 for v in scale))
    ]
    # Unlike a factor model, categories do not profit from being many.
    return codes if sum(len(scales[name]) - 1 for name in codes) <= n / 2 else []


def _by_type(
    frame: pd.DataFrame, names: list[str], takes_text: bool
) -> tuple[list[str], list[str], dict[str, str]]:
    """The columns of numbers, those of names, and the others with their reasons."""
    types = dict(zip(frame.columns.tolist(), frame.dtypes, strict=True))
    numeric, text, others = [], [], {}
    for name in names:
        is_text = types[name].kind not in "iuf" and holds_names(frame[name])
        if is_text and takes_text:
            text.append(name)
        elif types[name].kind in "iuf" or is_numeric(frame[name]):
            numeric.append(name)
        else:
            others[name] = "text that categorical does not name" if is_text else "dates or the like"
    return numeric, text, others


def sort_columns(
    frame: pd.DataFrame,
    covariates: list[str],
    roles: dict[str, Any],
    used: Array,
    categorical: tuple[str, ...] | bool | None,
) -> Sorted:
    """The columns that `categorical` names are never left out."""
    asked = set(categorical) if isinstance(categorical, tuple) else set()
    numeric, text, faults = _by_type(
        frame, [name for name in covariates if name not in asked], categorical is True
    )
    rows = int(used.sum())
    columns = dict(zip(numeric, float_columns(frame, numeric, ""), strict=True))
    numbers = {name: column[used & np.isfinite(column)] for name, column in columns.items()}
    faults |= {name: _fault_of_names(name, frame[name], used) for name in text}
    faults |= {name: _fault_of_numbers(name, values, rows) for name, values in numbers.items()}
    if all(map(faults.get, covariates)):  # a lone counter is a time or a dose
        faults |= {n: "" for n in numeric if faults[n] == _IDENTIFIER and not kinds.is_id_name(n)}
    faults |= _doubles(frame, columns, text, roles)
    left_out = {name: faults[name] for name in covariates if faults.get(name)}
    if len(left_out) == len(covariates):
        reasons = listing(f"{name!r} ({why})" for name, why in left_out.items())
        raise InputError(f"No covariate is left of {reasons}. Give X other columns.")

    text = [name for name in text if name not in left_out]
    codes = _codes({n: v for n, v in numbers.items() if n not in left_out}, rows)
    found = [(text, "names"), (codes, f"at most {kinds.FEW_VALUES} values")]
    reasons = "; ".join(f"{what} in {quoted(names)}" for names, what in found if names)
    return Sorted(left_out, Choice(text + codes, reasons or "every column is a measurement"))
