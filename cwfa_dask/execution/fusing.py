"""Sending whole steps to a cluster as one task, where single fits are too short to be worth it.

The fits and their arguments are the same either way, so this never changes a result.
"""

from dataclasses import dataclass
from typing import Any

from dask.task_spec import Task, TaskRef

from cwfa_dask.fitting.plan import Plan, Step
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.results import Result, Work
from cwfa_dask.model.family import parents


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
