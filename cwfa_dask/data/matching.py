"""New rows as a fit needs them: its columns, in its order and with its codes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cwfa_dask.data.categories import UNKNOWN, recoded
from cwfa_dask.data.classes import decode_class
from cwfa_dask.data.gaps import find_gaps
from cwfa_dask.data.inputs import as_floats, as_frame, float_columns, is_indexed, is_named, per_row
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing, quoted, warn


class Matched(NamedTuple):
    X: Array  # (n, p), with NaN for a gap
    codes: Array  # (n, C) int32, with UNKNOWN for a gap or a new level
    y: Array | None  # (n,), with NaN for a gap; 0 and 1 for a binomial response


def column_order(about: Mapping[str, Any]) -> list[str]:
    """The columns in the order in which the search got them, with those that `auto` left out."""
    names = list(about["covariates"])
    for column in (*about.get("categories", ()), *about.get("left_out", ())):
        position = column.get("position")
        names.insert(len(names) if position is None else position, column["name"])
    return names


def _goes_by_name(X: Any, found: list[str], needed: list[str], about: Mapping[str, Any]) -> bool:
    """Names decide wherever both sides have them."""
    if not is_named(X):
        return False
    shared, every = set(found) & set(needed), column_order(about)
    if len(shared) == len(needed) or every != [f"x{j + 1}" for j in range(len(every))]:
        return True
    # The fit's names are those that an array gets, so it may have none of its own.
    numbered = [str(j) for j in range(len(found))]
    if found == numbered:
        return False
    if about.get("named") or (shared and about["response"] in found):
        return True
    if len(found) == len(needed) and (shared or set(found) == set(numbered)):
        warn(
            f"The columns {quoted(found)} are taken in that order as {quoted(needed)}. If that is "
            "wrong, reorder or rename them; if it is right, pass an array."
        )
    return False


def select_columns(X: Any, about: Mapping[str, Any]) -> pd.DataFrame:
    """X as a frame in which the fit's covariates have the fit's names."""
    frame, every = as_frame(X), column_order(about)
    spare = {column["name"] for column in about.get("left_out", ())}
    found, needed = frame.columns.tolist(), [name for name in every if name not in spare]
    if _goes_by_name(X, found, needed, about):
        present = set(found)
        if absent := [name for name in needed if name not in present]:
            raise InputError(
                f"X lacks the column(s) {quoted(absent)}, which the fit needs. It has "
                f"{quoted(found)}. Rename them, or pass an array to match by position."
            )
        return frame
    if len(found) == len(every):
        return frame.set_axis(every, axis=1)
    if len(found) != len(needed):
        raise InputError(
            f"X has {len(found)} columns, and the fit needs {len(needed)}: {quoted(needed)}."
        )
    return frame.set_axis(needed, axis=1)


def match_response(series: pd.Series, about: Mapping[str, Any]) -> Array:
    """The response as the fit codes it, with NaN for a gap."""
    name, outcomes = about["response"], [decode_class(v) for v in about.get("outcomes", ())]
    if not outcomes:
        values = as_floats(name, series)
        find_gaps([name], [values], series.index)
        return values
    codes, new = recoded(name, series, outcomes)
    if new:
        raise InputError(
            f"The response {name!r} holds {quoted(new, 3)}, but its two values in the fit are "
            f"{quoted(outcomes)}. Use those."
        )
    return np.where(codes == UNKNOWN, np.nan, codes)


def match_rows(X: Any, y: Any, about: Mapping[str, Any]) -> Matched:
    """X, and y unless it is None, for a fit whose cube has the `data` attribute `about`."""
    frame, names = select_columns(X, about), list(about["covariates"])
    columns = float_columns(frame, names, "Correct those values: the fit needs numbers there.")
    find_gaps(names, columns, frame.index)
    categories = about.get("categories", ())
    codes, unseen = np.empty((len(frame), len(categories)), np.int32), []
    for c, category in enumerate(categories):
        name, levels = category["name"], [decode_class(level) for level in category["levels"]]
        codes[:, c], new = recoded(name, frame[name], levels)
        unseen += [f"{quoted(new, 3)} in column {name!r}"] if new else []
    if unseen:
        warn(f"Levels that the fit has not seen count as missing values: {listing(unseen)}.")
    if y is not None:
        source = as_frame(X) if isinstance(y, str) else frame
        y = match_response(per_row("y", y, source, is_indexed(X)), about)
    return Matched(np.column_stack(columns) if names else np.empty((len(frame), 0)), codes, y)
