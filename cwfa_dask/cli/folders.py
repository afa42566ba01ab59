"""A folder of files as one table, each file a shard."""

import uuid
from collections.abc import Callable
from typing import Any

import dask.threaded
import pandas as pd
from dask.task_spec import DataNode, Task

from cwfa_dask.cli.class_column import as_classes, known_classes
from cwfa_dask.data.shards.source import Shards
from cwfa_dask.data.tables.folder import SurveyedFolder, read_part
from cwfa_dask.support.display import Display
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import quoted


def _graph(function: Callable[..., Any], calls: list[tuple[Any, ...]]) -> dict[Any, Any]:
    name = f"cwfa-read-{uuid.uuid4().hex}"
    return {
        (name, i): Task((name, i), function, *(DataNode(None, value) for value in arguments))
        for i, arguments in enumerate(calls)
    }


def run_calls(
    scheduler: str | None, threads: int | None, function: Callable[..., Any], calls: list[Any]
) -> list[Any]:
    """The result of each call, from the cluster or from this process's threads."""
    graph = _graph(function, calls)
    if scheduler is None or not calls:
        return list(dask.threaded.get(graph, list(graph), num_workers=threads))
    from cwfa_dask.execution.connection import Workers, connect, noticing_loss

    with connect(scheduler) as client, noticing_loss(client):
        Workers(client, Display(False)).check()
        return list(client.get(graph, list(graph)))


def _read(classes: dict[str, tuple[tuple[str, ...], bool]], *part: Any) -> pd.DataFrame:
    frame = read_part(*part)
    return frame.assign(**{name: known_classes(frame[name], *how) for name, how in classes.items()})


def shards_of(
    files: dict[str, str],
    folder: SurveyedFolder,
    covariates: list[str],
    roles: dict[str, str],
    unknown: tuple[str, ...],
) -> Shards:
    columns, calls = list(dict.fromkeys([*covariates, *roles.values()])), []
    classes = {}
    if labels := roles.get("labels"):
        classes[labels] = unknown, as_classes(folder.table.frame[labels], unknown).dtype == "Int64"
    for name, part in folder.parts.items():
        if absent := sorted(set(columns) - set(part.sample.names)):
            raise InputError(
                f"{name} lacks the column(s) {quoted(absent)}, which the first file has. Move it "
                "away, or give a pattern that leaves it out."
            )
        where = files[name], (name, part.sample.sep, part.rows)
        calls.append((classes, *where, columns, folder.decisions, folder.reading))
    graph = _graph(_read, calls)
    return Shards(
        graph, list(graph), list(folder.parts), columns, roles, reading=folder.table.recipe
    )
