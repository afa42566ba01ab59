"""Real worker processes, and the overhead of a cell."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream

import cwfa_dask as cwfa
from benchmarks.common import PAPER, Figures, overlapping, second_core, timed
from cwfa_dask.fitting import task


@contextmanager
def workers(n: int) -> Iterator[Client]:
    local: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=n, threads_per_worker=1, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cwfa.search(*overlapping(500, 5, 2), G=2, client=client, **PAPER)  # loads the kernels
        yield client


class Timing(NamedTuple):
    cube: xr.Dataset
    wall: float
    in_tasks: float  # summed over the workers
    in_this_process: float  # of CPU: the client and the scheduler


def on_cluster(client: Client, X: Any, y: Any, **options: Any) -> Timing:
    with get_task_stream(client) as stream:
        before = time.process_time()
        wall, cube = timed(lambda: cwfa.search(X, y, client=client, **options))
        spent = time.process_time() - before
    spans = [span for record in stream.data for span in record["startstops"]]
    busy = sum(span["stop"] - span["start"] for span in spans if span["action"] == "compute")
    return Timing(cube, wall, busy, spent)


def _on_one_thread(X: Any, y: Any, **options: Any) -> Timing:
    fit_cell, seconds = task.fit_cell, []

    def clocked(*arguments: Any) -> Any:
        spent, result = timed(lambda: fit_cell(*arguments))
        seconds.append(spent)
        return result

    with patch.object(task, "fit_cell", clocked):
        wall, cube = timed(lambda: cwfa.search(X, y, n_threads=1, **options))
    return Timing(cube, wall, sum(seconds), wall)


def two_workers(toy: bool) -> Figures:
    """n=10,000, p=20, G 2-5, q 1-3, one start of 40 iterations: about 100 ms for a fit."""
    X, y = overlapping(500 if toy else 10_000, 20, 3)
    options = {"G": [2] if toy else [2, 3, 4, 5], "tol": 0, "max_iter": 40, **PAPER}
    with workers(1) as one, workers(2) as two:
        rounds = [
            (on_cluster(one, X, y, **options), on_cluster(two, X, y, **options))
            for _ in range(1 if toy else 3)
        ]
    alone, wall, busy = np.median([(a.wall, b.wall, b.in_tasks) for a, b in rounds], axis=0)
    return {
        "one worker, s": alone,
        "two, s": wall,
        "speed-up": alone / wall,
        "speed-up of independent matrix products": second_core(),
        "a fit, ms": 1e3 * busy / rounds[0][0].cube.status.size,
        "share of two workers' time outside fits": 1 - busy / (2 * wall),
    }


def cell_overhead(toy: bool) -> Figures:
    """Milliseconds outside the fits for each cell of a grid of 10,080, and of a tenth of it."""
    X, y = overlapping(1100, 15, 2)
    options = {"q": 1 if toy else range(1, 11), "max_iter": 1, **PAPER}
    grids = ([2], [2, 3]) if toy else (range(5, 64, 10), range(1, 64))
    cwfa.search(X, y, G=1, q=1)
    timings = [("one thread", 1, _on_one_thread(X, y, G=G, **options)) for G in grids]
    with workers(2) as client:
        timings += [("two workers", 2, on_cluster(client, X, y, G=G, **options)) for G in grids]
    return {
        f"{cube.status.size:,} cells on {place}": 1e3 * (slots * wall - busy) / cube.status.size
        for place, slots, (cube, wall, busy, _) in timings
    }
