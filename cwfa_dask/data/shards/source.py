"""A table in pieces, as a Dask graph whose tasks give pandas frames."""

import sys
import uuid
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dask.task_spec import Task, TaskRef

from cwfa_dask.data.inputs import as_frame, as_series, is_named, unused_name
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import quoted

ROLES = ("y", "labels", "sample_weight", "init")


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


def by_rows(X: Any) -> Any:
    """The collection with whole rows in each piece."""
    if not hasattr(X, "chunks"):
        return X
    if X.ndim not in (1, 2):
        raise InputError(f"X must be a table of rows and columns, but has {X.ndim} dimension(s).")
    return X.rechunk({1: -1}) if X.ndim == 2 else X


def _pieces(collection: Any) -> tuple[dict[Any, Any], list[Any]]:
    delayed = (
        np.ravel(by_rows(collection).to_delayed())
        if hasattr(collection, "chunks")
        else collection.to_delayed()
    )
    return dict(delayed[0].dask), [piece.key for piece in delayed]


def _lengths(X: Any) -> list[int]:
    if not hasattr(X, "chunks"):
        return list(X.map_partitions(len).compute())
    return list((X.compute_chunk_sizes() if np.isnan(X.shape[0]) else X).chunks[0])


def _cut_like(X: Any, role: str, values: Any) -> tuple[dict[Any, Any], list[Any]]:
    """One value for each row of X, in X's pieces."""
    frames = is_lazy(values) and not hasattr(values, "chunks") and not hasattr(X, "chunks")
    if frames and values.npartitions == X.npartitions:
        return _pieces(values)
    lengths = _lengths(X)
    if not is_lazy(values):
        values = as_series(role, values)
    elif not hasattr(values, "chunks"):
        values = values.to_dask_array(lengths=True)
    count = sum(_lengths(values)) if is_lazy(values) else len(values)
    if count != sum(lengths):
        raise InputError(
            f"{role} has {count:,} values but X has {sum(lengths):,} rows. Give one per row."
        )
    if is_lazy(values):
        return _pieces(values.rechunk({0: tuple(lengths)}))
    name, ends = f"cwfa-{role}-{uuid.uuid4().hex}", np.cumsum(lengths)
    graph = {
        (name, i): Task((name, i), pd.Series.copy, values.iloc[end - length : end])
        for i, (end, length) in enumerate(zip(ends, lengths, strict=True))
    }
    return graph, list(graph)


def _joined(piece: Any, names: list[str], *others: Any) -> pd.DataFrame:
    frame = as_frame(piece)
    for name, values in zip(names, others, strict=True):
        if len(values) != len(frame):
            raise InputError(
                f"A partition of {name!r} has {len(values):,} values, and X's has {len(frame):,} "
                "rows. Make it a column of X, and pass its name."
            )
        frame[name] = as_series(name, values).set_axis(frame.index)
    return frame


def as_shards(given: Mapping[str, Any]) -> Shards:
    """A call's X and its roles, of which each is a column's name or has a value for each row."""
    X = given["X"]
    if isinstance(X, Shards):
        return X
    X = by_rows(X)
    like = np.empty((0, *X.shape[1:])) if hasattr(X, "chunks") else X._meta
    columns, (graph, keys) = as_frame(like).columns.tolist(), _pieces(X)
    roles: dict[str, str] = {}
    added: dict[str, list[Any]] = {}  # the keys of the pieces of each new column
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
        own = None if hasattr(values, "chunks") else getattr(values, "name", None)
        roles[role] = unused_name(role if own is None else str(own), [*columns, *added])
        more, added[roles[role]] = _cut_like(X, role, values)
        graph |= more
    if "y" not in roles:
        raise InputError("y is None. Pass the response's values, or its name if X is a DataFrame.")
    name = f"cwfa-rows-{uuid.uuid4().hex}"
    for i, inputs in enumerate(zip(keys, *added.values(), strict=True)):
        piece, *others = map(TaskRef, inputs)
        graph[name, i] = Task((name, i), _joined, piece, list(added), *others)
    joined = [(name, i) for i in range(len(keys))]
    return Shards(
        graph,
        joined,
        [f"partition {i}" for i in range(len(keys))],
        [*columns, *added],
        roles,
        is_named(like),
    )
