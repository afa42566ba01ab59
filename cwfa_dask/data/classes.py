"""Class names as JSON values and back, and the names of the groups of a fit."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cwfa_dask.support.arrays import Array
from cwfa_dask.support.messages import listing


def encode_class(name: Any) -> Any:
    """A type that has no form here is kept as its text."""
    if isinstance(name, np.number | np.bool_):
        name = name.item()
    if isinstance(name, str | int | float):
        return name
    if isinstance(name, tuple):
        return {"tuple": [encode_class(part) for part in name]}
    if isinstance(name, bytes):
        return {"bytes": name.hex()}
    if isinstance(name, datetime.date):
        return {"time" if isinstance(name, datetime.datetime) else "date": name.isoformat()}
    return str(name)


def decode_class(value: Any) -> Any:
    match value:
        case {"tuple": parts}:
            return tuple(map(decode_class, parts))
        case {"bytes": text}:
            return bytes.fromhex(text)
        case {"date": text}:
            return datetime.date.fromisoformat(text)
        case {"time": text}:
            return pd.Timestamp(text)
    return value


def small_classes_note(about: Mapping[str, Any]) -> str:
    """On the known classes with fewer labelled rows than a group needs, if there are any."""
    if not (small := about.get("small_classes")):
        return ""
    sizes = listing(f"{decode_class(own['class'])!r} has {own['rows']:g}" for own in small)
    return (
        f"A group needs at least {small[0]['needed']} rows, but of the labelled classes {sizes}. "
        "Merge such a class with another, leave out its rows, or mark its labels as unknown."
    )


def group_names(classes: list[Any], G: int) -> Array:
    """The known classes, then further groups: numbered on from whole numbers, else "new 1", …."""
    if all(type(name) is int for name in classes):
        first = max([-1, *classes]) + 1
        return np.array([*classes, *range(first, first + G - len(classes))])
    fresh = (f"new {k}" for k in range(1, G + 1) if f"new {k}" not in classes)
    return np.fromiter([*classes, *fresh], object, count=G)
