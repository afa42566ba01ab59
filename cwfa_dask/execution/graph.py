"""One step of a plan as a Dask graph: a task for each model, and the hierarchy's edges."""

from typing import Any

from dask.task_spec import Task, TaskRef

from cwfa_dask.fitting.plan import Plan, Step
from cwfa_dask.model.family import parents


def step_graph(plan: Plan, step: Step, token: str, data_key: Any, threads: int) -> dict[Any, Task]:
    """The step's unfinished tasks. Results that are known go in as values."""
    from cwfa_dask.execution.tasks import run_cell  # which imports Numba

    todo = plan.remaining(step)
    name = f"cwfa-{plan.stages[step.round]}-{token}"
    keys = {model: (name, model, step.G, step.q, step.round) for model in todo}
    return {
        keys[model]: Task(
            keys[model],
            run_cell,
            TaskRef(data_key),
            work,
            threads,
            *(TaskRef(keys[p]) for p in parents(model) if p in todo),
        )
        for model, work in todo.items()
    }
