"""Adjacent columns of 0 and 1 that together are one category."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from cwfa_dask.data.inputs import as_floats
from cwfa_dask.support.arrays import Array

NONE = "(none)"  # the level of a row in which all are 0
WORDS = {"True": "1", "TRUE": "1", "true": "1", "False": "0", "FALSE": "0", "false": "0"}
_MARKS = "_.=: -"


def members(name: str, columns: Sequence[str]) -> dict[str, str]:
    """The columns and their levels, for a common prefix or for names that "|" joins."""
    found = {c: c[len(name) + 1 :] for c in columns for mark in _MARKS if c.startswith(name + mark)}
    if set(name.split("|")) <= set(columns):
        found = {column: column for column in name.split("|")}
    return found if len(found) > 1 and name not in columns else {}


def as_flags(name: str, series: pd.Series) -> Array:
    return as_floats(name, series.replace(WORDS))


def joined(frame: pd.DataFrame, levels: Mapping[str, str]) -> pd.Series:
    """The category. It is missing in a row that does not settle it."""
    flags = np.column_stack([as_flags(name, frame[name]) for name in levels])
    ones, zeros = (flags == 1).sum(1), (flags == 0).all(1)
    codes = np.select([ones == 1, zeros], [(flags == 1).argmax(1), -2], -1)
    return pd.Series(np.array([*levels.values(), NONE, None], object)[codes], frame.index)


def find_sets(numbers: Mapping[str, Array], columns: Sequence[str]) -> dict[str, list[str]]:
    """Runs of indicators of which no two are ever 1 together, by a name that `members` knows."""
    runs: list[list[str]] = [[]]
    for name in columns:
        if name not in numbers or not np.isin(np.nan_to_num(numbers[name]), (0, 1)).all():
            runs.append([])
        elif any((numbers[name] * numbers[other] == 1).any() for other in runs[-1]):
            runs.append([name])
        else:
            runs[-1].append(name)
    found = {}
    for run in (run for run in runs if len(run) > 1):
        counts = np.nansum([numbers[name] for name in run], axis=1)
        starts = (run[0][:k] for k in range(len(run[0])) if run[0][k] in _MARKS)
        prefix = max((own for own in starts if list(members(own, columns)) == run), default="")
        # Rare flags may miss each other by chance, unless five pairs were to be expected.
        if prefix or counts.sum() ** 2 - counts @ counts > 10 * len(numbers[run[0]]):
            found[prefix or "|".join(run)] = run
    return found
