"""Passes a search's results to its plan, its journal and its display."""

from typing import Protocol

from cwfa_dask.fitting.plan import Plan
from cwfa_dask.fitting.results import Result
from cwfa_dask.support.display import Clock, Display


class Recorder(Protocol):
    def add(self, round: int, result: Result) -> None: ...

    def check(self) -> None:
        """Raise if the search must stop."""


class Watch:
    def __init__(self, plan: Plan, display: Display, journal: Recorder | None) -> None:
        self.plan, self.display, self._journal = plan, display, journal
        self._clock = Clock(plan.progress)

    def arrived(self, round: int, result: Result) -> None:
        if self.plan.record(round, result) and self._journal is not None:
            self._journal.add(round, result)
        self.idle()

    def idle(self) -> None:
        if self._journal is not None:
            self._journal.check()
        self.display.show(self.plan.progress, self._clock.seconds_left(self.plan.progress))
