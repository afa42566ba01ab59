"""The steps that an attached search and a detached job share."""

import contextlib
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import xarray as xr

from cwfa_dask.api.arguments import passed
from cwfa_dask.api.intake import build_checked, take_in
from cwfa_dask.api.shard_errors import errors_of_best
from cwfa_dask.api.sharded import AllRows, set_up_shards
from cwfa_dask.cube.build import build_cube
from cwfa_dask.cube.failures import with_failures
from cwfa_dask.data.metadata import Metadata
from cwfa_dask.data.observations import Observations
from cwfa_dask.data.shards.source import Shards, as_shards, is_lazy
from cwfa_dask.execution.limits import run_until
from cwfa_dask.execution.local import cores, load_kernels, run_locally
from cwfa_dask.execution.passes import Passes
from cwfa_dask.execution.watch import Watch
from cwfa_dask.fitting.building import build_problem
from cwfa_dask.fitting.failures import describe
from cwfa_dask.fitting.memory import check_memory
from cwfa_dask.fitting.plan import Plan
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.standings import Fits
from cwfa_dask.model.options import CHOSEN, Options, checked
from cwfa_dask.store import attempts
from cwfa_dask.store.journal import Journal, finished_status
from cwfa_dask.store.store import Store
from cwfa_dask.support.credentials import hiding_credentials
from cwfa_dask.support.display import Display
from cwfa_dask.support.messages import warn


def set_up(given: Mapping[str, Any], local: bool) -> tuple[Observations, Problem, Metadata]:
    """Every check of a call's arguments, cheapest first, and the data laid out for the kernels.

    `local` says whether the fits will run in this process.
    """
    n_cores = cores(checked("n_threads", given.get("n_threads")))
    data, options, record = take_in(given)
    check_memory(len(data.weights), data.spec(options), options, n_cores if local else 0)
    build = partial(build_problem, options=options, cores=n_cores)
    return build_checked(data, options, record, build, "untrimmed" not in given)


class Search(NamedTuple):
    """All that is needed to run. For a table in shards, `data` is a sample and `rows` the whole."""

    data: Observations
    problem: Problem
    metadata: Metadata
    rows: AllRows | None
    client: Any  # connected, or None
    n_threads: int | None
    deadline: float | None  # by `time.monotonic`


def _as_stored(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """A call that takes up an earlier release's store keeps that release's choices and rows."""
    if given.get("store") is None or not (old := Store.of_earlier_release(given["store"])):
        return given
    chosen = CHOSEN if given.get("auto") and old.metadata.auto else ()
    return {**{name: getattr(old.options, name) for name in chosen}, **given, "untrimmed": True}


@contextlib.contextmanager
def begun(arguments: Mapping[str, Any], client: Any) -> Iterator[Search]:
    """Check a call's arguments, and connect. Shards are checked where they will be read."""
    given, local = _as_stored(passed(arguments)), client is None
    deadline = deadline_of(given.get("time_limit"))
    n_threads = checked("n_threads", given.get("n_threads"))
    if not (is_lazy(given["X"]) or isinstance(given["X"], Shards)):
        built = [set_up(given, local)]  # in a list, so that only the caller keeps it
        with hiding_credentials(), connected(client) as client:
            yield Search(*built.pop(), None, client, n_threads, deadline)
        return
    with hiding_credentials():
        shards = as_shards(given)
    with (
        hiding_credentials(),
        connected(client) as client,
        contextlib.closing(Passes(shards, client, cores(n_threads))) as passes,
    ):
        if client is not None:
            from cwfa_dask.execution.connection import Workers

            Workers(client, Display(False)).check()
        (data, problem, metadata), rows = set_up_shards(given, passes, partial(set_up, local=local))
        yield Search(data, problem, metadata, rows, client, n_threads, deadline)


def execute(
    search: Search, plan: Plan, display: Display, journal: Journal | None = None, setbacks: int = 0
) -> None:
    """Finish the plan on the client's cluster, or in this process if there is no client."""
    _, problem, _, rows, client, n_threads, deadline = search
    watch, finisher = Watch(plan, display, journal), None
    if not plan.finished and (client is None or rows or (deadline and plan.budget.subsamples)):
        load_kernels(problem, display)
    if rows is not None:
        from cwfa_dask.execution.finishing import Finisher

        memory = None if journal is None else journal.store.passes(journal.patiently)
        threads = 1 if client is None else n_threads or 1
        finisher = Finisher(problem, rows.passes, rows.scatter, threads, watch, memory)

    def run() -> None:
        while not plan.finished:
            plan.holding = None if finisher is None else True
            if client is None:
                run_locally(problem, cores(n_threads), watch)
            else:
                from cwfa_dask.execution.cluster import run_on_cluster

                run_on_cluster(problem, client, n_threads, watch, setbacks)
            if finisher is not None:
                plan.holding = False
                finisher.run()

    if deadline is None:
        run()
    else:
        threads = (n_threads or 1) if client else cores(n_threads)
        run_until(deadline, run, problem, watch, threads, finisher)
    if rows is not None and plan.finished:
        cube = _built(plan.fits(), plan.options, None)
        plan.metadata = replace(plan.metadata, errors=errors_of_best(cube, rows))


def deadline_of(time_limit: Any) -> float | None:
    seconds = checked("time_limit", time_limit)
    return None if seconds is None else time.monotonic() + seconds


def run_stored(store: Store, search: Search, display: Display) -> Fits:
    """Do what is left of a stored search, driven from this process."""
    fits = store.finished()
    if fits is not None and not fits.failures:
        if attempts.current(store.folder).state != "done":
            attempt = attempts.begin(store.folder, "running")
            attempts.report(store.folder, attempt, finished_status(fits, store))
        return fits
    attempt = attempts.begin(store.folder, "running")
    with Journal(store, attempt, display.note, search.problem.halt) as journal:
        plan = journal.take_up(search.metadata, search.deadline is not None)
        execute(search, plan, display, journal)
    return plan.fits()


def _built(fits: Fits, options: Options, data: Observations | None) -> xr.Dataset:
    searched = replace(options, G=fits.G, q=fits.q)
    return build_cube(fits.metadata, searched, fits.results, fits.complete, data)


def cube_of(fits: Fits, options: Options, data: Observations | None) -> xr.Dataset:
    """The cube, with a warning if cells failed."""
    if failures := fits.failures:
        warn(describe(failures))
    return with_failures(_built(fits, options, data), failures)


def connected(client: Any) -> contextlib.AbstractContextManager[Any]:
    """`connect`, without importing distributed when there is no cluster."""
    if client is None:
        return contextlib.nullcontext()
    from cwfa_dask.execution.connection import connect

    return connect(client)
