"""Columns that look like an exposure or like subjects. Only the user knows, so these are hints."""

import re

import numpy as np
import pandas as pd

from cwfa_dask.data import kinds
from cwfa_dask.data.encoder import Columns
from cwfa_dask.data.observations import Observations
from cwfa_dask.model.families import Family
from cwfa_dask.support.arrays import Array

_AT_RISK = re.compile(
    r"\b(expos\w*|expo|offset|at risk|(person|policy|patient) ?(years?|days|months|time)|pyears"
    r"|follow ?up|holders|population|pop|effort)\b"
)
_FEWEST_SUBJECTS = 10
_MOST_COLUMNS = 100


def _are_subjects(name: str, column: pd.Series) -> bool:
    """Many repeated values, which have an identifier's name or come in runs of one length."""
    if column.dtype.kind in "bmM" or (column.dtype.kind == "f" and (column.dropna() % 1).any()):
        return False
    codes = pd.factorize(column if column.dtype.kind in "iuf" else column.astype(str))[0]
    sizes = np.bincount(codes[codes >= 0])
    if kinds.is_id_name(name):
        return kinds.FEW_VALUES < len(sizes) < 0.9 * sizes.sum()
    if not _FEWEST_SUBJECTS <= len(sizes) <= len(codes) / 2:
        return False
    return bool(
        (np.diff(codes) >= 0).all() and np.bincount(sizes)[2:].max(initial=0) > len(sizes) / 2
    )


def _is_exposure(name: str, x: Array, y: Array, family: Family) -> bool:
    """Positive, and named so, or else with one rate of counts in its small and its large half."""
    if not len(x) or x.min() <= 0:
        return False
    if _AT_RISK.search(" ".join(kinds.words_of(name))):
        return True
    large = x > np.median(x)
    if family.continuous or not large.any() or x[large].mean() < 2 * x[~large].mean():
        return False
    low, high = (y[half].sum() / x[half].sum() for half in (~large, large))
    return bool(0.8 * high < low < 1.25 * high)


def hints(table: Columns, data: Observations, family: Family) -> list[dict[str, str]]:
    """The first column that looks like each role which is not given."""
    found: dict[str, str | None] = {}
    if "subject" not in table.roles:
        named = sorted(table.covariates, key=kinds.is_id_name, reverse=True)[:_MOST_COLUMNS]
        found["subject"] = next((n for n in named if _are_subjects(n, table.frame[n])), None)
    if "exposure" not in table.roles and family.link == "log":
        y = data.columns[-1]
        for name, x in zip(data.names[:-1], data.columns, strict=False):
            seen = (data.weights > 0) & ~np.isnan(x + y)
            if _is_exposure(name, x[seen], y[seen], family):
                found.setdefault("exposure", name)
    return [{"role": role, "name": name} for role, name in found.items() if name is not None]
