"""Sending a step to a cluster as a few tasks, where single fits are too short to be worth one.

The fits and their arguments are the same either way, so this never changes a result.
"""

import pickle
from dataclasses import dataclass
from typing import Any, Self

from dask.task_spec import Task, TaskRef

from cwfa_dask.execution.graph import has_independent_starts, independent_name
from cwfa_dask.fitting.plan import Plan, Step
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.results import Result, Work
from cwfa_dask.model.hierarchy import parents


@dataclass(frozen=True)
class Bundle:
    """Work or results as bytes, which the scheduler passes on without looking into them."""

    sealed: bytes

    @classmethod
    def of(cls, items: list[Any]) -> Self:
        return cls(pickle.dumps(items, pickle.HIGHEST_PROTOCOL))

    def items(self) -> list[Any]:
        return pickle.loads(self.sealed)

    def __dask_tokenize__(self) -> int:
        return len(self.sealed)  # keys are unique to a submission


def run_independent_bundle(problem: Problem, bundle: Bundle, threads: int) -> Bundle:
    """Each cell with what its independent starts found."""
    from cwfa_dask.execution.tasks import run_independent  # which imports Numba

    found = [(work.cell, run_independent(problem, work, threads)) for work in bundle.items()]
    return Bundle.of(found)


def run_bundle(problem: Problem, bundle: Bundle, threads: int, *independent: Bundle) -> Bundle:
    """Each cell comes after those of its parents that are in the bundle."""
    from cwfa_dask.execution.tasks import run_cell

    begun = dict(pair for found in independent for pair in found.items())
    done: dict[tuple[int, str, int, int], Result] = {}
    for work in bundle.items():
        model, G, q = work.cell
        keys = [(work.round, parent, G, q) for parent in parents(model)]
        fresh = [done[key] for key in keys if key in done]
        result = run_cell(problem, work, threads, *fresh, begun=begun.get(work.cell))
        done[work.round, model, G, q] = result
    return Bundle.of([(key[0], result) for key, result in done.items()])


def fused_graph(
    plan: Plan, steps: list[Step], fan: int, token: str, data_key: Any, threads: int
) -> dict[Any, Task]:
    """One task for the steps. With a `fan` above 1, so many before it share the new starts."""
    round, G, q = steps[0]
    key = f"cwfa-{plan.rounds[round].stage}-{token}", "fused", G, q, round
    data = TaskRef(data_key)
    works: list[Work] = [work for step in steps for work in plan.remaining(step).values()]
    p = plan.metadata.factor_columns
    independent = [work for work in works if fan > 1 and has_independent_starts(work, p)]
    graph = {}
    for i in range(min(fan, len(independent))):
        own = independent_name(token), f"fused {i}", G, q, round
        share = Bundle.of(independent[i::fan])
        graph[own] = Task(own, run_independent_bundle, data, share, threads)
    graph[key] = Task(key, run_bundle, data, Bundle.of(works), threads, *map(TaskRef, graph))
    return graph
