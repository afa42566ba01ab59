"""The response as numbers that suit its family."""

import numpy as np
import pandas as pd

from cwfa_dask.data.categories import UNKNOWN, as_category, gaps_in, holds_names
from cwfa_dask.data.gaps import where
from cwfa_dask.data.inputs import as_floats
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import quoted


def response_values(name: str, series: pd.Series, family: str) -> Array:
    """The response as floats. One of two names is 0 for now, since only its gaps are needed."""
    if family == "binomial" and holds_names(series):
        return np.where(gaps_in(name, series), np.nan, 0.0)
    remedy = "Correct those values, or choose a numeric response."
    if holds_names(series) and series.map(str)[series.notna()].nunique() == 2:
        remedy = "For a response with two values, use family='binomial' (--family binomial)."
    return as_floats(name, series, remedy)


def two_outcomes(name: str, series: pd.Series, used: Array) -> tuple[Array, tuple[object, ...]]:
    """The response as 0 and 1, and the values that those stand for."""
    _, levels, codes, _ = as_category(name, series, used)
    if len(levels) == 1:
        raise InputError(
            f"The response {name!r} is constant: every value is {levels[0]!r}. "
            "Choose a response that varies."
        )
    if len(levels) != 2:
        remedy = "Merge them into two" if holds_names(series) else "Choose another family"
        raise InputError(
            f"family='binomial' needs a response with two values, such as yes and no, but {name!r} "
            f"has {len(levels):,}: {quoted(levels, 4)}. {remedy}, or correct the values."
        )
    return np.where(codes == UNKNOWN, np.nan, codes), levels


def check_counts(name: str, values: Array, index: pd.Index) -> None:
    unsuitable = (values < 0) | (np.floor(values) < values)
    if unsuitable.any():
        raise InputError(
            f"family='poisson' needs counts, which are whole and not negative, but {name!r} is "
            f"{values[unsuitable][0]:g} in {where(unsuitable, index)}. Correct those values, or "
            "use family='gaussian'."
        )
