"""The steps that an attached search and a detached job share."""

import contextlib
from typing import Any

from dask.system import CPU_COUNT

from cwfa_dask.data.checks import check_size, warn_of_suspects
from cwfa_dask.data.observations import Observations, observe
from cwfa_dask.data.preparation import prepare
from cwfa_dask.execution.local import load_kernels, run_locally
from cwfa_dask.execution.watch import Watch
from cwfa_dask.fitting.memory import check_memory
from cwfa_dask.fitting.plan import Plan
from cwfa_dask.fitting.problem import Outline, Problem
from cwfa_dask.model.options import Options, whole_number
from cwfa_dask.store.journal import Journal
from cwfa_dask.support.display import Display


def check_threads(n_threads: Any) -> int | None:
    return None if n_threads is None else whole_number("n_threads", n_threads, 1, 4096)


def set_up(
    X: Any, y: Any, labels: Any, sample_weight: Any, init: Any, options: Options, cores: int
) -> tuple[Observations, Problem, Outline]:
    """Every check of the input, cheapest first, and the data laid out for the kernels.

    `cores` is how many will fit in this process: none, for a search on a cluster.
    """
    data = observe(X, y, labels, sample_weight, init, options.missing)
    check_size(data)
    check_memory(len(data.weights), data.p, options, cores)
    problem, outline = prepare(data, options, cores or CPU_COUNT)
    warn_of_suspects(data)
    return data, problem, outline


def execute(
    plan: Plan,
    problem: Problem,
    client: Any,
    n_threads: int | None,
    display: Display,
    journal: Journal | None,
) -> None:
    """Finish the plan on a connected client's cluster, or in this process if that is None."""
    if plan.finished:
        return
    if client is None:
        load_kernels(display)
        run_locally(problem, n_threads or CPU_COUNT, Watch(plan, display, journal))
    else:
        from cwfa_dask.execution.cluster import run_on_cluster

        run_on_cluster(problem, client, n_threads, Watch(plan, display, journal))


def connected(client: Any) -> contextlib.AbstractContextManager[Any]:
    """`connect`, without importing distributed when there is no cluster."""
    if client is None:
        return contextlib.nullcontext()
    from cwfa_dask.execution.connection import connect

    return connect(client)
