"""Passes a search's results to its plan, its journal and its display."""

import logging
import math
import time
from typing import Protocol

from cwfa_dask.fitting.plan import Plan, Step
from cwfa_dask.fitting.results import Result
from cwfa_dask.support.display import Clock, Display

_log = logging.getLogger(__name__)


class Recorder(Protocol):
    def add(self, round: int, result: Result, shown: bool) -> None: ...

    def secure(self) -> None: ...

    def check(self) -> None:
        """Raise if the search must stop."""


class OutOfTime(Exception):
    """The deadline has passed, and there is a usable fit."""


class Watch:
    def __init__(self, plan: Plan, display: Display, journal: Recorder | None) -> None:
        self.plan, self.display, self._journal = plan, display, journal
        self._clock = Clock(plan.progress)
        self.deadline = math.inf  # by `time.monotonic`

    def arrived(self, round: int, result: Result) -> None:
        if self.plan.record(round, result):
            if result.failure:
                _log.error("%s failed in round %d: %s", result.cell, round, result.failure)
            if self._journal is not None:
                self._journal.add(round, result, self.plan.shows(Step(round, *result.cell[1:])))
        self.idle()

    def scored(self, result: Result) -> None:
        """Take an unfinished fit, evaluated on all rows. Any round's own result replaces it."""
        self.plan.scored[result.cell] = result
        if self._journal is not None:
            self._journal.add(-1, result, True)

    def check_time(self) -> None:
        prospects, leader = self.plan.prospects, self.plan.standings.leader
        if prospects and time.monotonic() > self.deadline and (prospects.fits or leader):
            raise OutOfTime

    def secure(self) -> None:
        if self._journal is not None:
            self._journal.secure()

    def idle(self) -> None:
        self.check_time()
        if self._journal is not None:
            self._journal.check()
        self.display.show(self.plan.progress, self._clock.seconds_left(self.plan.progress))
