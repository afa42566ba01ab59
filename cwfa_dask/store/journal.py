"""Writes a running search's results and signs of life, and hears of its cancellation.

While the store is out of reach the search goes on, and its results wait in memory.
"""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self, TypeVar

from cwfa_dask.data.metadata import Metadata
from cwfa_dask.fitting.failures import describe
from cwfa_dask.fitting.plan import Plan
from cwfa_dask.fitting.results import Result
from cwfa_dask.fitting.standings import Fits, Leader, Standings
from cwfa_dask.store import attempts
from cwfa_dask.store.attempts import Status
from cwfa_dask.store.folder import Outage
from cwfa_dask.store.patience import patiently
from cwfa_dask.store.records import Record
from cwfa_dask.store.store import Store
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.display import Clock
from cwfa_dask.support.errors import SearchError

_BEAT_SECONDS = 1.0
_REMOTE_BEAT_SECONDS = 4.0  # where each request is paid for
_LONGEST_GAP = 30.0  # between files of records; the gap grows to it, so that files stay few
_HURRIED = 3.0  # the patience of a search that has been told to stop

OUT_OF_TIME = "The time limit was reached, so the cube is incomplete. Resume the job to go on."
Value = TypeVar("Value")


class Cancelled(SearchError):
    """Someone asked the search to stop."""


class Displaced(SearchError):
    """The driver's worker is shutting down. The job has not failed: it may go on elsewhere."""


class _Closing(Exception):
    """Ends the thread, even in the middle of an outage."""


def _best(leader: Leader | None) -> dict[str, Any] | None:
    return None if leader is None else leader.cell._asdict() | {"bic": leader.bic}


def finished_status(fits: Fits, store: Store) -> Status:
    standings = Standings(fits.metadata, store.options.models)
    for result in fits.results.values():
        standings.show(result)
    return Status("done", 1.0, None, _best(standings.leader))


class Journal:
    """A context that keeps one attempt's files up to date from a thread of its own.

    `tell` hears of outages. `halt` is set to end this process's runs. `in_place` raises `Displaced`
    once this process has no business driving the search.
    """

    def __init__(
        self,
        store: Store,
        attempt: str,
        tell: Callable[[str], None],
        halt: Array | None = None,
        in_place: Callable[[], None] = lambda: None,
    ) -> None:
        self.store, self.attempt, self._halt, self._in_place = store, attempt, halt, in_place
        self._tell, self._flushing = tell, threading.Lock()
        self._unwritten: deque[Record] = deque()
        self._followed: tuple[Plan, Clock] | None = None
        self._resting: Status | None = None  # what is reported until there is a plan
        self._error: Exception | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_up, name="cwfa-journal", daemon=True)
        self._began = self._flushed = time.monotonic()

    def patiently(self, action: Callable[[], Value]) -> Value:
        return patiently(action, sleep=self._pause, tell=self._tell)

    def is_finished(self) -> bool:
        fits = self.patiently(self.store.finished)
        if fits is None or fits.failures:
            return False
        self._resting = finished_status(fits, self.store)
        return True

    def take_up(self, metadata: Metadata, hurried: bool = False) -> Plan:
        """The plan, as far as the store's records take it. From now on it is reported."""
        plan = self.patiently(lambda: self.store.plan(metadata, self.attempt, hurried))
        self._followed = plan, Clock(plan.progress)
        return plan

    def add(self, round: int, result: Result, shown: bool) -> None:
        self._unwritten.append(Record(round, result, shown, self.attempt * result.provisional))

    def secure(self) -> None:
        """Store the results so far now if possible, since this process may be about to die."""
        with contextlib.suppress(Outage):
            self._flush()

    def check(self) -> None:
        if self._error is not None:
            raise self._error
        self._in_place()

    def _pause(self, seconds: float) -> None:
        """Sleep, unless the search must stop."""
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self.check()
            time.sleep(0.1)

    def _flush(self) -> None:
        with self._flushing:
            if self._followed and (batch := list(self._unwritten.copy())):
                self.store.append(batch, self._followed[0].metadata.spec)
                for _ in batch:
                    self._unwritten.popleft()

    def _report(self, state: str, message: str = "") -> None:
        if self._followed is None:
            if self._resting is None:
                before = attempts.current(self.store.folder)
                self._resting = self._resting or before
            status = replace(self._resting, state=state, seconds_left=None, message=message)
        else:
            plan, clock = self._followed
            left = clock.seconds_left(plan.progress) if state == "running" else None
            message = message or describe(plan.failures.copy())
            status = Status(state, plan.progress, left, _best(plan.standings.leader), message)
        attempts.report(self.store.folder, self.attempt, status)

    def _beat(self) -> None:
        self._in_place()
        if attempts.is_over(self.store.folder, self.attempt):
            raise Cancelled("The search was cancelled. Its finished work is kept.")
        gap = min((self._flushed - self._began) / 30, _LONGEST_GAP)
        if time.monotonic() - self._flushed >= gap:
            self._flush()
            self._flushed = time.monotonic()
        self._report("running")

    def _rest(self, seconds: float) -> None:
        if self._closing.wait(seconds):
            raise _Closing

    def _keep_up(self) -> None:
        try:
            while True:
                patiently(self._beat, sleep=self._rest, tell=self._tell)
                self._rest(_BEAT_SECONDS if self.store.folder.local else _REMOTE_BEAT_SECONDS)
        except _Closing:
            pass
        except Exception as error:
            self._error = error
            if self._halt is not None:  # runs in this process would not notice until they end
                self._halt[0] = 1

    def _conclude(self) -> None:
        self._in_place()
        self._flush()
        plan = self._followed and self._followed[0]
        if plan and plan.finished:
            self.store.conclude(plan.fits())
        self._report("done", OUT_OF_TIME if plan and not plan.finished else "")

    def _wind_up(self, cause: BaseException) -> None:
        try:
            self._flush()
        finally:
            if isinstance(cause, Cancelled | KeyboardInterrupt):
                self._report("cancelled")
            elif not isinstance(cause, Displaced):
                self._report("failed", str(cause) or repr(cause))

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._closing.set()
        self._thread.join()
        # Runs that the thread halted fail with an error of their own, which is not the cause.
        cause = self._error if isinstance(error, Exception) and self._error else error
        if cause is None:
            try:
                return patiently(self._conclude, tell=self._tell)
            except (SearchError, KeyboardInterrupt) as failure:
                cause = failure
        with contextlib.suppress(SearchError):
            patiently(lambda: self._wind_up(cause), _HURRIED)
        if cause is not error:
            raise cause from None
