"""The steps that an attached search and a detached job share."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from cwfa_dask.api.arguments import passed
from cwfa_dask.api.intake import pose_with_care, take_in
from cwfa_dask.cube.build import build_cube
from cwfa_dask.cube.failures import with_failures
from cwfa_dask.data.observations import Observations
from cwfa_dask.data.outline import Outline
from cwfa_dask.execution.local import cores, load_kernels, run_locally
from cwfa_dask.execution.watch import Watch
from cwfa_dask.fitting.failures import describe
from cwfa_dask.fitting.memory import check_memory
from cwfa_dask.fitting.plan import Plan
from cwfa_dask.fitting.posing import component_of, pose
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.standings import Fits
from cwfa_dask.model.options import Options, checked
from cwfa_dask.store import attempts
from cwfa_dask.store.journal import Journal, finished_status
from cwfa_dask.store.store import Store
from cwfa_dask.support.display import Display
from cwfa_dask.support.messages import warn


def set_up(given: Mapping[str, Any], local: bool) -> tuple[Observations, Problem, Outline]:
    """Every check of a call's arguments, cheapest first, and the data laid out for the kernels.

    `local` says whether the fits will run in this process.
    """
    n_cores = cores(checked("n_threads", given.get("n_threads")))
    data, options, record = take_in(passed(given))
    check_memory(len(data.weights), component_of(data, options), options, n_cores if local else 0)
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
    setbacks: int = 0,
) -> None:
    """Finish the plan on a connected client's cluster, or in this process if that is None."""
    if plan.finished:
        return
    if client is None:
        load_kernels(problem, display)
        run_locally(problem, cores(n_threads), Watch(plan, display, journal))
    else:
        from cwfa_dask.execution.cluster import run_on_cluster

        run_on_cluster(problem, client, n_threads, Watch(plan, display, journal), setbacks)


def run_stored(
    store: Store,
    problem: Problem,
    outline: Outline,
    client: Any,
    n_threads: int | None,
    display: Display,
) -> Fits:
    """Do what is left of a stored search, driven from this process."""
    fits = store.finished()
    if fits is not None and not fits.failures:
        if attempts.current(store.folder).state != "done":
            attempt = attempts.begin(store.folder, "running")
            attempts.report(store.folder, attempt, finished_status(fits, store))
        return fits
    attempt = attempts.begin(store.folder, "running")
    with Journal(store, attempt, display.note, problem.halt) as journal:
        plan = journal.take_up(outline)
        execute(plan, problem, client, n_threads, display, journal)
    return plan.fits()


def cube_of(fits: Fits, options: Options, data: Observations | None) -> xr.Dataset:
    """The cube, with a warning if cells failed."""
    searched = replace(options, G=fits.G, q=fits.q)
    cube = build_cube(fits.outline, searched, fits.results, fits.complete, data)
    if failures := fits.failures:
        warn(describe(failures))
    return with_failures(cube, failures)


def connected(client: Any) -> contextlib.AbstractContextManager[Any]:
    """`connect`, without importing distributed when there is no cluster."""
    if client is None:
        return contextlib.nullcontext()
    from cwfa_dask.execution.connection import connect

    return connect(client)
