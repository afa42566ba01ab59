"""Which steps go to a cluster next, and as what tasks.

A step is fused, or has a task for each model and perhaps more for their independent starts. That
follows from how long fits have lately taken, and never changes a result.
"""

import heapq
import math
import statistics
from collections import defaultdict, deque
from typing import Any

import dask

from cwfa_dask.execution.fusing import fused_graph
from cwfa_dask.execution.graph import step_graph, with_independent_starts
from cwfa_dask.fitting.plan import Plan, Step
from cwfa_dask.fitting.results import Result

BURST = 32  # steps submitted without hearing from the scheduler, and the least backlog

_SCHEDULING = 0.004  # seconds that the scheduler spends on any task, roughly
_WORTHWHILE = 0.1  # a fit that takes this long hides that on a few workers
_BUNDLE = 1.0  # steps are joined up to this many seconds, while enough are left for all threads
_PLENTY = 2  # steps for each thread, with which none idles while others run their models in turn
_LONGEST = 3.0  # of a fused step, all of which is lost with its worker
_SHARE = 0.1  # seconds of independent starts in one task, where threads would otherwise be idle
_LEAST_SAMPLES, _SAMPLES = 4, 64
_PROBES, _PROBING = 4, 0.3  # steps that go ahead to be timed, and the seconds that they get


class Dispatch:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._fusing = plan, bool(dask.config.get("cwfa.fuse", True))
        self._per_group: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_SAMPLES))
        self._waiting: list[tuple[float, Step]] = []  # a heap
        self.kept_apart: set[Step] = set()  # steps that must have one task for each model

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, steps: list[Step]) -> None:
        for step in steps:
            heapq.heappush(self._waiting, (-self._plan.priority(step), step))

    def pop(self) -> Step:
        return heapq.heappop(self._waiting)[1]

    def measured(self, round: int, result: Result) -> None:
        if result.cell.G > 1:  # most models of one group are copies of a parent
            self._per_group[round].append(result.seconds / result.cell.G)

    def backlog(self, threads: int, seconds: float) -> int:
        """How many submissions may be under way, so many seconds after the first."""
        if not self._fusing or sum(map(len, self._per_group.values())) >= _LEAST_SAMPLES:
            return BURST + 2 * threads
        return _PROBES if seconds < _PROBING else 1 + 2 * threads

    def _of_a_fit(self, step: Step) -> float:
        rounds, round = self._plan.rounds, step.round
        # A refinement is seldom longer than the round before.
        while rounds[round].stage == "refine" and len(self._per_group[round]) < _LEAST_SAMPLES:
            round -= 1
        samples = self._per_group[round]
        if not self._fusing or step in self.kept_apart or len(samples) < _LEAST_SAMPLES:
            return float("inf")
        return step.G * statistics.fmean(samples)

    def _of(self, step: Step) -> float:
        return self._of_a_fit(step) * self._plan.tasks_left(step)

    def next(self, under_way: int, threads: int, *how: Any) -> tuple[list[Step], dict[Any, Any]]:
        """Steps and their graph, for so many threads. `how` is the rest of `step_graph`'s call."""
        at_hand, steps = len(self) + under_way, [self.pop()]
        fit = self._of_a_fit(steps[0])
        hidden = 2 * _SCHEDULING * threads  # with shorter fits the scheduler cannot feed them all
        plenty = at_hand >= _PLENTY * threads
        if fit < max(hidden, plenty * _WORTHWHILE) and (seconds := self._of(steps[0])) < _LONGEST:
            fan = 1 if plenty else math.ceil(seconds / _SHARE)
            while (
                len(self) > 2 * threads
                and (seconds := seconds + self._of(self._waiting[0][1])) < _BUNDLE
            ):
                steps.append(self.pop())
            return steps, fused_graph(self._plan, steps, fan, *how)
        graph = step_graph(self._plan, steps[0], *how)
        idle = threads > len(self._plan.cells)
        if idle and fit > hidden and steps[0] not in self.kept_apart:
            graph = with_independent_starts(graph, self._plan.metadata.factor_columns)
        return steps, graph
