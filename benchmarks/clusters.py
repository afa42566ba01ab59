"""Real worker processes, and what they cost."""

import logging
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, product
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import xarray as xr
from distributed import Client, get_task_stream
from distributed.deploy.subprocess import SubprocessCluster

import cwfa_dask as cwfa
from benchmarks.common import PAPER, Figures, overlapping, second_core, timed
from cwfa_dask.execution.watch import Watch
from cwfa_dask.support.arrays import Array

# Dask's monitors take about a fifth of a core, which two busy cores do not have to spare.
_QUIET = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__WORKER__MEMORY__MONITOR_INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
}


@contextmanager
def workers(n: int, quiet: bool = False, memory: Any = "auto") -> Iterator[Client]:
    """A scheduler and n one-thread workers, each in a process of its own."""
    page = {"dashboard_address": "127.0.0.1:0"}
    settings = {
        "host": "127.0.0.1",
        "worker_kwargs": page | {"memory_limit": memory},
        "silence_logs": logging.ERROR,
        **page,
    }
    with (
        patch.dict(os.environ, _QUIET if quiet else {}),
        SubprocessCluster(n_workers=n, threads_per_worker=1, **settings) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.wait_for_workers(n)
        cwfa.search(*overlapping(500, 5, 2), G=2, client=client, **PAPER)  # loads the kernels
        yield client


class Timing(NamedTuple):
    cube: xr.Dataset
    tasks: int
    cells: int  # fitted, counting every round
    wall: float
    in_tasks: float  # summed over the workers
    overheads: Array  # CPU seconds of the driver, the scheduler, and the workers outside tasks


def _clocks(client: Client) -> Array:
    whole = client.run(time.process_time)
    in_tasks = [client.submit(time.thread_time, workers=[w], pure=False).result() for w in whole]
    outside = sum(whole.values()) - sum(in_tasks)
    return np.array([time.process_time(), client.run_on_scheduler(time.process_time), outside])


def idle_rates(client: Client, seconds: float) -> Array:
    """The cores that the three kinds of process take while they have nothing to do."""
    before = _clocks(client)
    time.sleep(seconds)
    return (_clocks(client) - before) / seconds


def on_cluster(client: Client, X: Any, y: Any, **options: Any) -> Timing:
    arrived, cells = Watch.arrived, count()

    def counted(*arguments: Any) -> None:
        next(cells)
        arrived(*arguments)

    before = _clocks(client)
    with get_task_stream(client) as stream, patch.object(Watch, "arrived", counted):
        wall, cube = timed(lambda: cwfa.search(X, y, client=client, **options))
        overheads = _clocks(client) - before
    spans = [span for record in stream.data for span in record["startstops"]]
    seconds = [span["stop"] - span["start"] for span in spans if span["action"] == "compute"]
    return Timing(cube, len(seconds), next(cells), wall, sum(seconds), overheads)


def two_workers(toy: bool) -> Figures:
    """G 2-5, q 1-2, p=20, one start of 40 iterations, with Dask's default and quiet monitors."""
    data = [overlapping(n, 20, 3) for n in ([500] if toy else [10_000, 40_000])]
    options = {"G": [2] if toy else [2, 3, 4, 5], "q": [1, 2], "tol": 0, "max_iter": 40, **PAPER}
    timings = defaultdict(list)
    # In turns, against the machine's drift.
    for quiet, size in product([True] if toy else [False, True], [1, 2] if toy else [1, 2, 2, 1]):
        with workers(size, quiet) as client:
            for X, y in data:
                name = f"n={len(y):,}, {'quiet' if quiet else 'default'}"
                timings[name, size].append(on_cluster(client, X, y, **options))
    figures = {"speed-up of independent matrix products": second_core(toy)}
    for name in dict.fromkeys(name for name, _ in timings):
        alone = np.mean([run.wall for run in timings[name, 1]])
        wall, busy = np.mean([(run.wall, run.in_tasks) for run in timings[name, 2]], axis=0)
        figures |= {
            f"{name}: one worker, s": alone,
            f"{name}: two, s": wall,
            f"{name}: speed-up": alone / wall,
            f"{name}: a fit, ms": 1e3 * busy / timings[name, 2][0].cube.status.size,
            f"{name}: share of two workers' time outside fits": 1 - busy / (2 * wall),
        }
    return figures
