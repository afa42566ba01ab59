"""Answers for the rows of a Dask collection, which stay as lazy as it is."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from cwfa_dask.data.shards.source import by_rows, is_array, is_lazy
from cwfa_dask.support.errors import InputError

Method = TypeVar("Method", bound=Callable[..., Any])


class _OnPiece:
    """A method with all its arguments but the rows."""

    def __init__(self, method: Callable[..., Any], owner: Any, args: Any, keywords: Any) -> None:
        self._call = functools.partial(method, owner)
        self._args, self._keywords, self._name = args, keywords, method.__name__

    def __call__(self, piece: Any, *y: Any) -> Any:
        values = self._call(piece, *y, *self._args, **self._keywords)
        if isinstance(piece, np.ndarray) or not isinstance(values, np.ndarray):
            return values
        if values.ndim == 1:
            return pd.Series(values, piece.index, values.dtype, name=self._name)
        return pd.DataFrame(values, piece.index)


def _over_array(each: _OnPiece, X: Any, y: list[Any]) -> Any:
    import dask.array as da

    meta = each(np.empty((0, *X.shape[1:])), *(np.empty(0, values.dtype) for values in y))
    pairs = [item for values in y for item in (da.asarray(values).rechunk({0: X.chunks[0]}), "i")]
    new_axes = {"k": meta.shape[1]} if meta.ndim == 2 else None
    layout = {"concatenate": True, "meta": meta, "dtype": meta.dtype, "new_axes": new_axes}
    return da.blockwise(each, "ik"[: meta.ndim], X, "ij"[: X.ndim], *pairs, **layout)


def streamed(method: Method) -> Method:
    """Given a Dask DataFrame or array as X, the method returns a collection of that kind."""
    takes_y = "y" in method.__code__.co_varnames[: method.__code__.co_argcount]

    @functools.wraps(method)
    def call(self: Any, X: Any, *args: Any, **keywords: Any) -> Any:
        if not is_lazy(X):
            return method(self, X, *args, **keywords)
        y = (args[0] if args else keywords.get("y")) if takes_y else None
        rows = [] if y is None or isinstance(y, str) else [y]
        if rows:
            args, keywords = (), {name: value for name, value in keywords.items() if name != "y"}
        for role in ("exposure", "subject"):
            if np.ndim(keywords.get(role, "")):
                raise InputError(f"With a Dask X, make {role} a column of X, and pass its name.")
        each = _OnPiece(call, self, args, keywords)
        if is_array(X):
            return _over_array(each, by_rows(X), rows)
        if rows and (not is_lazy(y) or is_array(y)):
            # Values that are not in X's partitions need all of X.
            return method(self, X, y, **keywords)
        meta = each(X._meta, *(values._meta for values in rows))
        return X.map_partitions(each, *rows, meta=meta)

    return cast(Method, call)
