"""Running a plan on threads in this process."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask.threaded
from dask.system import CPU_COUNT
from dask.task_spec import DataNode

from cwfa_dask.fitting.problem import Problem
from cwfa_dask.graph.display import Display
from cwfa_dask.graph.plan import Step
from cwfa_dask.graph.watch import Watch

DATA_KEY = "cwfa-data"
_BLOCKS_PER_THREAD = 16  # with fewer, a pass is over before the threads have paid for themselves


def split_budget(cores: int, steps: list[Step], blocks: int) -> tuple[int, int]:
    """Tasks at a time, and threads for each.

    A stack's first and last levels hold one model, so Dask can count on one task for each stack
    and no more. Rows fill the other cores, if there are enough of them.
    """
    stacks = max(sum(step.G > 1 for step in steps), 1)
    threads = max(min(cores // stacks, blocks // _BLOCKS_PER_THREAD), 1)
    return cores // threads, threads


def load_kernels(display: Display) -> None:
    import cwfa_dask.fitting.task  # noqa: F401
    from cwfa_dask.kernels.jit import load_all

    note = "Compiling the kernels for this machine. This happens once, and takes under a minute..."
    load_all(lambda: display.note(note))


def compute(
    graph: dict[Any, Any],
    problem: Problem,
    tasks: int,
    arrived: Callable[[Any, Any], None] | None = None,
) -> Any:
    """The results of all tasks of a graph that refers to the problem by DATA_KEY."""

    def posttask(key: Any, result: Any, *_: Any) -> None:
        if arrived is not None and key != DATA_KEY:
            arrived(key, result)

    whole = graph | {DATA_KEY: DataNode(DATA_KEY, problem)}
    with ThreadPoolExecutor(tasks, "cwfa") as pool:
        try:
            return dask.threaded.get(
                whole, list(graph), pool=pool, callbacks=[(None, None, None, posttask, None)]
            )
        except BaseException:
            problem.halt[0] = 1  # or the pool would wait for the runs under way
            raise


def run_locally(problem: Problem, cores: int | None, watch: Watch) -> None:
    plan = watch.plan
    while steps := plan.ready():
        view = problem.full if plan.stages[steps[0].round] == "finish" else problem.explored
        tasks, threads = split_budget(cores or CPU_COUNT, steps, len(view.rows.values))
        graph: dict[Any, Any] = {}
        for step in steps:
            graph.update(plan.graph(step, "local", DATA_KEY, threads))
        compute(graph, problem, tasks, lambda key, result: watch.arrived(key[-1], result))
