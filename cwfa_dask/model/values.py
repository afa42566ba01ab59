"""Checks of single arguments. Each takes a name and a value, and returns the canonical value.

NumPy is not imported, so that the command line's help is instant.
"""

import math
import numbers
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any, cast

from cwfa_dask.model.hierarchy import MODELS
from cwfa_dask.support.errors import InputError

MAX_GRID_VALUE = 1_000
MAX_CELLS = 1_000_000

Check = Callable[[str, Any], Any]


def _scalar(value: Any) -> Any:
    """Python's own form of a NumPy scalar."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if not least <= int(value) <= most:
        raise InputError(f"{name} must be between {least} and {most:,}, not {int(value):,}.")
    return int(value)


def between(least: int, most: int) -> Check:
    return lambda name, value: whole_number(name, value, least, most)


def amount(name: str, value: Any) -> float:
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < math.inf:
        raise InputError(f"{name} must be a finite number, zero or more, not {value!r}.")
    return float(value)


def amount_or_auto(name: str, value: Any) -> float | str:
    if isinstance(value, str) and value == "auto":
        return "auto"
    try:
        return amount(name, value)
    except InputError:
        message = f"{name} must be 'auto' or a finite number, zero or more, not {value!r}."
        raise InputError(message) from None


def column_choice(name: str, value: Any) -> tuple[str, ...] | bool | None:
    """None for no columns, True for all that qualify, or sorted names."""
    value = _scalar(value)
    if value is None or isinstance(value, bool):
        return value or None
    names = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    if any(isinstance(_scalar(column), bool) for column in names):
        raise InputError(f"{name} must be True or names of columns, not a flag for each column.")
    return tuple(sorted({str(column) for column in names})) or None


def column_names(name: str, value: Any) -> tuple[str, ...] | bool | None:
    if _scalar(value) is True:
        raise InputError(f"{name} must be names of columns. auto=True finds such columns.")
    return column_choice(name, value)


def column_list(name: str, value: Any) -> tuple[str, ...] | None:
    """None for all columns, or sorted names, of which there may be none."""
    if isinstance(_scalar(value), bool):
        raise InputError(f"{name} must be names of columns, [] for none, or None for all.")
    return None if value is None else cast(tuple[str, ...], column_names(name, value) or ())


def switch(name: str, value: Any) -> bool:
    if not isinstance(value := _scalar(value), bool):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return value


def switch_or(word: str) -> Check:
    def check(name: str, value: Any) -> Any:
        if not isinstance(value := _scalar(value), bool | str) or value not in (True, False, word):
            raise InputError(f"{name} must be True, False or {word!r}, not {value!r}.")
        return value

    return check


def optional(check: Check) -> Check:
    return lambda name, value: None if value is None else check(name, value)


class OneOf(tuple[str, ...]):
    def __call__(self, name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in self:
            *others, last = map(repr, self)
            raise InputError(f"{name} must be {', '.join(others)} or {last}, not {value!r}.")
        return str(value)


def grid_from(least: int) -> Check:
    def check(name: str, values: Any) -> tuple[int, ...]:
        values = _scalar(values)
        if isinstance(values, str) or not isinstance(values, Iterable):
            values = [values]
        elif isinstance(values, range) and values:
            whole_number(name, values[-1], least, MAX_GRID_VALUE)
        some = islice(values, MAX_CELLS)
        grid = {whole_number(name, value, least, MAX_GRID_VALUE) for value in some}
        if not grid:
            raise InputError(f"{name} is empty. Give a number or several, such as range(1, 4).")
        return tuple(sorted(grid))

    return check


def model_names(name: str, names: Any) -> tuple[str, ...]:
    if names is None:
        return MODELS
    if isinstance(names, str) or not isinstance(names, Iterable):
        names = [names]
    chosen = {str(model).strip().upper() for model in names}
    if unknown := sorted(chosen - set(MODELS)):
        raise InputError(
            f"{name} has the unknown name {unknown[0]!r}. A model is four letters, each C or U: "
            f"{', '.join(MODELS)}."
        )
    if not chosen:
        raise InputError(f"{name} is empty. Name at least one, or leave it out for all sixteen.")
    return tuple(model for model in MODELS if model in chosen)
