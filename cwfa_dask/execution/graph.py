"""One step of a plan as a Dask graph: a task for each model, and the hierarchy's edges."""

from typing import Any

from dask.task_spec import Task, TaskRef

from cwfa_dask.fitting.plan import Plan, Step
from cwfa_dask.fitting.results import Work
from cwfa_dask.model.hierarchy import parents
from cwfa_dask.model.specification import simplest


def step_graph(plan: Plan, step: Step, token: str, data_key: Any, threads: int) -> dict[Any, Task]:
    """The step's unfinished tasks. Results that are known go in as values."""
    from cwfa_dask.execution.tasks import run_cell  # which imports Numba

    todo = plan.remaining(step)
    name = f"cwfa-{plan.rounds[step.round].stage}-{token}"
    keys = {model: (name, model, step.G, step.q, step.round) for model in todo}
    graph = {}
    for model, key in keys.items():
        fresh = [TaskRef(keys[parent]) for parent in parents(model) if parent in todo]
        graph[key] = Task(key, run_cell, TaskRef(data_key), todo[model], threads, *fresh)
    return graph


def has_independent_starts(work: Work, p: int) -> bool:
    own = simplest(*work.cell, p) == work.cell.model
    return own and not work.failure and bool(work.starts > 1 or work.offers)


def with_independent_starts(graph: dict[Any, Task], p: int) -> dict[Any, Task]:
    """Take the runs that owe nothing to a cell's parents out of its task, and off the long chain.

    All those of a step then run side by side. The results are the same to the bit.
    """
    from cwfa_dask.execution.tasks import run_cell, run_independent

    split = {}
    for key, task in graph.items():
        data, work, threads, *fresh = task.args
        if fresh and has_independent_starts(work, p):
            own = (independent_name(key[0].rpartition("-")[2]), *key[1:])
            split[own] = Task(own, run_independent, data, work, threads)
            task = Task(key, run_cell, data, work, threads, *fresh, begun=TaskRef(own))
        split[key] = task
    return split


def independent_name(token: str) -> str:
    return f"cwfa-independent-{token}"


def is_independent(key: Any) -> bool:
    return bool(key[0].startswith(independent_name("")))
