"""The task that drives a detached job. If its worker goes, Dask runs it again on another."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from distributed import Reschedule, fire_and_forget, get_worker, worker_client
from distributed.core import Status as WorkerStatus

from cwfa_dask.api.sharded import open_rows
from cwfa_dask.api.steps import Search, deadline_of, execute
from cwfa_dask.execution.cluster import check_hope
from cwfa_dask.execution.connection import Workers
from cwfa_dask.execution.departures import ask
from cwfa_dask.execution.passes import Passes
from cwfa_dask.fitting.building import build_problem
from cwfa_dask.model.shapes import Shapes
from cwfa_dask.store import attempts, graphs
from cwfa_dask.store.attempts import Status
from cwfa_dask.store.folder import Folder, Location, brief
from cwfa_dask.store.journal import Cancelled, Displaced, Journal
from cwfa_dask.store.patience import patience, patiently
from cwfa_dask.store.store import Store
from cwfa_dask.support.credentials import hiding_credentials
from cwfa_dask.support.display import Display
from cwfa_dask.support.errors import SearchError
from cwfa_dask.support.garbage import make_profiling_safe

_PRIORITY = 1_000  # ahead of other jobs' fits; it gives its thread back at once
_LONGEST_PAUSE = 4.0
_log = logging.getLogger("distributed.worker.cwfa")  # which a worker prints, and keeps for clients


def _probe(url: Location, attempt: str) -> str:
    """Why this process cannot use the store, or an empty string."""
    try:
        folder = Folder(url)
        if not folder.exists(f"attempts/{attempt}.json"):
            return "it does not see the files there"
        name = f"attempts/.{attempt}.probe"
        folder.write(name, b"")
        folder.remove(name)
    except Exception as error:
        return brief(error)
    return ""


def _refusal(address: str, url: Location, problem: str) -> str:
    return (
        f"The worker at {address} cannot use the store {url}: {problem.rstrip('.')}. "
        "Put the store on a shared file system, or give a URL that all workers can reach."
    )


def _fail(url: Location, attempt: str, message: str) -> None:
    folder = Folder(url)
    before = attempts.current(folder)
    attempts.report(folder, attempt, Status("failed", before.progress, None, before.best, message))


async def _off_the_loop(function: Any, *args: Any) -> Any:
    """`Client.run` would block the event loop for as long as the store takes to answer."""
    return await asyncio.to_thread(function, *args)


def _prefer(key: str, addresses: list[str], dask_scheduler: Any = None) -> None:
    dask_scheduler.set_restrictions({key: addresses})
    dask_scheduler.tasks[key].loose_restrictions = True


class _Driver:
    def __init__(self, url: Location, attempt: str, client: Any) -> None:
        self.url, self.attempt, self.client = url, attempt, client
        self.key, self.worker = attempts.task_name(attempt), get_worker()

    def check_in_place(self) -> None:
        staying = self.worker.status in (WorkerStatus.running, WorkerStatus.paused)
        if not staying or self.client.status != "running":
            raise Displaced

    @contextlib.contextmanager
    def _displaceable(self) -> Iterator[None]:
        """Any call may fail while the worker shuts down."""
        try:
            yield
        except Exception:
            self.check_in_place()
            raise

    def _move_if_others_can(self) -> None:
        found = self.client.run(_off_the_loop, _probe, self.url, self.attempt, on_error="ignore")
        able = [address for address, problem in found.items() if not problem]
        if able and self.worker.address not in able:
            self.client.run_on_scheduler(_prefer, self.key, able)
            raise Displaced

    def _open(self) -> Store:
        """The store, once this worker can use it.

        Meanwhile the job moves to any worker that can. If only the scheduler can, the fault is no
        outage of the store, and the scheduler is asked to report it.
        """
        began, pause, where = time.monotonic(), 0.25, (self.url, self.attempt)
        while problem := _probe(*where):
            message = _refusal(self.worker.address, self.url, problem)
            _log.warning("%s: %s", self.key, message)
            self.check_in_place()
            self._move_if_others_can()
            waited = time.monotonic() - began
            if (
                waited > min(attempts.stalled_after(), patience())
                and not self.client.run_on_scheduler(_off_the_loop, _probe, *where)
                and _probe(*where)
            ):
                self.client.run_on_scheduler(_off_the_loop, _fail, *where, message)
                raise SearchError(message)
            if waited > patience():
                raise SearchError(message)
            time.sleep(pause := min(2 * pause, _LONGEST_PAUSE))
        try:
            return patiently(lambda: Store(self.url))
        except Exception as error:
            patiently(partial(_fail, *where, str(error)))
            raise

    def drive(
        self, n_threads: int | None, graph: graphs.Pickled | None, seconds: float | None
    ) -> None:
        deadline = deadline_of(seconds)
        with self._displaceable():
            store = self._open()
        journal = Journal(store, self.attempt, _log.warning, in_place=self.check_in_place)
        with journal, self._displaceable(), contextlib.ExitStack() as stack:
            if journal.is_finished():
                return
            check_hope(ask(self.client, "setbacks", self.key))
            shapes = Shapes(store.metadata.shapes)  # as they were, to the last bit
            data = replace(journal.patiently(store.load_data), shapes=shapes)
            problem, metadata = build_problem(data, store.options)
            # What the checks of the input found, which do not run again here.
            found = ("extremes", "auto", "recipe", "named", "fences", "n_trimmed")
            metadata = replace(metadata, **{name: getattr(store.metadata, name) for name in found})
            rows = None
            if store.metadata.sharded:
                content = graph.content if graph else journal.patiently(store.load_graph)
                passes = Passes(graphs.unpickled(content), self.client, 1)
                stack.callback(passes.close)
                rows, metadata = open_rows(passes, data, problem, metadata, store.metadata.n)
            plan = journal.take_up(metadata, deadline is not None)
            setbacks = ask(self.client, "setbacks", self.key, plan.recorded)
            search = Search(data, problem, metadata, rows, self.client, n_threads, deadline)
            execute(search, plan, Display(False), journal, setbacks)


def drive(url: Location, attempt: str, *how: Any) -> None:
    make_profiling_safe()
    worker = get_worker()
    try:
        with hiding_credentials(), worker_client() as client, contextlib.suppress(Cancelled):
            _Driver(url, attempt, client).drive(*how)
    except Exception as error:
        if isinstance(error, Displaced) or worker.status.name.startswith("clos"):
            raise Reschedule from None
        raise


def launch(store: Store, client: Any, *how: Any) -> None:
    """End any earlier attempt, and leave a driver with the scheduler.

    `how` are the arguments of `_Driver.drive`. Its graph reads the table, if the store may not hold
    that; the scheduler keeps it with the driver.
    """
    folder = store.folder
    has_workers = Workers(client, Display(False)).check() > 0
    attempts.cancel(folder)
    message = "Waiting for a free worker. If the cluster is gone, resume the job on another."
    attempt = attempts.begin(folder, "queued", message)
    found = client.run(_off_the_loop, _probe, folder.url, attempt, on_error="ignore")
    for address, problem in found.items():
        if problem:
            _fail(folder.url, attempt, message := _refusal(address, folder.url, problem))
            raise SearchError(message)
    if not has_workers:
        note = "The cluster has no workers yet, so their access to the store is unchecked."
        Display(None).note(note)
    key = attempts.task_name(attempt)
    future = client.submit(drive, folder.url, attempt, *how, key=key, priority=_PRIORITY)
    fire_and_forget(future)
    # Both messages go in a batch, which a client that exits at once could lose.
    while not ask(client, "adopt", key) and not future.done():
        time.sleep(0.02)
