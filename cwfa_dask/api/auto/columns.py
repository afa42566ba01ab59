"""Sorting a table's columns into measurements, categories, and those that are no covariates."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cwfa_dask.api.auto.record import Choice
from cwfa_dask.data import kinds
from cwfa_dask.data.categories import has_too_many_levels, holds_names, in_order, level_weights
from cwfa_dask.data.dummies import WORDS, as_flags, find_sets, members
from cwfa_dask.data.encoder import Columns, draft
from cwfa_dask.data.inputs import as_floats, is_numeric
from cwfa_dask.data.quantities import number_format, quantities
from cwfa_dask.model.families import DEFAULT_FAMILY
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing, quoted

_BATTERY = 5  # columns on one short scale that make it a scale of ratings, not a code
_MAX_LEVELS = 30  # each costs every group two parameters, and time grows with their square
_IDENTIFIER = "an identifier"


class Sorted(NamedTuple):
    left_out: dict[str, str]  # with the reasons
    choices: dict[str, Choice]


def _levels(name: str, series: pd.Series, weights: Array) -> Counter[Any] | None:
    """The weight of each value, or None if they are lists or the like."""
    try:
        return level_weights(name, series, weights)
    except InputError:
        return None


def _is_quantity(series: pd.Series, weights: Array, fewest: int) -> bool:
    """Whether it is text, with so many values or more, that `numeric` should turn into numbers."""
    if series.dtype.kind != "O" or is_numeric(series):
        return False
    values = list(_levels("", series, weights) or ())
    try:
        unit = number_format("", values).unit
    except InputError:
        return False
    found = [bool(parts and parts.unit == unit) for parts in quantities(values).values()]
    # Among 5, 6, 6a and 7, the letter is no unit.
    return len(found) >= fewest and sum(found) > len(found) / 2


def _fault_of_names(name: str, levels: Counter[Any] | None, rows: int, most: int | None) -> str:
    """`most` is the number of levels to which the column would be pooled."""
    if levels is None:
        return "neither numbers nor names"
    if len(levels) < 2:
        return "constant" if levels else "empty"
    if kinds.are_dates(values := in_order(levels)):
        return "dates or the like"
    if kinds.is_id_name(name) and len(levels) > kinds.FEW_VALUES:
        return _IDENTIFIER
    are_unique, are_many = has_too_many_levels(len(levels), rows), most and len(levels) > most
    if not (are_unique or are_many):
        return ""
    found = quantities(values[:: len(values) // 1000 + 1])
    words = [text for text, parts in found.items() if not parts]
    if 0 < len(words) <= 0.2 * len(found):
        return f"numbers mixed with text, such as {words[0]!r}"
    if not words and len(units := {p.unit: text for text, p in found.items() if p}) > 1:
        return f"numbers in several units, as in {quoted(units.values(), 2)}"
    if are_unique:
        return "an identifier or free text, with a level for nearly every row"
    if most and sum(weight for _, weight in levels.most_common(most - 1)) < levels.total() / 2:
        return f"so many levels that the commonest {most - 1} hold under half of the rows"
    return ""


def _fault_of_numbers(name: str, values: Array, rows: int, share: float) -> str:
    if len(values) < min(kinds.SPARSE, rows / 2):
        return "empty, or nearly"
    if values.min() == values.max():
        return "constant"
    return _IDENTIFIER if kinds.identifier(name, values, share) == "yes" else ""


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
    frame: pd.DataFrame, names: list[str], takes_text: bool, written: list[str]
) -> tuple[list[str], list[str], dict[str, str]]:
    """The columns of numbers, those of names, and the others with their reasons.

    `written` are the columns of text that hold numbers.
    """
    types = dict(zip(frame.columns.tolist(), frame.dtypes, strict=True))
    numeric, text, others = [], [], {}
    for name in names:
        is_text = types[name].kind not in "iuf" and holds_names(frame[name])
        if name in written:
            numeric.append(name)
        elif is_text and takes_text:
            text.append(name)
        elif types[name].kind in "iuf" or is_numeric(frame[name]):
            numeric.append(name)
        else:
            others[name] = "text that categorical does not name" if is_text else "dates or the like"
    return numeric, text, others


def sort_columns(table: Columns, weights: Array, given: Mapping[str, Any]) -> Sorted:
    """`given` has the caller's options, checked. A column that they name is what they say."""
    frame, covariates, roles = table[:3]
    categorical, used = given.get("categorical", True), weights > 0
    asked = set(categorical) if isinstance(categorical, tuple) else set()
    asked.update(column for name in list(asked) for column in members(name, covariates))
    wanted = {name for option in ("cluster_on", "regress_on") for name in given.get(option) or ()}
    wanted.update(shared if isinstance(shared := given.get("shared_slopes"), tuple) else ())
    others, rows = [name for name in covariates if name not in asked], int(used.sum())
    if "numeric" in given:
        written = [name for name in others if name in (given["numeric"] or ())]
    else:
        kept = set(frame.select_dtypes(exclude="number")).intersection(others)
        written = [n for n in kept if _is_quantity(frame[n], weights, kinds.FEW_VALUES + 1)]
    numeric, text, faults = _by_type(frame, others, categorical is True, written)
    recipe = draft(table._replace(covariates=numeric), None, written, DEFAULT_FAMILY)
    columns = dict(zip(numeric, recipe.numeric_columns(frame, ""), strict=True))
    numbers = {name: column[used & np.isfinite(column)] for name, column in columns.items()}
    coded = [n for n in numeric if n not in written and kinds.is_code(n, numbers[n])]
    numbers = {name: values for name, values in numbers.items() if name not in coded}
    levels = {name: _levels(name, frame[name], weights) for name in (*text, *coded)}
    most = None if "max_levels" in given else _MAX_LEVELS
    for name, own in levels.items():
        faults[name] = _fault_of_names(name, own, int(frame[name][used].count()), most)
    if "categorical" in given:
        faults |= dict.fromkeys(coded, "a code that categorical does not name")
    faults |= {n: _fault_of_numbers(n, values, rows, table.share) for n, values in numbers.items()}
    if all(map(faults.get, covariates)):  # a lone counter is a time or a dose
        faults |= {n: "" for n in numeric if faults[n] == _IDENTIFIER and not kinds.is_id_name(n)}
    faults |= _doubles(frame, columns, text, roles)
    left_out = {
        name: faults[name] for name in covariates if faults.get(name) and name not in wanted
    }
    if left_out and len(left_out) == len(covariates):
        reasons = listing(f"{name!r} ({why})" for name, why in left_out.items())
        raise InputError(f"No covariate is left of {reasons}. Give X other columns.")

    text, coded, written = ([n for n in own if n not in left_out] for own in (text, coded, written))
    plain = {n: v for n, v in numbers.items() if not (n in left_out or n in written)}
    flags = {n: columns[n][used] for n in plain}
    flags |= {
        n: as_flags(n, frame[n])[used] for n in text if set(map(str, levels[n] or ())) <= set(WORDS)
    }
    has_roles = wanted or () in (given.get("cluster_on"), given.get("regress_on"))
    sets = (
        {} if has_roles else find_sets(flags, [name for name in covariates if name not in left_out])
    )
    joined = {column for own in sets.values() for column in own}
    text = [name for name in text if name not in joined]
    few = _codes({n: v for n, v in plain.items() if n not in joined}, rows)
    found = [
        (text, "there is text"),
        (coded, "there are codes"),
        (few, f"there are at most {kinds.FEW_VALUES} values"),
    ]
    found.append((list(sets), "a set of dummies"))
    reasons = "; ".join(f"{what} in {quoted(names)}" for names, what in found if names)
    choices = {
        "categorical": Choice(
            [*text, *coded, *few, *sets], reasons or "every column is a measurement"
        )
    }
    if _is_quantity(roles["y"], weights, 3):
        written.append(table.without(left_out).response)
    if written:
        choices["numeric"] = Choice(written, "numbers written as text, whose units are dropped")
    sizes = {name: len(levels[name] or ()) for name in text + coded}
    if any(size > _MAX_LEVELS for size in sizes.values()):
        sizes |= {n: frame[n][used].nunique() for n in covariates if n in asked}
        pooled = quoted(name for name, size in sizes.items() if size > _MAX_LEVELS)
        choices["max_levels"] = Choice(_MAX_LEVELS, f"the rarest levels of {pooled} are pooled")
    return Sorted(left_out, choices)
