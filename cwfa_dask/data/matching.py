"""New rows as a fit needs them: its columns, in its order and with its codes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cwfa_dask.data.inputs import as_frame, is_indexed, is_named, per_row
from cwfa_dask.data.missing import find_missing
from cwfa_dask.data.recipe import Recipe
from cwfa_dask.data.roles import exposure_values, subject_codes
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing, quoted, warn


class Matched(NamedTuple):
    X: Array  # (n, p), with NaN for a missing value
    codes: Array  # (n, C) int32, with UNKNOWN for a missing value or a new level
    y: Array | None  # (n,), with NaN for a missing value; 0 and 1 for a response with two outcomes
    log_exposure: Array | None = None  # (n,)
    subject: Array | None = None  # (n,) whole numbers
    copies: Array | None = None  # (n,) how often each row counts in its subject; once if None


def column_order(about: Mapping[str, Any]) -> list[str]:
    """The columns in the order in which the search got them, with those that `auto` left out."""
    names, dummies = list(about["covariates"]), about.get("recipe", {}).get("dummies", {})
    for column in (*about.get("categories", ()), *about.get("left_out", ())):
        position = column.get("position")
        names.insert(len(names) if position is None else position, column["name"])
        if column is (about.get("categories") or [None])[-1]:  # the others count dummies singly
            names = [own for name in names for own in dummies.get(name, [name])]
    return names


def covariate_order(about: Mapping[str, Any]) -> list[str]:
    """The columns that the fit needs, in the order in which the search got them."""
    spare = {column["name"] for column in about.get("left_out", ())}
    return [name for name in column_order(about) if name not in spare]


def is_one_row(X: Any, about: Mapping[str, Any]) -> bool:
    """Whether X is a Series that is labelled by columns, as `frame.iloc[0]` is."""
    if not isinstance(X, pd.Series) or X.empty:
        return False
    needed = covariate_order(about)
    if len(needed) == 1:  # then it may be that covariate, with the same labels for its rows
        return str(X.name) != needed[0] and X.index.dtype.kind == "O" and needed[0] in X.index
    return len(X) == len(needed) or not set(needed).isdisjoint(map(str, X.index))


def _as_rows(X: Any, about: Mapping[str, Any]) -> Any:
    return X.to_frame().T.infer_objects() if is_one_row(X, about) else X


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
    X = _as_rows(X, about)
    frame, every, needed = as_frame(X), column_order(about), covariate_order(about)
    found = frame.columns.tolist()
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
            + " Pass one row as a table of one row, such as [row]." * (len(found) == 1)
        )
    return frame.set_axis(needed, axis=1)


def match_response(series: pd.Series, about: Mapping[str, Any]) -> Array:
    """The response as the fit codes it, with NaN for a missing value."""
    recipe = Recipe.of(about)
    values, new = recipe.response_values(series)
    if new:
        raise InputError(
            f"The response {recipe.response!r} holds {quoted(new, 3)}, but its two values in the "
            f"fit are {quoted(recipe.outcomes or ())}. Use those."
        )
    find_missing([recipe.response], [values], series.index)
    return values


def _of_role(role: str, given: Any, X: Any, recipe: Recipe) -> pd.Series | None:
    """The exposure or the subjects: as given, or else X's column of the searched one's name."""
    frame, name = as_frame(X), recipe.role_names.get(role)
    if given is None:
        return frame[name] if is_named(X) and name in frame.columns else None
    if name is None:
        raise InputError(f"The search had no {role}, so the fit takes none. Leave {role}= out.")
    if np.isscalar(given) and not isinstance(given, str):
        return pd.Series(given, frame.index)
    return per_row(role, given, frame, is_indexed(X))


def match_rows(
    X: Any, y: Any, about: Mapping[str, Any], exposure: Any = None, subject: Any = None
) -> Matched:
    """X, and y unless it is None, for a fit whose cube has the `data` attribute `about`."""
    if is_one_row(X, about) and np.isscalar(y) and not (isinstance(y, str) and y in X.index):
        y = [y]
    X, recipe = _as_rows(X, about), Recipe.of(about)
    frame = select_columns(X, about)
    columns = recipe.numeric_columns(frame, "Correct those values: the fit needs numbers there.")
    find_missing(recipe.covariates, columns, frame.index)
    codes, unseen = recipe.level_codes(frame)
    if unseen:
        places = listing(f"{quoted(new, 3)} in column {name!r}" for name, new in unseen.items())
        warn(f"Levels that the fit has not seen count as missing values: {places}.")
    if y is not None:
        source = as_frame(X) if isinstance(y, str) else frame
        y = match_response(per_row("y", y, source, is_indexed(X)), about)
    exposures, subjects = (
        _of_role("exposure", exposure, X, recipe),
        _of_role("subject", subject, X, recipe),
    )
    return Matched(
        np.column_stack(columns) if columns else np.empty((len(frame), 0)),
        np.column_stack(codes) if codes else np.empty((len(frame), 0), np.int32),
        y,
        None if exposures is None else np.log(exposure_values(exposures)),
        None if subjects is None else subject_codes(subjects, np.zeros(len(frame), bool)),
    )
