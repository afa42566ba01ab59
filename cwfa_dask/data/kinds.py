"""What a column is, if not a measurement: an identifier, a code, a date or another's double."""

import re
from typing import Any

import numpy as np

from cwfa_dask.support.arrays import Array

FEW_VALUES = 5
SPARSE = 10  # a column that is mostly missing values needs this many values to say anything
_HEAD = 1000  # rows in which most columns clear themselves
_ID_WORDS = {"id", "uid", "uuid", "identifier"}
_COUNTER_WORDS = {"index", "key", "no", "nr", "row", "rownames", "serial", "unnamed"}
_UNIT = re.compile(
    r"(subject|subj|participant|patient|respondent|person|household|customer|student|user)"
    r"(id|no|nr|num|number|code)?"
)
_CODE = re.compile(
    r"(\b(zip|postal|fips|plz|cep|postleitzahl|(zip|post|postal|pin|area)code)|(?<!of) code) ?\d?$"
)
_MONTH = r"(jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DAY, _YEAR, _TIME = r"[0-3]?\d(st|nd|rd|th)?", r"(1[6-9]|2\d)\d\d", r"[0-2]?\d:[0-5]\d"
_DATE = re.compile(
    rf"([a-z]{{3,9}},? )?({_YEAR}[-/.][01]?\d[-/.]{_DAY}|{_DAY}[-/.]{_DAY}[-/.](\d\d|{_YEAR})"
    rf"|({_DAY}\.?[-/ ]?)?{_MONTH}[-/ ]?({_DAY},?[-/ ])?(\d\d|{_YEAR})|{_DAY}[- ]{_MONTH}"
    rf"|{_YEAR}[-/ ]?({_MONTH}([-/ ]{_DAY})?|q[1-4])|q[1-4][-/ ]{_YEAR}"
    rf"|{_YEAR}[-/](0[1-9]|1[0-2])|[01]?\d/{_YEAR})([t, ]+{_TIME}.*)?"
    rf"|{_TIME}(:[\d.]+)? ?([ap]m)?",
    re.IGNORECASE,
)


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", "_", name).casefold())


def few_values(values: Array) -> int:
    """The number of distinct values if it is small, or else 0."""
    if len(values) < 4 * FEW_VALUES or len(set(values[: 4 * FEW_VALUES].tolist())) > FEW_VALUES:
        return 0
    count = len(np.unique(values))
    return count if count <= FEW_VALUES else 0


def is_id_name(name: str) -> bool:
    words = words_of(name)
    return bool(_ID_WORDS.intersection(words) or _UNIT.fullmatch("".join(words)))


def is_code(name: str, values: Array) -> bool:
    """Whether these are whole numbers with a name such as zip or county_code."""
    return bool(_CODE.search(" ".join(words_of(name)))) and not (values % 1).any()


def are_dates(values: list[Any]) -> bool:
    """Whether distinct values are dates or times written as text, but for a few such as 'never'."""
    some = values[:: len(values) // _HEAD + 1]
    return sum(bool(_DATE.fullmatch(str(value).strip())) for value in some) > 0.9 * len(some)


def identifier(name: str, values: Array, share: float = 1.0) -> str:
    """Whether these values identify rows or subjects: "yes", "maybe" or "".

    None is missing, and they are this share of their column.
    """
    head = values[:_HEAD]
    if len(values) < 10 or head[0] % 1 or (head != np.round(head)).any():
        return ""
    steps = np.diff(values)
    if is_id_name(name):  # a subject may have many rows
        return "yes" if len(np.unique(values)) > FEW_VALUES else ""
    if len(np.unique(head)) < 0.9 * len(head):
        runs = values[0] in (0, 1) and values[-1] >= 20 and ((steps == 0) | (steps == 1)).all()
        return "maybe" if runs else ""
    if _COUNTER_WORDS.intersection(words_of(name)):
        return "maybe" if "index" in words_of(name) and not (steps > 0).all() else "yes"
    ordered = np.sort(values)
    if not (np.diff(ordered) > 0).all():
        return ""
    if ordered[-1] - ordered[0] < 1.1 * len(values) / share:
        return "maybe" if 1500 < ordered[0] < ordered[-1] < 2200 else "yes"  # years
    return "maybe" if (steps > 0).all() or (steps < 0).all() else ""


def doubles_of(target: Array, columns: list[Array]) -> list[int]:
    """The columns that rise or fall strictly with `target`, as a copy or its logarithm does."""
    rows = np.flatnonzero(np.isfinite(target))
    rows = rows[:: len(rows) // _HEAD + 1]
    rows = rows[np.argsort(target[rows], kind="stable")]
    rises = target[rows[1:]] > target[rows[:-1]]
    if len(rows) < 20 or not rises.any():
        return []
    found = []
    for start in range(0, len(columns), _HEAD):
        block = np.array([column[rows] for column in columns[start : start + _HEAD]])
        with np.errstate(over="ignore", invalid="ignore"):
            steps = np.sign(np.diff(block, axis=1))
        missing = np.isnan(steps)
        alike = ((steps == rises) | missing).all(1) | ((-steps == rises) | missing).all(1)
        seen = ((~missing).sum(1) >= 19) & (np.abs(steps) > 0).any(1)
        found += (start + np.flatnonzero(alike & seen)).tolist()
    return found
