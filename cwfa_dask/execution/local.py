"""Running a plan on threads in this process.

Dask's local scheduler takes one whole graph at a time. So that no round waits for the whole grid,
each step under way has a scheduler of its own, and all of them share one pool of threads.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from queue import Queue
from typing import Any

from dask.local import get_async, queue_get
from dask.system import CPU_COUNT
from dask.task_spec import DataNode

from cwfa_dask.execution.graph import step_graph
from cwfa_dask.execution.watch import Watch
from cwfa_dask.fitting.plan import Step
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.support.display import Display

DATA_KEY = "cwfa-data"
_BLOCKS_PER_THREAD = 16  # with fewer, a pass is over before the threads have paid for themselves


def cores(n_threads: int | None) -> int:
    """The one budget of this process: what was asked for, or all that it may use."""
    return n_threads or CPU_COUNT


def split_budget(cores: int, stacks: int, blocks: int) -> tuple[int, int]:
    """Tasks at a time, and threads for each.

    A stack's first and last levels hold one model, so Dask can count on one task for each stack
    and no more. Rows fill the other cores, if there are enough of them.
    """
    threads = max(min(cores // max(stacks, 1), blocks // _BLOCKS_PER_THREAD), 1)
    return cores // threads, threads


def load_kernels(problem: Problem, display: Display) -> None:
    import cwfa_dask.execution.tasks  # noqa: F401
    from cwfa_dask.fitting.engines import load_engine

    note = "Compiling the kernels for this machine. This happens once, and takes under a minute..."
    load_engine(problem.engine, lambda: display.note(note))


@contextmanager
def thread_pool(size: int, problem: Problem) -> Iterator[ThreadPoolExecutor]:
    """A pool whose runs end at once on an error or an interrupt."""
    with ThreadPoolExecutor(size, "cwfa") as pool:
        try:
            yield pool
        except BaseException:
            problem.halt[0] = 1
            pool.shutdown(cancel_futures=True)
            raise


def compute(
    graph: dict[Any, Any],
    problem: Problem,
    pool: ThreadPoolExecutor,
    arrived: Callable[[Any, Any], None] = lambda key, result: None,
) -> Any:
    """The results of all tasks of a graph that refers to the problem by DATA_KEY."""

    def posttask(key: Any, result: Any, *_: Any) -> None:
        arrived(key, result)

    whole = graph | {DATA_KEY: DataNode(DATA_KEY, problem)}
    hooks = [(None, None, None, posttask, None)]
    # Every task goes to the pool as soon as it can run, so no thread waits for the scheduler.
    return get_async(pool.submit, len(graph), whole, list(graph), callbacks=hooks)


def _run_steps(
    problem: Problem, cores: int, watch: Watch, steps: list[Step], finishing: bool
) -> list[Step]:
    """Run these steps and all that follow, but for those of the other kind, which are returned."""
    plan, lock, ended = watch.plan, threading.Lock(), Queue[Future[Any]]()
    rows = (problem.full if finishing else problem.explored).rows
    tasks, threads = split_budget(cores, sum(G > 1 for G, _ in plan.cells), len(rows.values))
    others, running = [], 0

    def arrived(key: Any, result: Any) -> None:
        with lock:
            watch.arrived(key[-1], result)

    def run(step: Step) -> None:
        with lock:
            graph = step_graph(plan, step, "local", DATA_KEY, threads)
        compute(graph, problem, pool, arrived)

    with thread_pool(tasks, problem) as pool, thread_pool(2 * tasks, problem) as schedulers:
        while True:
            for step in steps:
                if plan.on_all_rows(step) == finishing:
                    schedulers.submit(run, step).add_done_callback(ended.put)
                    running += 1
                else:
                    others.append(step)
            if not running:
                return others
            queue_get(ended).result()
            running -= 1
            with lock:
                steps = plan.ready()


def run_locally(problem: Problem, cores: int, watch: Watch) -> None:
    # The subsample and all rows split the cores differently, so one follows the other.
    steps, finishing = watch.plan.ready(), False
    while steps:
        steps, finishing = _run_steps(problem, cores, watch, steps, finishing), not finishing
