"""Lists of names and values as messages show them, and warnings."""

import inspect
import warnings
from collections.abc import Iterable

from cwfa_dask.support.errors import DataWarning

_INSIDE = ("cwfa_dask.", "contextlib")


def warn(message: str) -> None:
    """Give a DataWarning at the line of the user's code that called the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items with commas, and count the rest."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def quoted(names: Iterable[object], most: int = 6) -> str:
    return listing(map(repr, names), most)
