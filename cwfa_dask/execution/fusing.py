"""Sending whole steps to a cluster as one task, where single fits are too short to be worth it.

The fits and their arguments are the same either way, so this never changes a result.
"""

import statistics
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Any

import dask
from dask.task_spec import Task, TaskRef

from cwfa_dask.fitting.plan import Plan, Step
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.results import Result, Work
from cwfa_dask.model.family import parents

_SCHEDULING = 0.004  # seconds that the scheduler spends on any task, roughly
_WORTHWHILE = 0.1  # a fit that takes this long hides that on a few workers
_BUNDLE = 0.3  # steps are joined up to this many seconds
_LONGEST = 3.0  # of a fused step, all of which is lost with its worker
_LEAST_SAMPLES, _SAMPLES = 4, 64


@dataclass(frozen=True)
class Bundle:
    """Work, or its results. Dask would look into a list, and turn named tuples into plain ones."""

    items: list[Any]

    def __dask_tokenize__(self) -> int:
        return len(self.items)  # keys are unique to a submission


def run_bundle(problem: Problem, bundle: Bundle, threads: int) -> Bundle:
    """Each cell comes after those of its parents that are in the bundle."""
    from cwfa_dask.execution.tasks import run_cell  # which imports Numba

    done: dict[tuple[int, str, int, int], Result] = {}
    for work in bundle.items:
        model, G, q = work.cell
        keys = [(work.round, parent, G, q) for parent in parents(model)]
        fresh = [done[key] for key in keys if key in done]
        done[work.round, model, G, q] = run_cell(problem, work, threads, *fresh)
    return Bundle([(key[0], result) for key, result in done.items()])


def fused_graph(
    plan: Plan, steps: list[Step], token: str, data_key: Any, threads: int
) -> dict[Any, Task]:
    round, G, q = steps[0]
    key = f"cwfa-{plan.stages[round]}-{token}", "fused", G, q, round
    work: list[Work] = [work for step in steps for work in plan.remaining(step).values()]
    return {key: Task(key, run_bundle, TaskRef(data_key), Bundle(work), threads)}


class Costs:
    """What fits have lately taken, and what follows for the steps to come."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._wanted = plan, bool(dask.config.get("cwfa.fuse", True))
        self._per_group: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_SAMPLES))
        self.kept_apart: set[Step] = set()

    def measured(self, round: int, result: Result) -> None:
        if result.cell.G > 1:  # most models of one group are copies of a parent
            self._per_group[self._plan.stages[round]].append(result.seconds / result.cell.G)

    @property
    def pending(self) -> bool:
        """Whether it is too early to tell."""
        return self._wanted and sum(map(len, self._per_group.values())) < _LEAST_SAMPLES

    def _of_a_fit(self, step: Step) -> float:
        samples = self._per_group[self._plan.stages[step.round]]
        if not self._wanted or step in self.kept_apart or len(samples) < _LEAST_SAMPLES:
            return float("inf")
        return step.G * statistics.median(samples)  # a worker's first fit loads the kernels

    def _of(self, step: Step) -> float:
        return self._of_a_fit(step) * self._plan.tasks_left(step)

    def fuses(self, step: Step, steps: int, threads: int) -> bool:
        """With so many steps to keep so many threads busy.

        A fused step runs its models in turn. That costs nothing while there are steps for all.
        """
        short = max(_WORTHWHILE, 2 * _SCHEDULING * threads) if steps >= threads else 2 * _SCHEDULING
        return self._of_a_fit(step) < short and self._of(step) < _LONGEST

    def joins(self, bundle: list[Step], step: Step) -> bool:
        return sum(map(self._of, [*bundle, step])) < _BUNDLE
