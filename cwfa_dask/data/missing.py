"""Missing values: where they are, and which rows they leave."""

import numpy as np
import pandas as pd

from cwfa_dask.data.categories import plain
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import quoted


def where(flags: Array, index: pd.Index) -> str:
    """The flagged rows, as the user knows them."""
    places = [plain(place) for place in index[np.flatnonzero(flags)[:5]]]
    unit = "line" if index.name == "line" else "row"
    count = int(flags.sum())
    more = f" and {count - len(places):,} more" if count > len(places) else ""
    return f"{unit}{'s' if count > 1 else ''} {quoted(places)}{more}"


def find_missing(names: list[str], columns: list[Array], index: pd.Index) -> dict[str, Array]:
    """Flags of the missing values, for each column that has any. Infinities are never fine."""
    absent = {}
    for name, column in zip(names, columns, strict=True):
        if np.isfinite(column).all():
            continue
        if (infinite := np.isinf(column)).any():
            raise InputError(
                f"Column {name!r} is infinite in {where(infinite, index)}. "
                "Correct those values, or mark them as missing."
            )
        absent[name] = np.isnan(column)
    return absent


def count_missing(absent: dict[str, Array], n: int) -> Array:
    """The number of missing values in each row."""
    counts = np.zeros(n, np.int32)
    for flags in absent.values():
        counts += flags
    return counts


def listed(absent: dict[str, Array], index: pd.Index) -> str:
    first = [f"column {name!r}, {where(absent[name], index)}" for name in list(absent)[:5]]
    more = f"; and {len(absent) - 5:,} more columns" if len(absent) > 5 else ""
    return f"Missing values (NaN) in {'; '.join(first)}{more}."


def check_some_complete(
    absent: dict[str, Array], counts: Array, index: pd.Index, missing: str
) -> None:
    """Refuse a table in which the missing values, so many in each row, leave nothing to use."""
    if empty := [name for name, flags in absent.items() if flags.all()]:
        raise InputError(
            f"Every row has a missing value. Leave out the empty {quoted(empty)} (--ignore), or "
            "fill it if it is the response."
        )
    if missing != "model" and counts.all():
        raise InputError(
            f"Every row has a missing value. {listed(absent, index)} Use the rows as they are with "
            "missing='model' (--missing model), or leave out sparse columns."
        )
