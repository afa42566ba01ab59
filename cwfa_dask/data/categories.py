"""Columns of names as codes: categorical covariates, classes and yes-or-no responses."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cwfa_dask.data.classes import decode_class, encode_class
from cwfa_dask.data.inputs import unused_name
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError

UNKNOWN = -1


class Category(NamedTuple):
    """A categorical covariate."""

    name: str
    levels: tuple[Any, ...]  # see `Recipe`
    codes: Array  # int32 positions in `levels`, or UNKNOWN for a missing value
    position: int | None = None  # among all covariates, as the caller ordered them

    def described(self) -> dict[str, Any]:
        """All but the codes, as JSON holds it."""
        levels = [encode_class(level) for level in self.levels]
        return {"name": self.name, "levels": levels, "position": self.position}


def level_labels(descriptions: Sequence[Mapping[str, Any]]) -> list[str]:
    """A distinct label "column=value" for every level, column by column."""
    labels: dict[str, None] = {}
    for category in descriptions:
        for level in category["levels"]:
            labels[unused_name(f"{category['name']}={decode_class(level)}", labels)] = None
    return list(labels)


def plain(value: Any) -> Any:
    """Python's own form of a value, with 2.0 as 2."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def is_blank(value: Any) -> bool:
    return isinstance(value, str | bytes) and not value.strip()


def distinct(name: str, series: pd.Series) -> tuple[Array, list[Any]]:
    """Codes and the values that they stand for, with UNKNOWN for None and NaN."""
    try:
        codes, found = pd.factorize(series)
    except TypeError as error:
        raise InputError(f"{name} must hold plain values such as names or numbers.") from error
    return codes, [plain(value) for value in found]


def in_order(values: Iterable[Any]) -> list[Any]:
    """Sorted, and by their text if they cannot be compared."""
    values = list(values)
    try:
        return sorted(values)
    except TypeError:
        return sorted(values, key=str)


def level_weights(name: str, series: pd.Series, weights: Array) -> Counter[Any]:
    """The total weight of each value that has any. Empty text is no value."""
    codes, values = distinct(name, series)
    totals = np.bincount(codes + 1, weights, len(values) + 1)[1:].tolist()
    return Counter({v: w for v, w in zip(values, totals, strict=True) if w and not is_blank(v)})


def coded(
    name: str, series: pd.Series, used: Array, blanks: bool = False
) -> tuple[Array, list[Any]]:
    """Codes, and the sorted values of the used rows. All else is UNKNOWN.

    So is empty text, unless `blanks` makes it a value.
    """
    codes, values = distinct(name, series)
    seen = {values[i]: i for i in np.unique(codes[used & (codes >= 0)])}
    levels = in_order(value for value in seen if blanks or not is_blank(value))
    ranks = np.full(len(values) + 1, UNKNOWN, np.int32)
    ranks[[seen[level] for level in levels]] = np.arange(len(levels))
    return ranks[codes], levels


def missing_in(name: str, series: pd.Series) -> Array:
    """Flag the rows of a column of names that hold none."""
    codes, values = distinct(f"Column {name!r}", series)
    return np.array([*map(is_blank, values), True])[codes]


def _spelling(value: Any) -> str:
    """What is left of a value when a file has held it: 2, 2.0 and "2" are one, as are the Trues."""
    text = str(value).strip()
    try:
        return str(plain(float(text))) if "." in text else str(int(text))
    except ValueError:
        return text.lower() if text.lower() in ("true", "false") else text


def recoded(
    name: str, series: pd.Series, levels: Sequence[Any], other: int = UNKNOWN
) -> tuple[Array, list[Any]]:
    """Codes among known levels, and the values that are none of them. Those get `other`."""
    codes, values = distinct(f"Column {name!r}", series)
    exact = {level: code for code, level in enumerate(levels)}
    spelt = {_spelling(level): code for code, level in enumerate(levels)}
    found = [exact[v] if v in exact else spelt.get(_spelling(v), UNKNOWN) for v in values]
    new = [i for i, code in enumerate(found) if code == UNKNOWN and not is_blank(values[i])]
    ranks = np.array([*found, UNKNOWN], np.int32)
    ranks[new] = other
    return ranks[codes], [values[i] for i in new]


def spelt_alike(levels: Iterable[Any]) -> list[list[str]]:
    """Sets of levels that differ only in case, spaces, the letters' width or a final full stop."""
    spellings: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            bare = "".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(".")
            spellings.setdefault(bare, []).append(level)
    return [alike for alike in spellings.values() if len(alike) > 1]


def has_too_many_levels(levels: int, rows: float) -> bool:
    """Whether most levels can have but one row, so that there is nothing to learn of them."""
    return levels > max(5, rows / 2)


def holds_names(series: pd.Series) -> bool:
    """Whether `categorical=True` takes the column: text, booleans or a pandas category.

    Measurements that are merely written as text stay numbers.
    """
    if isinstance(series.dtype, pd.CategoricalDtype) or series.dtype.kind == "b":
        return True
    if series.dtype.kind in "iufcmM":
        return False
    values = series.dropna()
    kind = pd.api.types.infer_dtype(values)
    if kind == "boolean":
        return True
    if kind in ("date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period"):
        return False
    try:
        numbers = values.to_numpy(object).astype(np.float64)
    except (TypeError, ValueError):
        return True
    return (
        kind == "string"
        and bool((numbers == numbers.round()).all())
        and not has_too_many_levels(len(np.unique(numbers)), len(numbers))
    )
