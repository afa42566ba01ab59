"""What each family asks of the response."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from cwfa_dask.data.categories import holds_names, in_order
from cwfa_dask.data.classes import decode_class, encode_class
from cwfa_dask.data.missing import where
from cwfa_dask.model.families import DEFAULT_FAMILY, FAMILIES
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import quoted


def has_outcomes(family: str) -> bool:
    """Whether the response is one of two values of any type, and not a number."""
    return FAMILIES[family].two_outcomes


def response_remedy(series: pd.Series) -> str:
    """The advice if a response that should be numeric holds text."""
    if holds_names(series) and series.map(str)[series.notna()].nunique() == 2:
        return "For a response with two values, use family='binomial' (--family binomial)."
    return (
        "If it is numbers with a unit, name it in numeric= (--numeric). Otherwise correct those "
        "values, or choose a numeric response."
    )


def two_outcomes(name: str, values: Iterable[Any]) -> tuple[Any, ...]:
    """What 0 and 1 stand for, from the response's distinct values."""
    levels = tuple(decode_class(encode_class(value)) for value in in_order(values))
    if len(levels) == 1:
        raise InputError(
            f"The response {name!r} is constant: every value is {levels[0]!r}. "
            "Choose a response that varies."
        )
    if len(levels) != 2:
        is_text = any(isinstance(level, str) for level in levels)
        remedy = "Merge them into two" if is_text else "Choose another family"
        raise InputError(
            f"family='binomial' needs a response with two values, such as yes and no, but {name!r} "
            f"has {len(levels):,}: {quoted(levels, 4)}. {remedy}, or correct the values."
        )
    return levels


def check_response(name: str, values: Array, used: Array, index: pd.Index, family: str) -> None:
    """Refuse values in the used rows that the family cannot have."""
    if (unsuitable := used & FAMILIES[family].unsuitable(values)).any():
        raise InputError(
            f"family={family!r} needs {FAMILIES[family].needs}, but {name!r} is "
            f"{values[unsuitable][0]:g} in {where(unsuitable, index)}. Correct those values, or "
            f"use family={DEFAULT_FAMILY!r}."
        )
