"""A simulation of many workers: measured task times, replayed through the real plan and graph."""

import heapq
from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple

import dask

from benchmarks.clusters import on_cluster, workers
from benchmarks.common import PAPER, Figures, overlapping, prepared, timed
from cwfa_dask.data.outline import Outline
from cwfa_dask.execution.graph import step_graph
from cwfa_dask.execution.local import DATA_KEY
from cwfa_dask.fitting.plan import Plan, Step
from cwfa_dask.fitting.results import Result
from cwfa_dask.model.options import Options

_WORKERS = (16, 128, 1024)


class Trace(NamedTuple):
    outline: Outline
    options: Options
    seconds: dict[Any, float]  # of each task, by its key
    results: dict[Any, Result]


def record(X: Any, y: Any, **options: Any) -> Trace:
    """Run a search's tasks one by one."""
    problem, outline = prepared(X, y, **options)
    plan, seconds, known = Plan(outline, problem.options, {}), {}, {DATA_KEY: problem}
    while steps := plan.ready():
        for step in steps:
            for key, task in step_graph(plan, step, "", DATA_KEY, 1).items():
                seconds[key], known[key] = timed(partial(task, known))
                plan.record(step.round, known[key])
    return Trace(outline, problem.options, seconds, known)


def replay(
    trace: Trace, workers: int, serial: float, on_worker: float = 0.0, barrier: bool = False
) -> float:
    """The seconds that the search would take.

    Each task first holds the one scheduler for `serial` seconds, then a worker for its measured
    time and `on_worker`. With `barrier`, a round waits for all of the one before.
    """
    plan = Plan(trace.outline, trace.options, {})
    waits: dict[Any, int] = {}
    dependents = defaultdict(list)
    runnable: list[Any] = []
    running: list[Any] = []
    now = scheduler_free = 0.0

    def release(key: Any) -> None:
        if not waits[key]:
            _, _, G, q, round = key
            heapq.heappush(runnable, (-Step(round, G, q).priority, key))

    while not plan.finished:
        for step in [] if barrier and (running or runnable) else plan.ready():
            for key, task in step_graph(plan, step, "", DATA_KEY, 1).items():
                waits[key] = len(task.dependencies) - 1
                for parent in task.dependencies - {DATA_KEY}:
                    dependents[parent].append(key)
                release(key)
        while runnable and len(running) < workers:
            key = heapq.heappop(runnable)[-1]
            scheduler_free = max(scheduler_free, now) + serial
            heapq.heappush(running, (scheduler_free + on_worker + trace.seconds[key], key))
        if running:
            now, done = heapq.heappop(running)
            plan.record(done[-1], trace.results[done])
            for key in dependents.pop(done, ()):
                waits[key] -= 1
                release(key)
    return now


def _efficiencies(name: str, trace: Trace, serial: float) -> Figures:
    work = sum(trace.seconds.values())
    figures: Figures = {
        f"{name}: tasks": len(trace.seconds),
        f"{name}: their time, s": work,
        f"{name}: their longest chain, s": replay(trace, len(trace.seconds), 0.0),
    }
    for label, barrier in (("as measured", False), ("with barriers", True)):
        shares = (
            work / count / replay(trace, count, serial, barrier=barrier) for count in _WORKERS
        )
        figures[f"{name}, {label}"] = ", ".join(f"{share:.0%}" for share in shares)
    return figures


def scale_out(toy: bool) -> Figures:
    """A simulation of the efficiency on 16, 128 and 1,024 workers.

    A default search of 960 cells (n=600, p=10), and one of 10,080 cells with one start of one
    iteration (n=1,100, p=15). The first also runs on two real workers, as a check.
    """
    X, y = overlapping(200 if toy else 600, 10, 4)
    grid = {"G": [1, 2], "q": 1} if toy else {"G": range(1, 11), "q": range(1, 7)}
    default = record(X, y, **grid)
    with workers(2) as client, dask.config.set({"cwfa.fuse": False}):  # as in the replay
        # Dask's costs come from another search, of tiny tasks, so that the check is a real one.
        tiny = on_cluster(client, X[:200], y[:200], **(grid | {"G": grid["G"][:5]}), max_iter=2)
        real = on_cluster(client, X, y, **grid)
    serial, overhead = tiny.serial / tiny.tasks, (2 * tiny.wall - tiny.in_tasks) / tiny.tasks
    grid = grid if toy else {"G": range(1, 64), "q": range(1, 11)}
    large = record(*overlapping(1100, 15, 2), **grid, max_iter=1, **PAPER)
    return {
        "serial cost of a task, ms": 1e3 * serial,
        "all of Dask's cost of a task, ms": 1e3 * overhead,
        "two workers, measured, s": real.wall,
        # Here the scheduler and the client take their time from the workers' cores.
        "two workers, simulated, s": replay(default, 2, 0.0, on_worker=overhead),
        **_efficiencies("default", default, serial),
        **_efficiencies("large", large, serial),
    }
