"""Passes over a table in shards, as Dask graphs. Sums merge in a tree that the shards alone fix."""

import uuid
from collections.abc import Callable
from operator import call
from typing import Any

import dask.threaded
from dask.base import get_scheduler
from dask.task_spec import DataNode, Task, TaskRef

from cwfa_dask.data.recipe import Census
from cwfa_dask.data.shards import pieces, survey
from cwfa_dask.data.shards.source import Shards
from cwfa_dask.kernels.engines import Engine
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import SearchError

_BRANCHES = 8
_MOST_HELD = 0.4  # of the workers' memory; beyond that, reading again is cheaper than spilling


def _name(what: str) -> str:
    return f"cwfa-{what}-{uuid.uuid4().hex}"


def tree(graph: dict[Any, Any], keys: list[Any], merge: Callable[..., Any], *first: Any) -> Any:
    """Add the tasks that merge these keys' results, and return the last one's key."""
    while len(keys) > 1:
        name = _name("merge")
        groups = [keys[i : i + _BRANCHES] for i in range(0, len(keys), _BRANCHES)]
        keys = [(name, i) for i in range(len(groups))]
        for key, group in zip(keys, groups, strict=True):
            graph[key] = Task(key, merge, *first, *map(TaskRef, group))
    return keys[0]


class Passes:
    """Reads the shards on a cluster, or on this process's `cores` if `client` is None."""

    def __init__(self, shards: Shards, client: Any, cores: int) -> None:
        self.shards, self._client, self._cores = shards, client, cores
        self._graph, self._keys = shards.graph, shards.keys  # of the pieces as passes take them
        self._held: list[Any] = []

    def _over_pieces(
        self, what: str, each: Callable[[Any, int], tuple[Any, ...]], *merge: Any, **shared: Any
    ) -> Any:
        """`each` gives a piece's function and arguments, from its reference and its number."""
        name, graph = _name(what), dict(self._graph)
        graph |= {key: Task(key, _same, DataNode(None, value)) for key, value in shared.items()}
        keys = [(name, i) for i in range(len(self._keys))]
        for i, key in enumerate(keys):
            graph[key] = Task(key, *each(TaskRef(self._keys[i]), i))
        root = tree(graph, keys, *merge)
        if self._client is None:  # a persisted collection needs the client that holds it
            return (get_scheduler() or dask.threaded.get)(graph, root, num_workers=self._cores)
        from distributed import KilledWorker

        from cwfa_dask.execution.connection import noticing_loss

        try:
            with noticing_loss(self._client):
                return self._client.get(graph, root)
        except KilledWorker as error:
            raise SearchError(
                "Workers keep dying over one shard, perhaps for lack of memory. Give each thread "
                "about four times a shard's size, or repartition the table into smaller ones."
            ) from error

    def survey(self, request: survey.Request) -> survey.Survey:
        return self._over_pieces(
            "survey",
            lambda frame, i: (survey.survey, frame, i, DataNode(None, request)),
            survey.merged,
            DataNode(None, request),
        )

    def count(self, how: pieces.Encoding, sample: Census) -> pieces.Counted:
        names, digests = self.shards.names, self.shards.digests
        shared = {_name("encoding"): how, _name("census"): sample}
        return self._over_pieces(
            "count",
            lambda frame, i: (pieces.count, frame, names[i], digests[i], *map(TaskRef, shared)),
            pieces.counted,
            **shared,
        )

    def lay_out(self, layout: pieces.Layout, size: float) -> pieces.Totals:
        """Turn the pieces into what the kernels take, and keep those on a cluster that has the room
        for `size` bytes. Dask spills them, or reads a piece again if its worker is lost."""
        shards, name, where = self.shards, _name("shard"), _name("layout")
        self._keys = [(name, i) for i in range(len(shards.keys))]
        self._graph = dict(shards.graph) | {where: Task(where, _same, DataNode(None, layout))}
        for i, key in enumerate(self._keys):
            piece = TaskRef(shards.keys[i]), shards.names[i], shards.digests[i]
            self._graph[key] = Task(key, pieces.lay_out, *piece, TaskRef(where))
        if self._client is not None:
            workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
            memory = sum(worker["memory_limit"] or float("inf") for worker in workers)
            if size < _MOST_HELD * memory:
                self._held = self._client.get(self._graph, self._keys, sync=False)
                self._graph = {}
        return self._over_pieces(
            "totals", lambda piece, _: (pieces.totals_of, piece, layout.plain), pieces.added
        )

    def run_pass(
        self, engine: Engine, floors: Array, threads: int, questions: list[Any]
    ) -> list[Array]:
        from cwfa_dask.fitting.remote import answer, summed  # which imports Numba

        asked = _name("questions")
        return self._over_pieces(
            "pass",
            lambda piece, _: (answer, piece, engine, floors, threads, TaskRef(asked)),
            summed,
            **{asked: questions},
        )

    def summed(self, work: Callable[..., Any], merge: Callable[..., Any]) -> Any:
        """`work(frame, name, digest)` of each piece, which is read again."""
        shards, key = self.shards, _name("work")
        return Passes(shards, self._client, self._cores)._over_pieces(
            "sum",
            lambda frame, i: (call, TaskRef(key), frame, shards.names[i], shards.digests[i]),
            merge,
            **{key: work},
        )

    def close(self) -> None:
        for future in self._held:
            future.release()
        self._held = []


def _same(value: Any) -> Any:
    """As a task's result and not as data, a value can be made again after its worker is lost."""
    return value
