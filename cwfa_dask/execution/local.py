"""Running a plan on threads in this process.

Dask's local scheduler takes one whole graph at a time, and hands each result from thread to thread,
which costs as much as a small fit. So the threads of a search take the tasks of all steps from one
queue, and fill it themselves.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

from dask.system import CPU_COUNT

from cwfa_dask.execution.agenda import Agenda
from cwfa_dask.execution.graph import is_independent, step_graph, with_independent_starts
from cwfa_dask.execution.watch import Watch
from cwfa_dask.fitting.plan import Step
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.support.display import Display

DATA_KEY = "cwfa-data"
_POLL = 0.1
_BLOCKS_PER_THREAD = 16  # with fewer, a pass is over before the threads have paid for themselves


def cores(n_threads: int | None) -> int:
    """The one budget of this process: what was asked for, or all that it may use."""
    return n_threads or CPU_COUNT


def split_budget(cores: int, slices: int, blocks: int) -> tuple[int, int]:
    """Tasks at a time, and threads for each.

    A slice's first and last levels hold one model, so Dask can count on one task for each slice
    and no more. Rows fill the other cores, if there are enough of them.
    """
    threads = max(min(cores // max(slices, 1), blocks // _BLOCKS_PER_THREAD), 1)
    return cores // threads, threads


def load_kernels(problem: Problem, display: Display) -> None:
    import cwfa_dask.execution.tasks  # noqa: F401

    note = "Compiling the kernels for this machine. This happens once, and takes under a minute..."
    problem.engine.load(lambda: display.note(note))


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


class _Threads:
    """Runs steps and all that follow, but for those of the other kind, which go to `others`."""

    def __init__(
        self, problem: Problem, tasks: int, threads: int, watch: Watch, finishing: bool
    ) -> None:
        self._problem, self._tasks, self._threads, self._watch = problem, tasks, threads, watch
        self._finishing, self.others = finishing, list[Step]()
        self._agenda, self._turn = Agenda({DATA_KEY: problem}), threading.Condition()

    def add(self, steps: list[Step]) -> None:
        plan = self._watch.plan
        for step in steps:
            if plan.on_all_rows(step) == self._finishing:
                graph = step_graph(plan, step, "local", DATA_KEY, self._threads)
                if self._tasks > len(plan.cells):
                    graph = with_independent_starts(graph, plan.metadata.factor_columns)
                self._agenda.add(graph, step.priority)
            else:
                self.others.append(step)

    def _priority(self, key: Any) -> float:
        return self._watch.plan.priority(Step(key[-1], *key[2:4]))

    def work(self) -> None:
        from cwfa_dask.fitting.runner import Halted  # which imports Numba

        agenda, turn, halt = self._agenda, self._turn, self._problem.halt
        with turn:
            try:
                while agenda.unfinished:
                    if halt[0]:
                        raise Halted
                    node = agenda.take(self._priority if self._watch.plan.prospects else None)
                    if node is None:
                        turn.wait(_POLL)
                        continue
                    turn.release()
                    try:
                        result = node.task(node.values)
                    finally:
                        turn.acquire()
                    agenda.done(node, result)
                    if not is_independent(node.key):
                        self._watch.arrived(node.key[-1], result)
                        self.add(self._watch.plan.ready())
                    turn.notify(agenda.runnable - 1)
            finally:
                turn.notify_all()


def _run_steps(
    problem: Problem, cores: int, watch: Watch, steps: list[Step], finishing: bool
) -> list[Step]:
    rows = (problem.full if finishing else problem.explored).rows
    tasks, threads = split_budget(cores, sum(G > 1 for G, _ in watch.plan.cells), len(rows.values))
    workers = _Threads(problem, tasks, threads, watch, finishing)
    workers.add(steps)
    with thread_pool(tasks, problem) as pool:
        running = {pool.submit(workers.work) for _ in range(tasks)}
        while running:
            ended, running = wait(running, _POLL, FIRST_EXCEPTION)
            for future in ended:
                future.result()
            watch.check_time()
    return workers.others


def run_locally(problem: Problem, cores: int, watch: Watch) -> None:
    # The subsample and all rows split the cores differently, so one follows the other.
    steps, finishing = watch.plan.ready(), False
    while steps:
        steps, finishing = _run_steps(problem, cores, watch, steps, finishing), not finishing
