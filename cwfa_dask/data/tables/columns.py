"""Find columns by the names that users type, and choose the covariates."""

import difflib
import re
import unicodedata
from collections.abc import Container, Iterable

import pandas as pd

from cwfa_dask.data.kinds import are_dates
from cwfa_dask.data.tables.spelling import PADDING, clean_name, is_word
from cwfa_dask.data.tables.table import Reading, Table, quote
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing

# What pandas, readr and R call a column of row names that they have read or stored.
ROW_NAMES = re.compile(r"Unnamed: 0(\.\d+)*|\.\.\.1|row\.?names|__index_level_\d+__")

CATEGORY_KINDS = {"text", "categories", "TRUE/FALSE values"}


def _fold(name: str) -> str:
    return " ".join(
        unicodedata.normalize("NFKC", clean_name(name)).strip(PADDING).casefold().split()
    )


def _matches(name: str, columns: list[str]) -> list[str]:
    if name in columns:
        return [name]
    folded = _fold(name)
    return [column for column in columns if column and _fold(column) == folded]


def find_name(name: str, columns: list[str]) -> str | None:
    """The one column that `name` stands for, if there is one."""
    matches = _matches(name, columns)
    return matches[0] if len(matches) == 1 else None


def found_names(wanted: Iterable[str], names: list[str]) -> set[str]:
    """The columns that the `wanted` names stand for."""
    present = dict.fromkeys(names)
    found = (name if name in present else find_name(name, list(present)) for name in wanted)
    return {name for name in found if name is not None}


def copied_names(names: list[str], reading: Reading) -> set[str]:
    """The columns that the caller only passes on, which are those that `only` does not name."""
    return set() if reading.only is None else set(names) - found_names(reading.only, names)


def text_positions(names: list[str], reading: Reading, *more: str) -> set[int]:
    """The columns to keep as written: row names, those with no name, and those asked for."""
    asked = found_names([*reading.text, *more], names) | copied_names(names, reading)
    return {
        position
        for position, name in enumerate(names)
        if not name or name in asked or ROW_NAMES.fullmatch(name)
    }


def match_column(name: str, columns: Iterable[str], flag: str) -> str:
    """The column called `name`, or the only one that differs in case, spaces or Unicode form.

    `flag` is the option that gave the name, for the error message.
    """
    names = list(columns)
    matches = _matches(name, names)
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(
            f"{flag} {quote(name)} matches several columns: {listing(map(quote, matches))}. "
            "Give the exact name."
        )
    folded = {_fold(column): column for column in names}
    nearest = [quote(folded[key]) for key in difflib.get_close_matches(_fold(name), folded)]
    advice = f"The columns are {listing(map(quote, names), 30)}."
    if nearest:
        advice = f"Did you mean {' or '.join(nearest)}?"
    raise InputError(f"{flag} {quote(name)} is not a column. {advice}")


def sole_column(name: str, table: Table, flag: str) -> str:
    """Like `match_column`, but refuse a name that the file gives to several columns."""
    found = match_column(name, table.frame.columns, flag)
    if found in table.repeats.values():
        raise InputError(
            f"{flag} {quote(name)} is the name of several columns. Rename all but one of them."
        )
    return found


def split_columns(
    table: Table, response: str, exclude: Iterable[str], keep: Container[str] = ()
) -> tuple[list[str], list[str]]:
    """The numeric covariates, and a notice for each kind of column that cannot be one.

    The response and the columns in `exclude` are left out without a notice. Those in `keep`
    need not be numeric.
    """
    frame = table.frame
    response = match_column(response, frame.columns, "--response")
    if response not in keep and (kind := _unusable_kind(frame[response])):
        raise InputError(
            f"The response {quote(response)} must be numeric, but holds {kind}"
            f"{_first_word(frame[response], table)}. Choose another with --response."
        )
    taken = {response, *(match_column(name, frame.columns, "--ignore") for name in exclude)}
    covariates = []
    left_out: dict[str, list[str]] = {}
    for name in frame.columns:
        if name in taken:
            continue
        if name not in keep and (kind := _unusable_kind(frame[name])):
            example = _first_word(frame[name], table) if kind == "text" else ""
            left_out.setdefault(kind, []).append(quote(name) + example)
        else:
            covariates.append(name)
    notices = [
        f"Left out {'the columns that hold' if len(names) > 1 else 'a column that holds'} {kind}: "
        f"{listing(names, 20)}."
        for kind, names in left_out.items()
    ]
    if left_out.keys() & CATEGORY_KINDS:
        notices.append("To use a column of names as a category, add --categorical COL.")
    if not covariates:
        cause = f"No numeric covariate is left beside the response {quote(response)}."
        raise InputError(" ".join([cause, *notices]))
    return covariates, notices


def category_columns(frame: pd.DataFrame) -> list[str]:
    """The columns that hold names, and not numbers or dates."""
    others = frame.select_dtypes(exclude="number")
    return [name for name in others if _unusable_kind(others[name]) in CATEGORY_KINDS]


def _unusable_kind(values: pd.Series) -> str | None:
    """What a column holds, if not numbers."""
    if values.isna().all():
        return "no values"
    if values.dtype.kind in "iuf":
        return None
    if isinstance(values.dtype, pd.CategoricalDtype):
        return "categories"
    texts = [str(value) for value in values.dropna().iloc[:100]]
    if values.dtype.kind in "mM" or are_dates(texts):
        return "dates or times"
    if all(text.upper() in ("TRUE", "FALSE") for text in texts):
        return "TRUE/FALSE values"
    return "text"


def _first_word(values: pd.Series, table: Table) -> str:
    """Show what keeps a column from being numeric, such as a unit after every number."""
    for line, value in zip(table.lines, values, strict=True):
        if isinstance(value, str) and is_word(value):
            return f" ({quote(value)} on line {line})"
    return ""
