"""A folder of files as one table, each file a shard."""

import uuid
from typing import Any, NamedTuple

import pandas as pd
from dask.task_spec import DataNode, Task

from cwfa_dask.cli.class_column import as_classes
from cwfa_dask.data.shards.source import Shards
from cwfa_dask.data.tables import load_table
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import quoted


class Wanted(NamedTuple):
    """What the first file has settled for all."""

    reading: dict[str, Any]
    columns: list[str]
    roles: dict[str, str]
    unknown: tuple[str, ...]


def _read(file: str, wanted: Wanted) -> pd.DataFrame:
    table = load_table(file, **wanted.reading)
    if absent := [name for name in wanted.columns if name not in table.frame.columns]:
        raise InputError(
            f"{file} lacks the column(s) {quoted(absent)}, which the first file has. Move it away, "
            "or give a pattern that leaves it out."
        )
    frame = table.frame[wanted.columns].set_axis(pd.Index(table.lines, name="line"))
    if name := wanted.roles.get("labels"):
        frame[name] = as_classes(frame[name], wanted.unknown)
    return frame


def shards_of(files: dict[str, str], wanted: Wanted) -> Shards:
    name = f"cwfa-read-{uuid.uuid4().hex}"
    graph = {
        (name, i): Task((name, i), _read, file, DataNode(None, wanted))
        for i, file in enumerate(files.values())
    }
    return Shards(graph, list(graph), list(files), wanted.columns, wanted.roles)
