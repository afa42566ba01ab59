"""The runs that compete for one cell in one round, and the result that they leave."""

import copy
import math
from random import Random
from typing import Any, Self

from cwfa_dask.fitting.results import Result, Solution
from cwfa_dask.fitting.runner import Runner
from cwfa_dask.fitting.selection import collapse_reason
from cwfa_dask.kernels import layout
from cwfa_dask.kernels.requests import Start

_NEWS = 12  # a gain of this many times `same` is worth telling the neighbours


class Multistart:
    def __init__(self, runner: Runner, previous: Result | None, round: int) -> None:
        options = runner.problem.options
        previous = previous or Result(runner.cell, "pending")
        self.runner, self._reason = runner, previous.reason
        self.best, self.tried = previous.best, set(previous.tried)
        self.objective = self._before = -math.inf if self.best is None else self.best.objective
        self.n_reached = previous.n_reached
        self.finishers: list[Solution] = []
        self._collapse = -math.inf, 0  # the objective and ending of the collapsed run that led
        self.same = runner.same
        # Seeded from the cell, so that the order of execution cannot matter.
        self.rng = Random(f"{options.seed} {runner.cell} {round}")

    def handed_to(self, runner: Any) -> Self:
        """A copy that goes on with another runner, or that can be sent if that is None."""
        other = copy.copy(self)
        other.runner, other.rng = runner, copy.copy(self.rng)
        other.tried, other.finishers = set(self.tried), list(self.finishers)
        return other

    def pick(self, n: int) -> int:
        """A random index. Of `Random`'s methods, only `random` is the same in every Python."""
        return int(self.rng.random() * n)

    def seed(self) -> int:
        return int(self.rng.random() * 2**31)

    def is_new(self, start: int) -> bool:
        """Whether this start has not been taken yet; from now on it has."""
        new = start not in self.tried
        self.tried.add(start)
        return new

    def enter(self, starts: list[Start], independent: bool = True) -> None:
        """Run these in turn. `independent` says that they owe nothing to the best fit."""
        while starts:
            runs = self.runner.batch(starts, self.best, self.same, self.tried)
            for run, start in zip(runs, starts, strict=False):
                if run.ending <= layout.ABANDONED:
                    self.finishers.append(run)
                    if run.ending != layout.ABANDONED:
                        self._judge(run, start.margin, independent)
                elif run.ending != layout.NO_GAIN:
                    self._collapse = max(self._collapse, (run.objective, run.ending))
            starts = starts[len(runs) :]

    def _judge(self, run: Solution, margin: float, independent: bool) -> None:
        if (objective := run.objective) > self.objective + self.same:
            self.n_reached = 1
        elif independent and objective >= self.objective - self.same:
            self.n_reached += 1
        if objective > self.objective + margin * self.same:
            self.best, self.objective = run._replace(params=run.params.copy()), objective

    def optima(self) -> list[Solution]:
        """This round's best run to each partition, the best first."""
        runs = {run.fingerprint: run for run in sorted(self.finishers, key=lambda r: r.objective)}
        return sorted(runs.values(), key=lambda run: -run.objective)

    def is_ahead_of(self, objective: float) -> bool:
        return self.objective > objective + _NEWS * self.same

    def result(
        self, ancestor: tuple[str, Solution] | None, chains: tuple[Solution, ...] = ()
    ) -> Result:
        status, reason = "degenerate", self._reason
        if self.best is not None and (ancestor is None or self.objective >= ancestor[1].objective):
            status = "converged" if self.best.ending == layout.CONVERGED else "max_iter"
            reason, ancestor = "", None
        elif self._collapse[1]:
            reason = collapse_reason(self._collapse[1], self.runner.problem.spec.least_size)
        return Result(
            self.runner.cell,
            status,
            reason,
            self.best,
            ancestor,
            chains,
            frozenset(self.tried),
            min(self.n_reached, self.runner.problem.options.n_starts),  # neighbours count too
            self.is_ahead_of(self._before),
        )
