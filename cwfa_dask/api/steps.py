"""The steps that an attached search and a detached job share."""

import contextlib
from collections.abc import Mapping
from typing import Any

from cwfa_dask.api.arguments import passed
from cwfa_dask.api.intake import pose_with_care, take_in
from cwfa_dask.data.observations import Observations
from cwfa_dask.data.outline import Outline
from cwfa_dask.execution.local import cores, load_kernels, run_locally
from cwfa_dask.execution.watch import Watch
from cwfa_dask.fitting.memory import check_memory
from cwfa_dask.fitting.plan import Plan
from cwfa_dask.fitting.posing import pose
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.model.options import checked
from cwfa_dask.store.journal import Journal
from cwfa_dask.support.display import Display


def set_up(given: Mapping[str, Any], local: bool) -> tuple[Observations, Problem, Outline]:
    """Every check of a call's arguments, cheapest first, and the data laid out for the kernels.

    `local` says whether the fits will run in this process.
    """
    n_cores = cores(checked("n_threads", given.get("n_threads")))
    data, options, record = take_in(passed(given))
    check_memory(len(data.weights), data.p, options, n_cores if local else 0)
    problem, outline = pose_with_care(
        data, options, record, lambda rows: pose(rows, options, n_cores)
    )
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
        run_locally(problem, cores(n_threads), Watch(plan, display, journal))
    else:
        from cwfa_dask.execution.cluster import run_on_cluster

        run_on_cluster(problem, client, n_threads, Watch(plan, display, journal))


def connected(client: Any) -> contextlib.AbstractContextManager[Any]:
    """`connect`, without importing distributed when there is no cluster."""
    if client is None:
        return contextlib.nullcontext()
    from cwfa_dask.execution.connection import connect

    return connect(client)
