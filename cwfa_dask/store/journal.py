"""Writes a running search's results and signs of life, and hears of its cancellation."""

import contextlib
import threading
import time
from collections import deque
from typing import Any, Self

from cwfa_dask.fitting.plan import Plan
from cwfa_dask.fitting.results import Result
from cwfa_dask.model.family import n_params, score
from cwfa_dask.store import attempts, records
from cwfa_dask.store.store import Store
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.display import Clock
from cwfa_dask.support.errors import SearchError

_BEAT_SECONDS = 1.0
_LONGEST_GAP = 30.0  # between files of records; the gap grows to it, so that files stay few


class Cancelled(SearchError):
    """Someone asked the search to stop."""


class Displaced(SearchError):
    """The driver's worker is shutting down. The job has not failed: it may go on elsewhere."""


class Journal:
    """A context that keeps one attempt's files up to date from a thread of its own."""

    def __init__(self, store: Store, attempt: str, plan: Plan, halt: Array | None = None) -> None:
        self._store, self._attempt, self._plan, self._halt = store, attempt, plan, halt
        self._unwritten: deque[tuple[int, Result]] = deque()
        self._clock = Clock(plan.progress)
        self._error: Exception | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_up, name="cwfa-journal", daemon=True)

    def add(self, round: int, result: Result) -> None:
        self._unwritten.append((round, result))

    def check(self) -> None:
        if self._error is not None:
            raise self._error

    def _flush(self) -> None:
        if batch := list(self._unwritten.copy()):
            self._store.append([records.encode(*record) for record in batch])
            for _ in batch:
                self._unwritten.popleft()

    def _best(self) -> dict[str, Any] | None:
        outline, models = self._store.outline, self._store.options.models
        scores = [
            (score("bic", result.usable.loglik, n_params(*cell, outline.p), outline.n), cell)
            for cell, result in self._plan.latest.copy().items()
            if result.usable and cell.model in models
        ]
        if not scores:
            return None
        bic, cell = max(scores, key=lambda scored: scored[0])
        return cell._asdict() | {"bic": bic + 2 * outline.in_data_units(0.0)}

    def _report(self, state: str, message: str = "") -> None:
        progress = self._plan.progress
        left = self._clock.seconds_left(progress) if state == "running" else None
        status = attempts.Status(state, progress, left, self._best(), message)
        attempts.report(self._store.folder, self._attempt, status)

    def _keep_up(self) -> None:
        began = flushed = time.monotonic()
        try:
            while True:
                if attempts.is_cancelled(self._store.folder, self._attempt):
                    raise Cancelled("The search was cancelled. Its finished work is kept.")
                if time.monotonic() - flushed >= min((flushed - began) / 30, _LONGEST_GAP):
                    self._flush()
                    flushed = time.monotonic()
                self._report("running")
                if self._closing.wait(_BEAT_SECONDS):
                    return
        except Exception as error:
            self._error = error
            if self._halt is not None:  # runs in this process would not notice until they end
                self._halt[0] = 1

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._closing.set()
        self._thread.join()
        # Runs that the thread halted fail with an error of their own, which is not the cause.
        cause = self._error if isinstance(error, Exception) and self._error else error
        try:
            self._flush()
        except SearchError as failure:
            cause = failure
        with contextlib.suppress(SearchError):
            if cause is None:
                self._report("done")
            elif isinstance(cause, Cancelled | KeyboardInterrupt):
                self._report("cancelled")
            elif not isinstance(cause, Displaced):
                self._report("failed", str(cause) or repr(cause))
        if cause is not error and cause is not None:
            raise cause from None
