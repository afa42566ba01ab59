"""Independent tasks that share one piece of data, on a cluster whose workers may come and go."""

import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from dask.task_spec import Task, TaskRef
from distributed import Client, KilledWorker, as_completed

from cwfa_dask.execution.cluster import check_hope
from cwfa_dask.execution.connection import Workers, noticing_loss
from cwfa_dask.execution.supply import Supply
from cwfa_dask.support.display import Display

_POLL = 0.2


def _gather(graph: dict[Any, Any], supply: Supply, workers: Workers) -> dict[Any, Any]:
    """The results that arrive before the first loss."""
    client = workers.client
    found: dict[Any, Any] = {}
    try:
        futures = client.get(graph, list(graph), sync=False)
    except CancelledError:
        return {}
    arrivals = as_completed(futures, with_results=True, raise_errors=False, loop=client.loop)
    try:
        while len(found) < len(graph):
            supply.spread()
            workers.look()
            with arrivals.thread_condition:
                if not arrivals.thread_condition.wait_for(arrivals.has_ready, _POLL):
                    continue
            future, outcome = next(arrivals)
            if future.status == "error" and not isinstance(outcome[1], KilledWorker):
                raise outcome[1]
            if future.status == "error" or isinstance(outcome, CancelledError):
                break
            found[future.key] = outcome
    finally:
        for future in futures:
            future.release()
    return found


def compute_on_cluster(
    task: Callable[..., Any], data: Any, client: Client, calls: list[tuple[Any, ...]]
) -> list[Any]:
    """`task(data, *arguments)` for each call's arguments, in their order.

    After a loss the graph is made again, with new keys, and only the unfinished tasks run.
    """
    with noticing_loss(client):
        workers = Workers(client, Display(None))
        supply = Supply(data, workers, lambda: None)
        results: dict[int, Any] = {}
        setbacks, crashes = 0, workers.crashes()
        try:
            while True:
                name, shared = f"cwfa-replicate-{uuid.uuid4().hex}", TaskRef(supply.key())
                keys = [(name, i) for i in range(len(calls)) if i not in results]
                graph = {key: Task(key, task, shared, *calls[key[1]]) for key in keys}
                found = _gather(graph, supply, workers)
                results |= {i: value for (_, i), value in found.items()}
                if len(results) == len(calls):
                    return [results[i] for i in range(len(calls))]
                before, crashes = crashes, workers.crashes()
                orderly = supply.is_lost() and crashes == before
                setbacks = 0 if found else setbacks + (not orderly)
                check_hope(setbacks)
        finally:
            supply.release()
