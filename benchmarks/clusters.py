"""Real worker processes, the overhead of a cell, and a simulation of many workers."""

import heapq
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from typing import Any

from distributed import Client, LocalCluster, get_task_stream

import cwfa_dask as cwfa
from benchmarks.common import PAPER, Figures, overlapping, second_core, timed
from cwfa_dask.fitting.problem import Outline, prepare
from cwfa_dask.fitting.results import Result
from cwfa_dask.graph.local import DATA_KEY
from cwfa_dask.graph.plan import Plan
from cwfa_dask.inputs.observations import observe
from cwfa_dask.inputs.options import Options, check_options


@contextmanager
def _workers(n: int) -> Iterator[Client]:
    local: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=n, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        cwfa.search(*overlapping(500, 5, 2), client=client, **PAPER)  # loads the kernels
        yield client


def two_workers(toy: bool) -> Figures:
    """n=12,000, p=20, G 2-5, q 1-3, one start of 40 iterations: about 100 ms for a fit."""
    X, y = overlapping(500 if toy else 12_000, 20, 3)
    options = {"G": [2] if toy else [2, 3, 4, 5], "tol": 0, "max_iter": 40, **PAPER}
    with _workers(1) as one:
        alone = timed(lambda: cwfa.search(X, y, client=one, **options))[0]
    with _workers(2) as two, get_task_stream(two) as stream:
        wall, cube = timed(lambda: cwfa.search(X, y, client=two, **options))
    busy = sum(
        s["stop"] - s["start"]
        for task in stream.data
        for s in task["startstops"]
        if s["action"] == "compute"
    )
    return {
        "one worker, s": alone,
        "two, s": wall,
        "speed-up": alone / wall,
        "speed-up of independent matrix products": second_core(),
        "a fit, ms": 1e3 * busy / cube.status.size,
        "share of two workers' time outside fits": 1 - busy / (2 * wall),
    }


def cell_overhead(toy: bool) -> Figures:
    """Milliseconds for a cell of one iteration, in a grid of 10,000 cells and in a tenth of it."""
    X, y = overlapping(1500, 9, 2)
    figures: Figures = {}
    with _workers(2) as client:
        for place, where in (("two threads", None), ("two workers", client)):
            for step in (10, 1):
                G = range(step // 2 + 1, 8 if toy else 126, step)
                seconds, cube = timed(
                    partial(cwfa.search, X, y, G, range(1, 6), max_iter=1, client=where, **PAPER)
                )
                figures[f"{cube.status.size:,} cells on {place}"] = 1e3 * seconds / cube.status.size
    return figures


Trace = dict[Any, tuple[float, Result]]  # each task's seconds and result, by key


def _trace(X: Any, y: Any, options: Options) -> tuple[Outline, Trace]:
    problem, outline = prepare(observe(X, y, None, None, None, "error"), options)
    plan, trace = Plan(outline, options, {}), {}
    while steps := plan.ready():
        for step in steps:
            known: dict[Any, Any] = {DATA_KEY: problem}
            for key, task in plan.graph(step, "", DATA_KEY, 1).items():
                trace[key] = timed(partial(task, known))
                known[key] = trace[key][1]
                plan.record(step.round, known[key])
    return outline, trace


def replay(
    outline: Outline,
    options: Options,
    trace: Trace,
    workers: int,
    task_cost: float,
    barrier: bool = False,
) -> float:
    """The seconds that the real plan and graph would take, given each task's measured time.

    Each task also holds a single scheduler for `task_cost`. With `barrier`, a round waits for
    all of the one before.
    """
    plan, order = Plan(outline, options, {}), count()
    blocked: dict[Any, set[Any]] = {}
    runnable: list[Any] = []
    running: list[Any] = []
    now = scheduler_free = 0.0
    while not plan.finished:
        for step in plan.ready() if not (barrier and (running or runnable or blocked)) else []:
            for key, task in plan.graph(step, "", DATA_KEY, 1).items():
                blocked[key] = set(task.dependencies) - {DATA_KEY}
        for key in [key for key, waits in blocked.items() if not waits]:
            del blocked[key]
            heapq.heappush(runnable, (key[-1], -key[2], next(order), key))
        while runnable and len(running) < workers:
            key = heapq.heappop(runnable)[-1]
            scheduler_free = max(scheduler_free, now) + task_cost
            heapq.heappush(running, (scheduler_free + trace[key][0], next(order), key))
        if running:
            now, _, done = heapq.heappop(running)
            plan.record(done[-1], trace[done][1])
            for waits in blocked.values():
                waits.discard(done)
    return now


def scale_out(toy: bool) -> Figures:
    """A simulation: a default search (n=800, p=12, G 1-8, q 1-7) replayed on many workers."""
    X, y = overlapping(300 if toy else 800, 12, 4)
    defaults = {
        "models": None,
        "standardize": False,
        "missing": "error",
        "n_starts": 10,
        "refine": True,
    }
    defaults |= {
        "keep_spurious": False,
        "tol": 0.01,
        "max_iter": 1000,
        "seed": 0,
        "keep_data": True,
    }
    grid = {"G": range(1, 3 if toy else 9), "q": range(1, 2 if toy else 8)}
    options = check_options(**grid, **defaults)
    outline, trace = _trace(X, y, options)
    work = sum(seconds for seconds, _ in trace.values())
    with _workers(2) as client:
        before = time.process_time()
        measured = timed(lambda: cwfa.search(X, y, **grid, client=client))[0]
        # This process holds both the scheduler and the client.
        task_cost = (time.process_time() - before) / len(trace)
    figures: Figures = {
        "tasks": len(trace),
        "their time, s": work,
        "scheduler and client, ms for a task": 1e3 * task_cost,
        "two workers, measured, s": measured,
        "two workers, simulated, s": replay(outline, options, trace, 2, task_cost),
    }
    for slower in (1, 100):  # the same graph, as if each task took that much longer
        for workers in (16, 128, 1024):
            seconds = [
                replay(outline, options, trace, workers, task_cost / slower, barrier)
                for barrier in (False, True)
            ]
            name = f"efficiency on {workers:,} workers, tasks × {slower}"
            figures[name], figures[f"{name}, with barriers"] = (work / workers / s for s in seconds)
    return figures
