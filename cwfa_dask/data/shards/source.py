"""A table in pieces, as a Dask graph whose tasks give pandas frames."""

import bisect
import itertools
import re
import sys
import uuid
from collections.abc import Mapping
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd
from dask.task_spec import Task, TaskRef

from cwfa_dask.data.inputs import as_frame, as_series, is_named, unused_name
from cwfa_dask.data.recipe import ROLES
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import quoted


class Shards(NamedTuple):
    graph: dict[Any, Any]
    keys: list[Any]
    names: list[str]  # what messages call the pieces
    columns: list[str]
    roles: dict[str, str]  # the column of each
    named: bool = True  # whether the covariates' names are the caller's own
    digests: tuple[str, ...] = ()  # of each piece, once it has been read
    reading: dict[str, Any] | None = None  # how files were read, which the cube keeps


def is_lazy(X: Any) -> bool:
    """Whether it is a Dask DataFrame, Series or array. None exists unless its module is loaded."""
    frames, arrays = sys.modules.get("dask.dataframe"), sys.modules.get("dask.array")
    kinds = [
        *((frames.DataFrame, frames.Series) if frames else ()),
        *((arrays.Array,) if arrays else ()),
    ]
    return isinstance(X, tuple(kinds))


def is_array(X: Any) -> bool:
    """Whether a Dask collection is an array. A frame would show a column named `chunks`."""
    return hasattr(type(X), "chunks")


def by_rows(X: Any) -> Any:
    """The collection with whole rows in each piece."""
    if not is_array(X):
        return X
    if X.ndim not in (1, 2):
        raise InputError(f"X must be a table of rows and columns, but has {X.ndim} dimension(s).")
    return X.rechunk({1: -1}) if X.ndim == 2 else X


def _pieces(X: Any) -> list[Any]:
    """Dask may fuse partitions differently for each use of a frame, so only these are counted."""
    return list(np.ravel(by_rows(X).to_delayed()) if is_array(X) else X.to_delayed())


def _ends(X: Any, pieces: list[Any]) -> list[int]:
    known = is_array(X) and not np.isnan(X.shape[0])
    lengths = X.chunks[0] if known else dask.compute(*map(dask.delayed(len), pieces))
    return list(np.cumsum([0, *lengths]))


def _stretch(role: str, start: int, stop: int, *pieces: Any) -> pd.Series:
    return pd.concat([as_series(role, piece) for piece in pieces]).iloc[start:stop]


def _cut(role: str, values: Any, ends: list[int], graph: dict[Any, Any]) -> list[Any]:
    """Add tasks that give one value for each row of X, whose pieces have these ends."""
    if is_lazy(values):
        pieces = _pieces(values)
        own = _ends(values, pieces)
        graph.update(pieces[0].dask)
    else:
        values = as_series(role, values)
        own = [0, len(values)]
    if own[-1] != ends[-1]:
        raise InputError(
            f"{role} has {own[-1]:,} values but X has {ends[-1]:,} rows. Give one per row."
        )
    name = f"cwfa-{role}-{uuid.uuid4().hex}"
    for i, (start, stop) in enumerate(itertools.pairwise(ends)):
        if is_lazy(values):
            first = bisect.bisect_right(own, start, hi=len(pieces)) - 1
            last = max(bisect.bisect_left(own, stop), first + 1)
            parts = [TaskRef(piece.key) for piece in pieces[first:last]]
            span = start - own[first], stop - own[first]
            graph[name, i] = Task((name, i), _stretch, role, *span, *parts)
        else:
            graph[name, i] = Task((name, i), pd.Series.copy, values.iloc[start:stop])
    return [(name, i) for i in range(len(ends) - 1)]


def _is_column_of(X: Any, values: Any) -> bool:
    """Whether a Dask Series is computed from the same partitions as the frame X."""
    if not is_lazy(values) or is_array(values) or (X.ndim, values.ndim) != (2, 1):
        return False
    from dask.dataframe.dask_expr._expr import are_co_aligned

    return bool(are_co_aligned(X.expr, values.expr))


def _is_shuffled(X: Any) -> bool:
    """After a merge or the like, a partition's rows come in another order each time."""
    steps = () if is_array(X) else X.optimize(fuse=False).expr.walk()
    return any(re.search("Shuffle|P2P", type(step).__name__) for step in steps)


def _joined(piece: Any, names: list[str], *others: Any) -> pd.DataFrame:
    frame = as_frame(piece)
    for name, values in zip(names, others, strict=True):
        frame[name] = as_series(name, values).set_axis(frame.index)
    return frame


def _in_fixed_order(*arguments: Any) -> pd.DataFrame:
    frame = _joined(*arguments)
    return frame.iloc[pd.util.hash_pandas_object(frame, index=False).to_numpy().argsort()]


def as_shards(given: Mapping[str, Any]) -> Shards:
    """A call's X and its roles, of which each is a column's name or has a value for each row."""
    X = given["X"]
    if isinstance(X, Shards):
        return X
    X = by_rows(X)
    like = np.empty((0, *X.shape[1:])) if is_array(X) else X._meta
    columns, roles, apart = as_frame(like).columns.tolist(), {}, {}
    shuffled = _is_shuffled(X)
    for role in ROLES:
        if (values := given.get(role)) is None:
            continue
        if np.isscalar(values):
            if str(values) not in columns:
                raise InputError(
                    f"{role}={values!r} is not a column of X, which has {quoted(columns, 12)}."
                )
            roles[role] = str(values)
            continue
        own = None if is_lazy(values) and is_array(values) else getattr(values, "name", None)
        roles[role] = unused_name(role if own is None else str(own), [*columns, *roles.values()])
        if shuffled and _is_column_of(X, values):  # which no position could match
            X = X.assign(**{roles[role]: values})
        else:
            apart[role] = values
    if "y" not in roles:
        raise InputError("y is None. Pass the response's values, or its name if X is a DataFrame.")
    pieces = _pieces(X)
    graph, ends = dict(pieces[0].dask), _ends(X, pieces) if apart else []
    added = {roles[role]: _cut(role, values, ends, graph) for role, values in apart.items()}
    name, join = f"cwfa-rows-{uuid.uuid4().hex}", _in_fixed_order if shuffled else _joined
    for i, (piece, *others) in enumerate(zip(pieces, *added.values(), strict=True)):
        graph[name, i] = Task(
            (name, i), join, TaskRef(piece.key), list(added), *map(TaskRef, others)
        )
    return Shards(
        graph,
        [(name, i) for i in range(len(pieces))],
        [f"partition {i}" for i in range(len(pieces))],
        list(dict.fromkeys([*columns, *roles.values()])),
        roles,
        is_named(like),
    )
