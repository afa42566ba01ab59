"""A simulation of many workers: measured task times, replayed through the real plan and graph."""

import heapq
from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple

from benchmarks.clusters import on_cluster, workers
from benchmarks.common import Figures, overlapping, prepared, timed
from cwfa_dask.fitting.problem import Outline
from cwfa_dask.fitting.results import Result
from cwfa_dask.graph.local import DATA_KEY
from cwfa_dask.graph.plan import Plan, Step
from cwfa_dask.inputs.options import Options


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
            for key, task in plan.graph(step, "", DATA_KEY, 1).items():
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
            for key, task in plan.graph(step, "", DATA_KEY, 1).items():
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


def scale_out(toy: bool) -> Figures:
    """A simulation: a default search (n=400, p=13, G 1-12, q 1-8) replayed on many workers."""
    X, y = overlapping(200 if toy else 400, 13, 4)
    grid = {"G": range(1, 3 if toy else 13), "q": range(1, 2 if toy else 9)}
    trace = record(X, y, **grid)
    tasks, work = len(trace.seconds), sum(trace.seconds.values())
    with workers(2) as client:
        real = on_cluster(client, X, y, **grid)
    serial = real.in_this_process / tasks
    figures: Figures = {
        "tasks": tasks,
        "their time, s": work,
        "scheduler and client, ms for a task": 1e3 * serial,
        "two workers, measured, s": real.wall,
        "two workers, time in tasks, s": real.in_tasks,
        # Here the scheduler and the client take their time from the workers' cores.
        "two workers, simulated, s": replay(trace, 2, 0.0, serial),
        "the longest chain of tasks, s": replay(trace, tasks, 0.0),
    }
    for longer in (1, 100):  # the same graph, as if each task took that much longer
        for count in (16, 128, 1024):
            name = f"efficiency on {count:,} workers, tasks × {longer}"
            for label, barrier in ((name, False), (f"{name}, with barriers", True)):
                figures[label] = work / count / replay(trace, count, serial / longer, 0.0, barrier)
    return figures
