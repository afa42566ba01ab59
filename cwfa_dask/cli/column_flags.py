"""The flags that list columns, and which columns reach the search though they are not numeric."""

from typing import Any

import pandas as pd

from cwfa_dask.cli.flags import EVERY_COLUMN
from cwfa_dask.data.dummies import members
from cwfa_dask.data.response import has_outcomes
from cwfa_dask.data.tables.columns import category_columns, find_name, match_column
from cwfa_dask.model.options import COLUMN_LISTS


def _named(option: str, words: tuple[str, ...], frame: pd.DataFrame, taken: list[str]) -> Any:
    """The option's value. A column's own name wins over any shorthand."""
    columns, flag, names = frame.columns.tolist(), f"--{option.replace('_', '-')}", []
    for typed in words:
        word = typed[1:] if typed.startswith(" -") else typed  # see `api.auto.record`
        if word and (found := find_name(word, columns)):
            names.append(found)
        elif option == "categorical" and members(word, columns):
            names.append(word)
        elif word.casefold() in (EVERY_COLUMN, "all", "true") and option != "numeric":
            if option != "categorical":
                return True if option == "shared_slopes" else None
            names += [name for name in category_columns(frame) if name not in taken]
        elif word.casefold() not in ("", "none"):
            names += [match_column(part, columns, flag) for part in word.split(",")]
    return names if words else None


def not_only_numbers(
    frame: pd.DataFrame, response: str, others: list[str], flags: dict[str, Any]
) -> set[str]:
    """The columns that may hold text. Puts the columns' own names in `flags`.

    `others` are ignored, or have another role.
    """
    for option in COLUMN_LISTS:
        flags[option] = _named(option, flags[option], frame, [response, *others])
    if flags["auto"]:
        return set(frame.columns)
    lists = [flags[option] for option in COLUMN_LISTS if isinstance(flags[option], list)]
    keep = {name for names in lists for name in names} - {response} | set(flags["numeric"] or ())
    for name in flags["categorical"] or ():
        keep.update(members(name, frame.columns.tolist()))
    if has_outcomes(flags["family"]) or frame[response].nunique() == 2:
        keep.add(response)
    return keep
