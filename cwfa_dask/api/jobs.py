"""Detached jobs: a search driven by a task on the cluster, and followed through its store.

If the driver's worker dies, Dask runs the task again elsewhere, and it resumes from the store.
"""

import contextlib
import inspect
import time
from os import PathLike
from typing import Any

import xarray as xr

from cwfa_dask.api.search import search
from cwfa_dask.api.steps import connected, execute, set_up
from cwfa_dask.cube.build import build_cube
from cwfa_dask.fitting.posing import pose
from cwfa_dask.model.options import checked
from cwfa_dask.store import attempts
from cwfa_dask.store.attempts import Status
from cwfa_dask.store.folder import Folder
from cwfa_dask.store.journal import Cancelled, Displaced, Journal
from cwfa_dask.store.store import Store
from cwfa_dask.support.display import Display
from cwfa_dask.support.errors import InputError, SearchError

_DRIVER_PRIORITY = 1_000  # ahead of other jobs' fits; it gives its thread back at once


def _drive(url: str, attempt: str, n_threads: int | None) -> None:
    from distributed import Reschedule, get_worker, worker_client

    worker = get_worker()
    with worker_client() as client, contextlib.suppress(Cancelled):
        store = Store(url)
        plan = store.plan()
        try:
            with Journal(store, attempt, plan) as journal:
                try:
                    problem, _ = pose(store.load_data(), store.options)
                    execute(plan, problem, client, n_threads, Display(False), journal)
                except Exception as error:
                    if worker.status.name.startswith("clos") or client.status != "running":
                        raise Displaced from error
                    raise
        except Displaced:
            raise Reschedule from None


def _probe(url: str, attempt: str) -> str:
    """Why this process cannot use the store, or an empty string."""
    try:
        folder = Folder(url)
        if not folder.exists(f"attempts/{attempt}.json"):
            return "it does not see the files there"
        name = f"attempts/.{attempt}.probe"
        folder.write(name, b"")
        folder.remove(name)
    except Exception as error:
        return str(error)
    return ""


def _launch(store: Store, client: Any, n_threads: int | None) -> None:
    from distributed import fire_and_forget

    from cwfa_dask.execution.connection import Workers

    folder = store.folder
    has_workers = Workers(client, Display(False)).check() > 0
    attempts.cancel(folder)
    message = "Waiting for a free worker. If the cluster is gone, resume the job on another."
    attempt = attempts.begin(folder, "queued", message)
    for address, problem in client.run(_probe, folder.url, attempt, on_error="ignore").items():
        if problem:
            message = (
                f"The worker at {address} cannot use the store {folder.url}: "
                f"{problem.rstrip('.')}. "
                "Put the store on a shared file system, or give a URL that all workers can reach."
            )
            attempts.report(folder, attempt, Status("failed", message=message))
            raise SearchError(message)
    if not has_workers:
        Display(None).note(
            "The cluster has no workers yet, so their access to the store is unchecked."
        )
    key = f"cwfa-job-{attempt}"
    future = client.submit(
        _drive, folder.url, attempt, n_threads, key=key, priority=_DRIVER_PRIORITY
    )
    fire_and_forget(future)
    # Both messages go in a batch, which a client that exits at once could lose.
    while not client.run_on_scheduler(_is_adopted, key) and not future.done():
        time.sleep(0.02)


def _is_adopted(key: str, dask_scheduler: Any) -> bool:
    task = dask_scheduler.tasks.get(key)
    return task is not None and any(c.client_key == "fire-and-forget" for c in task.who_wants or ())


class Job:
    """A stored search, from any process that can read its store."""

    def __init__(self, store: str | PathLike[str]) -> None:
        self._store = Store(store)

    def __repr__(self) -> str:
        return f"Job({self._store.folder.url!r})"

    def status(self) -> Status:
        """The job's state, its progress, the time left and the best model so far."""
        return attempts.current(self._store.folder)

    def wait(self, timeout: float | None = None, *, progress: bool | None = None) -> Status:
        """Return when the job is done.

        Raises SearchError if it has failed, stalled or been cancelled, and TimeoutError after
        `timeout` seconds. The job goes on regardless.
        """
        began = time.monotonic()
        with Display(progress) as display:
            while (status := self.status()).state in ("queued", "running"):
                if timeout is not None and time.monotonic() - began >= timeout:
                    raise TimeoutError(f"After {timeout:g} s the job is still {status}")
                display.note(status.message)
                display.show(status.progress, status.seconds_left)
                time.sleep(0.2)
        if status.state != "done":
            raise SearchError(f"The job did not finish: {status}")
        return status

    def cancel(self) -> None:
        """Stop the job within seconds, keeping its finished work."""
        attempts.cancel(self._store.folder)

    def resume(self, client: Any, *, n_threads: int | None = None) -> "Job":
        """Do the unfinished work on this cluster, ending any earlier attempt. Returns at once."""
        n_threads = checked("n_threads", n_threads)
        if not self._store.has_data():
            raise InputError(
                "The store holds no data, since keep_data was off. Repeat the search or submit it."
            )
        with connected(_required(client)) as client:
            _launch(self._store, client, n_threads)
        return self

    def result(self, partial: bool = False) -> xr.Dataset:
        """The cube. With `partial`, the fits so far, and `pending` in the other cells."""
        store = self._store
        plan = store.plan()
        if not (plan.finished or partial):
            state = self.status().state
            cause = (
                "Some records of the job are damaged" if state == "done" else f"The job is {state}"
            )
            remedy = "Wait for it" if state in ("queued", "running") else "Resume it"
            raise SearchError(
                f"{cause}. {remedy}, or take the fits so far with partial=True (--partial)."
            )
        data = store.load_data() if store.options.keep_data else None
        return build_cube(store.outline, store.options, plan.latest, plan.finished, data)


def _required(client: Any) -> Any:
    if client is None:
        raise InputError("A job needs a cluster: give a Client, or a scheduler's address or file.")
    return client


def submit(X: Any, y: Any, *, client: Any, store: str | PathLike[str], **options: Any) -> Job:
    """Start a search that goes on after this process exits, and return at once.

    `options` are those of `search`. The workers must be able to read and write `store`.
    Submitting the same search to the same store resumes it.
    """
    call = inspect.signature(search).bind(X, y, **options)
    n_threads = checked("n_threads", call.arguments.get("n_threads"))
    data, problem, outline = set_up(call.arguments, local=False)
    with connected(_required(client)) as client:
        opened = Store.for_search(store, outline, problem.options)
        opened.save_data(data)
        _launch(opened, client, n_threads)
    return Job(store)
