"""A search with a time limit: what has been fitted by then is evaluated on all rows."""

import contextlib
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from cwfa_dask.execution.watch import OutOfTime, Watch
from cwfa_dask.fitting.problem import Problem

_FOR_SUBSAMPLES = 0.6  # of the time that is left; the rest goes to all rows


@contextlib.contextmanager
def _until(deadline: float, problem: Problem, watch: Watch) -> Iterator[None]:
    watch.deadline = deadline
    with contextlib.suppress(OutOfTime):
        yield
    problem.halt[0] = 0
    watch.plan.hand_out_again()


def run_until(
    deadline: float,
    run: Callable[[], None],
    problem: Problem,
    watch: Watch,
    threads: int,
    finisher: Any,
) -> None:
    """`run` finishes the plan. It may be called again after an interruption."""
    from cwfa_dask.fitting.task import evaluate  # which imports Numba

    plan, now = watch.plan, time.monotonic()
    if plan.budget.subsamples:
        with _until(now + _FOR_SUBSAMPLES * (deadline - now), problem, watch):
            run()
        with _until(float("inf"), problem, watch):
            seconds = 0.0
            for result in plan.prospects.best_first() if plan.prospects else ():
                if result.cell in plan.standings.latest:
                    continue
                began = time.monotonic()
                if began + seconds > deadline and (plan.scored or plan.standings.leader):
                    break
                work = partial(evaluate, result=result, threads=threads)
                if found := finisher.alone(work) if finisher else work(problem):
                    watch.scored(found)
                seconds = time.monotonic() - began
    if not plan.finished:
        with _until(deadline, problem, watch):
            watch.check_time()
            run()
