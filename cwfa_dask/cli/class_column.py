"""A file's column of known classes."""

import warnings

import pandas as pd

from cwfa_dask.support.errors import DataWarning

_LIKELY_UNKNOWN = {"unknown", "unlabelled", "unlabeled", "unclassified"}


def known_classes(column: pd.Series, unknown: tuple[str, ...], numbered: bool) -> pd.Series:
    """The column without the `unknown` values, and as integers if the classes are `numbered`."""
    column = column.astype(object).mask(column.astype(str).isin([v.strip() for v in unknown]))
    return column.map(int, na_action="ignore").astype("Int64") if numbered else column


def as_classes(column: pd.Series, unknown: tuple[str, ...]) -> pd.Series:
    found = set(known_classes(column, unknown, False).dropna().astype(str))
    for value in found:
        if value.casefold() in _LIKELY_UNKNOWN:
            message = f"{value!r} is taken as a class. If it is none, add --unknown {value}."
            warnings.warn(message, DataWarning, stacklevel=1)
    whole = all(value.removeprefix("-").isdecimal() and str(int(value)) == value for value in found)
    return known_classes(column, unknown, whole and bool(found))
