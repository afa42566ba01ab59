"""Running a plan on threads in this process."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask.threaded
from dask.system import CPU_COUNT
from dask.task_spec import DataNode

from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.results import Result
from cwfa_dask.graph.plan import Plan, Step

_BLOCKS_PER_THREAD = 16  # with fewer, a pass is over before the threads have paid for themselves


def split_budget(cores: int, steps: list[Step], blocks: int) -> tuple[int, int]:
    """Tasks at a time, and threads for each.

    A stack's first and last levels hold one model, so Dask can count on one task for each stack
    and no more. Rows fill the other cores, if there are enough of them.
    """
    stacks = max(sum(step.G > 1 for step in steps), 1)
    threads = max(min(cores // stacks, blocks // _BLOCKS_PER_THREAD), 1)
    return cores // threads, threads


def run_locally(
    plan: Plan, problem: Problem, cores: int | None, arrived: Callable[[int, Result], None]
) -> None:
    def posttask(key: Any, result: Result, *_: Any) -> None:
        if key != "data":
            arrived(key[-1], result)

    while steps := plan.ready():
        view = problem.full if plan.stages[steps[0].round] == "finish" else problem.explored
        tasks, threads = split_budget(cores or CPU_COUNT, steps, len(view.rows.values))
        graph: dict[Any, Any] = {}
        for step in steps:
            graph.update(plan.graph(step, "local", "data", threads))
        keys = list(graph)
        graph["data"] = DataNode("data", problem)
        with ThreadPoolExecutor(tasks, "cwfa") as pool:
            try:
                dask.threaded.get(graph, keys, pool=pool, callbacks=[(None, None, None, posttask, None)])
            except BaseException:
                problem.halt[0] = 1  # or the pool would wait for the runs under way
                raise
