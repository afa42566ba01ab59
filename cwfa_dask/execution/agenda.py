"""The tasks of several Dask graphs, handed out by priority as their inputs become known."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from dask.task_spec import Task


@dataclass(slots=True)
class Node:
    key: Any
    task: Task
    values: dict[Any, Any]  # the results of its graph so far
    rank: tuple[float, int]
    missing: int = 0  # inputs
    dependents: list["Node"] = field(default_factory=list)


class Agenda:
    """`given` are the values that graphs may refer to besides their own tasks."""

    def __init__(self, given: dict[Any, Any]) -> None:
        self._given, self._numbers = given, count()
        self._ready: list[tuple[tuple[float, int], Node]] = []
        self.unfinished = 0

    @property
    def runnable(self) -> int:
        return len(self._ready)

    def add(self, graph: dict[Any, Task], priority: float) -> None:
        """Each task comes after those that it depends on."""
        values, nodes = dict(self._given), dict[Any, Node]()
        for key, task in graph.items():
            node = nodes[key] = Node(key, task, values, (-priority, next(self._numbers)))
            for needed in task.dependencies - self._given.keys():
                nodes[needed].dependents.append(node)
                node.missing += 1
            if not node.missing:
                heapq.heappush(self._ready, (node.rank, node))
        self.unfinished += len(graph)

    def take(self, priority: Callable[[Any], float] | None = None) -> Node | None:
        """`priority` gives a key's present one, in place of that which it was added with."""
        if priority and self._ready:
            self._ready = [((-priority(node.key), rank[1]), node) for rank, node in self._ready]
            heapq.heapify(self._ready)
        return heapq.heappop(self._ready)[1] if self._ready else None

    def done(self, node: Node, result: Any) -> None:
        node.values[node.key] = result
        self.unfinished -= 1
        for dependent in node.dependents:
            dependent.missing -= 1
            if not dependent.missing:
                heapq.heappush(self._ready, (dependent.rank, dependent))
