"""A cluster in simulated time: one driver, one scheduler, one-thread workers and a network."""

import heapq
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any, NamedTuple

LATENCY, BANDWIDTH = 1e-4, 1.25e9  # of each link: 0.1 ms, and 10 Gbit/s in bytes


class Cost(NamedTuple):
    """CPU seconds of one process, outside the fits."""

    task: float
    cell: float  # for each cell's work and result that a task carries

    def of(self, task: "Load") -> float:
        return self.task + self.cell * task.cells


class Costs(NamedTuple):
    driver: Cost
    scheduler: Cost
    worker: Cost
    idle: float  # the cores that an idle cluster of two workers takes


class Load(NamedTuple):
    """What a task amounts to."""

    needs: frozenset[Any]  # keys of its own graph
    seconds: float
    cells: int
    sent: float  # bytes
    returned: float
    wanted: bool = True  # by the driver


def travel(size: float) -> float:
    return LATENCY + size / BANDWIDTH


class Simulation:
    """The driver and the scheduler each pay half of a task's cost before it runs, and half after.

    Every input comes from another worker. With `shared_cores`, all run on the workers' cores.
    """

    def __init__(self, workers: int, costs: Costs, shared_cores: bool = False) -> None:
        self.now, self._idle, self._costs = 0.0, workers, costs
        self._shared, self._speed = shared_cores, 1 - shared_cores * costs.idle / workers
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._ready: list[tuple[float, int, Callable[[], None]]] = []
        self._free, self._numbers = {"driver": 0.0, "scheduler": 0.0}, count()

    def after(self, seconds: float, event: Callable[[], None]) -> None:
        heapq.heappush(self._events, (self.now + seconds, next(self._numbers), event))

    def _through(
        self, process: str, loads: list[Load], size: float, then: Callable[[], None]
    ) -> None:
        cost = sum(map(getattr(self._costs, process).of, loads)) / 2
        self._free[process] = max(self._free[process], self.now) + cost
        self.after(self._free[process] - self.now + travel(size), then)

    def submit(
        self, graph: dict[Any, Load], priority: float, arrived: Callable[[Any], None]
    ) -> None:
        missing, dependents = (
            {key: len(load.needs) for key, load in graph.items()},
            defaultdict(list),
        )
        for key, load in graph.items():
            for needed in load.needs:
                dependents[needed].append(key)

        def release(keys: Any) -> None:
            for key in keys:
                if not missing[key]:
                    heapq.heappush(
                        self._ready, (-priority, next(self._numbers), partial(start, key))
                    )

        def start(key: Any) -> None:
            load, costs = graph[key], self._costs
            busy = load.seconds + costs.worker.of(load)
            busy += self._shared * (costs.driver.of(load) + costs.scheduler.of(load))
            inputs = load.sent + sum(graph[needed].returned for needed in load.needs)
            self.after(travel(inputs) + busy / self._speed, partial(end, key))

        def end(key: Any) -> None:
            self._idle += 1
            self._through("scheduler", [graph[key]], 0, partial(known, key))

        def known(key: Any) -> None:
            for dependent in dependents[key]:
                missing[dependent] -= 1
            release(dependents[key])
            if (load := graph[key]).wanted:
                fetched = partial(self._through, "driver", [load], 0, partial(arrived, key))
                self.after(3 * LATENCY + travel(load.returned), fetched)

        loads = list(graph.values())
        received = partial(self._through, "scheduler", loads, 0, partial(release, list(graph)))
        unwanted = [load for load in loads if not load.wanted]  # the driver pays all of theirs now
        self._through("driver", loads + unwanted, sum(load.sent for load in loads), received)

    def run(self) -> float:
        """Until nothing is left to do. Returns the time."""
        while self._events:
            self.now, _, event = heapq.heappop(self._events)
            event()
            while self._idle and self._ready:
                self._idle -= 1
                heapq.heappop(self._ready)[2]()
        return self.now
