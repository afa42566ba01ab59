"""Which columns of a file reach the search though they are not numeric."""

from typing import Any

import pandas as pd

from cwfa_dask.cli.flags import EVERY_CATEGORY
from cwfa_dask.data.tables import match_column
from cwfa_dask.data.tables.columns import category_columns, find_name


def _unguarded(word: str) -> str:
    """A space keeps a name that begins with - from being taken for a flag."""
    return word[1:] if word.startswith(" -") else word


def _named(words: tuple[str, ...], frame: pd.DataFrame, taken: list[str]) -> list[str]:
    """The columns that `--categorical` stands for. A column's own name wins over any shorthand."""
    columns, names = frame.columns.tolist(), []
    for word in words:
        if found := find_name(_unguarded(word), columns):
            names.append(found)
        elif word == EVERY_CATEGORY or word.casefold() in ("all", "true"):
            names += [name for name in category_columns(frame) if name not in taken]
        else:
            names += [match_column(part, columns, "--categorical") for part in word.split(",")]
    return names


def not_only_numbers(
    frame: pd.DataFrame, response: str, others: list[str], flags: dict[str, Any]
) -> set[str]:
    """The columns that may hold text. Puts the columns' own names in `flags`.

    `others` are ignored, or have another role.
    """
    flags["categorical"] = _named(flags["categorical"], frame, [response, *others])
    flags["numeric"] = [
        match_column(_unguarded(word), frame.columns, "--numeric") for word in flags["numeric"]
    ]
    if flags["auto"]:
        return set(frame.columns)
    keep = set(flags["categorical"]) - {response} | set(flags["numeric"])
    if flags["family"] == "binomial" or frame[response].nunique() == 2:
        keep.add(response)
    return keep
