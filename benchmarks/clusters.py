"""Real worker processes, and the overhead of a cell."""

import logging
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import xarray as xr
from distributed import Client, get_task_stream
from distributed.deploy.subprocess import SubprocessCluster

import cwfa_dask as cwfa
from benchmarks.common import PAPER, Figures, overlapping, second_core, timed
from cwfa_dask.fitting import task
from cwfa_dask.support.arrays import Array

# Dask's monitors take about a fifth of a core, which two busy cores do not have to spare.
_QUIET = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__WORKER__MEMORY__MONITOR_INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
}


@contextmanager
def workers(n: int, quiet: bool = False) -> Iterator[Client]:
    """A scheduler and n one-thread workers, each in a process of its own."""
    page = {"dashboard_address": "127.0.0.1:0"}
    settings = {"host": "127.0.0.1", "worker_kwargs": page, "silence_logs": logging.ERROR, **page}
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
    wall: float
    in_tasks: float  # summed over the workers
    serial: float = 0.0  # CPU seconds of the scheduler or the client, whichever has more


def on_cluster(client: Client, X: Any, y: Any, **options: Any) -> Timing:
    def clocks() -> Array:
        return np.array([time.process_time(), client.run_on_scheduler(time.process_time)])

    with get_task_stream(client) as stream:
        before = clocks()
        wall, cube = timed(lambda: cwfa.search(X, y, client=client, **options))
        serial = float((clocks() - before).max())
    spans = [span for record in stream.data for span in record["startstops"]]
    seconds = [span["stop"] - span["start"] for span in spans if span["action"] == "compute"]
    return Timing(cube, len(seconds), wall, sum(seconds), serial)


def _on_one_thread(X: Any, y: Any, **options: Any) -> Timing:
    fit_cell, seconds = task.fit_cell, []

    def clocked(*arguments: Any) -> Any:
        spent, result = timed(lambda: fit_cell(*arguments))
        seconds.append(spent)
        return result

    with patch.object(task, "fit_cell", clocked):
        wall, cube = timed(lambda: cwfa.search(X, y, n_threads=1, **options))
    return Timing(cube, len(seconds), wall, sum(seconds))


def two_workers(toy: bool) -> Figures:
    """G 2-5, q 1-2, p=20, one start of 40 iterations, with Dask's default and quiet monitors."""
    data = [overlapping(n, 20, 3) for n in ([500] if toy else [10_000, 40_000])]
    options = {"G": [2] if toy else [2, 3, 4, 5], "q": [1, 2], "tol": 0, "max_iter": 40, **PAPER}
    timings = defaultdict(list)
    # In turns, against the machine's drift.
    for quiet, count in product([True] if toy else [False, True], [1, 2] if toy else [1, 2, 2, 1]):
        with workers(count, quiet) as client:
            for X, y in data:
                name = f"n={len(y):,}, {'quiet' if quiet else 'default'}"
                timings[name, count].append(on_cluster(client, X, y, **options))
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


def cell_overhead(toy: bool) -> Figures:
    """Milliseconds outside the fits for each cell of a grid of 10,080, and of a tenth of it."""
    X, y = overlapping(1100, 15, 2)
    options = {"q": 1 if toy else range(1, 11), "max_iter": 1, **PAPER}
    grids = ([2], [2, 3]) if toy else (range(3, 64, 10), range(1, 64))
    cwfa.search(X, y, G=1, q=1)
    timings = [("one thread", 1, _on_one_thread(X, y, G=G, **options)) for G in grids]
    with workers(2) as client:
        timings += [("two workers", 2, on_cluster(client, X, y, G=G, **options)) for G in grids]
    return {
        f"{cube.status.size:,} cells on {place}": 1e3 * (slots * wall - busy) / cube.status.size
        for place, slots, (cube, _, wall, busy, _) in timings
    }
