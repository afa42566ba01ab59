"""Recording a real search, and replaying its plan and graphs on a simulated cluster."""

import math
import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

from benchmarks.common import prepared, timed
from benchmarks.simulation import Costs, Load, Simulation, travel
from cwfa_dask.api.steps import cube_of
from cwfa_dask.data.metadata import Metadata
from cwfa_dask.execution.dispatch import Dispatch
from cwfa_dask.execution.fusing import Bundle
from cwfa_dask.execution.graph import is_independent, step_graph, with_independent_starts
from cwfa_dask.execution.local import DATA_KEY
from cwfa_dask.fitting.plan import Plan
from cwfa_dask.fitting.results import Work
from cwfa_dask.model.options import Options


class Timed(NamedTuple):
    value: Any
    seconds: float
    sent: int  # bytes
    returned: int


class Trace(NamedTuple):
    metadata: Metadata
    options: Options
    tasks: dict[Any, Timed]  # by whether it holds independent starts, the model, G, q and the round
    data: int  # bytes
    serial: float  # seconds to check the data and to build the cube
    holding: bool | None  # as in `Plan`

    @property
    def work(self) -> float:
        return sum(task.seconds for task in self.tasks.values())


def _run(problem: Any, graph: dict[Any, Any]) -> dict[Any, Timed]:
    known, tasks = {DATA_KEY: problem}, {}
    for key, task in graph.items():
        began = time.thread_time()
        value = known[key] = task(known)
        seconds = time.thread_time() - began
        sizes = (len(pickle.dumps(thing)) for thing in (task.args[1], value))
        tasks[is_independent(key), *key[1:]] = Timed(
            None if is_independent(key) else value, seconds, *sizes
        )
    return tasks


def record(X: Any, y: Any, finish: bool = True, **options: Any) -> Trace:
    """Time a search's tasks, on two threads so that the cores are as busy as a cluster's."""
    prepared(X, y, **options)
    serial, (problem, metadata) = timed(lambda: prepared(X, y, **options))
    plan, tasks = Plan(metadata, problem.options, {}), {}
    plan.holding = None if finish else True
    with ThreadPoolExecutor(2) as pool:
        while steps := plan.ready():
            graphs = [
                with_independent_starts(step_graph(plan, s, "", DATA_KEY, 1), metadata.p)
                for s in steps
            ]
            for some in pool.map(partial(_run, problem), graphs):
                tasks |= some
            for graph in graphs:
                for key in graph:
                    if not is_independent(key):
                        plan.record(key[-1], tasks[False, *key[1:]].value)
    serial += timed(lambda: cube_of(plan.fits(), problem.options, None))[0]
    size = len(pickle.dumps(problem.explored))
    return Trace(metadata, problem.options, tasks, size, serial, plan.holding)


def _works(task: Any) -> list[Work]:
    return task.args[1].items() if isinstance(task.args[1], Bundle) else [task.args[1]]


def _loads(trace: Trace, graph: dict[Any, Any]) -> tuple[dict[Any, Load], dict[Any, Any]]:
    """What each task of a real graph amounts to, and the results that it brings."""
    works = {key: _works(task) for key, task in graph.items()}
    begun = {work.cell for key in filter(is_independent, graph) for work in works[key]}
    loads, results = {}, {}
    for key, task in graph.items():
        own = [
            trace.tasks.get((is_independent(key), *work.cell, work.round)) for work in works[key]
        ]
        independent = [
            trace.tasks.get((True, *work.cell, work.round))
            for work in works[key]
            if work.cell not in begun
        ]
        loads[key] = Load(
            frozenset(task.dependencies - {DATA_KEY}),
            sum(part.seconds for part in (*own, *independent) if part),
            len(own),
            len(pickle.dumps(task.args[1])),
            sum(part.returned for part in own if part),
            wanted=not is_independent(key),
        )
        results[key] = [(w.round, t.value) for w, t in zip(works[key], own, strict=True) if t]
    return loads, results


def replay(trace: Trace, workers: int, costs: Costs, shared_cores: bool = False) -> float:
    """The seconds that the recorded tasks would take, sent as the product would send them."""
    plan, cluster = (
        Plan(trace.metadata, trace.options, {}),
        Simulation(workers, costs, shared_cores),
    )
    plan.holding = trace.holding
    waiting, flights = Dispatch(plan), set()

    def arrived(results: dict[Any, Any], first: Any, key: Any) -> None:
        for round, result in results[key]:
            waiting.measured(round, result)
            plan.record(round, result)
        if not plan.under_way(first):
            flights.discard(first)
        top_up()

    def top_up() -> None:
        waiting.add(plan.ready())
        while waiting and len(flights) < waiting.backlog(workers, cluster.now - began):
            steps, graph = waiting.next(len(flights), workers, "", DATA_KEY, 1)
            flights.add(steps[0])
            loads, results = _loads(trace, graph)
            cluster.submit(loads, steps[0].priority, partial(arrived, results, steps[0]))

    # The copies of the data double with each transfer.
    began = trace.serial + travel(trace.data) * (1 + math.log2(workers))
    cluster.after(began, top_up)
    return cluster.run()
