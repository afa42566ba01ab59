"""Detached jobs: a search driven by a task on the cluster, and followed through its store."""

import inspect
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from typing import Any

import xarray as xr

from cwfa_dask.api.search import search
from cwfa_dask.api.steps import begun, connected, cube_of
from cwfa_dask.model.options import checked
from cwfa_dask.store import attempts, graphs
from cwfa_dask.store.attempts import Status
from cwfa_dask.store.folder import Outage
from cwfa_dask.store.journal import OUT_OF_TIME
from cwfa_dask.store.patience import patience, patiently
from cwfa_dask.store.store import Store
from cwfa_dask.support.display import Display
from cwfa_dask.support.errors import InputError, SearchError
from cwfa_dask.support.messages import warn

_POLL = 0.2
_LONGEST_REMOTE_POLL = 3.0  # where each request is paid for


def _launch(store: Store, client: Any, *how: Any) -> None:
    from cwfa_dask.api.driver import launch  # which imports distributed

    launch(store, client, *how)


class Job:
    """A stored search, from any process that can read its store."""

    def __init__(self, store: str | PathLike[str]) -> None:
        self._store = Store(store)
        self._graph: graphs.Pickled | None = None  # from `submit`, if the store may not hold it

    def __repr__(self) -> str:
        return f"Job({str(self._store.folder.url)!r})"

    def status(self) -> Status:
        """The job's state, its progress, the time left and the best model so far."""
        status = attempts.current(self._store.folder)
        if status.state == "stalled":
            self._store.check_present()
        return status

    def wait(self, timeout: float | None = None, *, progress: bool | None = None) -> Status:
        """Return when the job is done.

        Raises SearchError if it has failed, stalled or been cancelled, and TimeoutError after
        `timeout` seconds. The job goes on regardless.

        Parameters
        ----------
        timeout : float, optional
        progress : bool, optional
            Show a bar. By default there is one on a terminal or in a notebook.
        """
        began, pause = time.monotonic(), _POLL
        deadline = began + (math.inf if timeout is None else timeout)
        with Display(progress) as display:
            for status in self._statuses(deadline, display):
                if status.state not in ("queued", "running"):
                    break
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"After {timeout:g} s the job is still {status}")
                display.note(status.message)
                display.show(status.progress, status.seconds_left)
                time.sleep(max(min(pause, deadline - time.monotonic()), 0))
                if not self._store.folder.local:
                    pause = min(1.5 * pause, _LONGEST_REMOTE_POLL)
        if status.state != "done":
            raise SearchError(f"The job did not finish: {status}")
        if status.message:
            warn(status.message)
        return status

    def _statuses(self, deadline: float, display: Display) -> Iterator[Status]:
        """The status again and again, through the store's outages."""
        lenient_until = 0.0

        def look() -> Status:
            nonlocal lenient_until
            try:
                return self.status()
            except Outage:
                # The job could not write either, and needs a moment to show that it lives.
                lenient_until = time.monotonic() + attempts.stalled_after()
                raise

        while True:
            try:
                seconds = min(patience(), deadline - time.monotonic())
                status = patiently(look, seconds, tell=display.note)
            except Outage as error:
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"The time is up. {error}") from error
                raise
            if status.state == "stalled" and time.monotonic() < lenient_until:
                status = replace(status, state="running", message="")
            yield status

    def cancel(self) -> None:
        """Stop the job within seconds, keeping its finished work."""
        attempts.cancel(self._store.folder)

    def resume(
        self, client: Any, *, n_threads: int | None = None, time_limit: float | None = None
    ) -> "Job":
        """Do the unfinished work on this cluster, ending any earlier attempt. Returns at once.

        Parameters
        ----------
        client : distributed.Client or str
            The cluster: its client, or its scheduler's address or file.
        n_threads : int, optional
            The cores for each task; one by default.
        time_limit : float, optional
            Stop again after so many seconds.
        """
        n_threads, time_limit = checked("n_threads", n_threads), checked("time_limit", time_limit)
        if not self._store.has_data():
            raise InputError(
                "The store holds no data, since keep_data was off. Repeat the search or submit it."
            )
        if self._store.metadata.sharded and self._graph is None:
            fits = self._store.finished()
            if fits is None or fits.failures:
                self._store.load_graph()  # to refuse now, and leave a running attempt alone
        with connected(_required(client)) as client:
            _launch(self._store, client, n_threads, self._graph, time_limit)
        return self

    def result(self, partial: bool = False) -> xr.Dataset:
        """Build the cube.

        Parameters
        ----------
        partial : bool, default False
            Accept an unfinished job: the fits so far, and `pending` in the other cells.
        """
        store = self._store
        fits = store.fits() if partial else store.finished()
        if fits is None and self.status().message == OUT_OF_TIME:
            fits = store.fits()
        if fits is None:
            state = self.status().state
            cause = "The job's results are damaged" if state == "done" else f"The job is {state}"
            remedy = "Wait for it" if state in ("queued", "running") else "Resume it"
            raise SearchError(
                f"{cause}. {remedy}, or take the fits so far with partial=True (--partial)."
            )
        data = store.load_data() if store.options.keep_data else None
        return cube_of(fits, store.options, data)


def _required(client: Any) -> Any:
    if client is None:
        raise InputError("A job needs a cluster: give a Client, or a scheduler's address or file.")
    return client


def submit(X: Any, y: Any, *, client: Any, store: str | PathLike[str], **options: Any) -> Job:
    """Start a search that goes on after this process exits, and return at once.

    Parameters
    ----------
    X, y
        As for `search`.
    client : distributed.Client or str
        The cluster: its client, or its scheduler's address or file.
    store : str or path
        A folder or fsspec URL that the workers can read and write. Submitting the same search
        to the same store resumes it.
    **options
        Those of `search`.

    Returns
    -------
    Job
    """
    call = inspect.signature(search).bind(X, y, store=store, **options)
    with begun(call.arguments, _required(client)) as task:
        opened = Store.for_search(store, task.metadata, task.problem.options)
        opened.save_data(task.data)
        job = Job(store)
        if task.rows is not None:
            graph = graphs.pickled(task.rows.passes.shards)
            opened.save_graph(graph.content if graph.storable else None)
            job._graph = None if graph.storable else graph
        left = task.deadline and max(task.deadline - time.monotonic(), 0.0)
        _launch(opened, task.client, task.n_threads, job._graph, left)
    return job
