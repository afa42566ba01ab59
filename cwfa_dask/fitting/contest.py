"""The runs that compete for one cell in one round, and the result that they leave."""

import math
from random import Random

from cwfa_dask.fitting.results import Result, Solution
from cwfa_dask.fitting.runner import Runner, collapse_reason
from cwfa_dask.kernels import layout
from cwfa_dask.kernels.orders import Start


class Contest:
    def __init__(self, runner: Runner, previous: Result | None, round: int) -> None:
        options = runner.problem.options
        previous = previous or Result(runner.cell, "pending")
        self.runner, self.previous = runner, previous
        self.best, self.tried = previous.best, set(previous.tried)
        self.objective = -math.inf if self.best is None else self.best.objective
        self.n_reached = previous.n_reached
        self.independent = True  # whether the runs now entered owe nothing to the best one
        self.finishers: list[Solution] = []
        self.collapse: Solution | None = None  # the collapsed run that got furthest
        self.same = max(5 * options.tol, 0.05)  # runs this close reached one optimum
        # Seeded from the cell, so that the order of execution cannot matter.
        self.rng = Random(f"{options.seed} {runner.cell} {round}")

    def pick(self, n: int) -> int:
        """A random index. Of `Random`'s methods, only `random` is the same in every Python."""
        return int(self.rng.random() * n)

    def seed(self) -> int:
        return self.pick(2**31)

    def is_new(self, start: int) -> bool:
        """Whether this start has not been taken yet; from now on it has."""
        new = start not in self.tried
        self.tried.add(start)
        return new

    def enter(self, start: Start, origin: str, parent: str = "", margin: float = 0.1) -> Solution:
        """Run from a start. A sound run takes the lead if it gains `margin` times `same`."""
        run = self.runner.run(start, origin, parent, self.objective - self.same)
        if run.ending == layout.NO_GAIN:
            return run
        if run.ending > layout.ABANDONED:
            if self.collapse is None or run.objective > self.collapse.objective:
                self.collapse = run
            return run
        self.finishers.append(run)
        self.tried.add(run.fingerprint)
        if run.ending != layout.ABANDONED:
            if run.objective > self.objective + self.same:
                self.n_reached = 1
            elif self.independent and run.objective >= self.objective - self.same:
                self.n_reached += 1
            if run.objective > self.objective + margin * self.same:
                self.best, self.objective = run, run.objective
        return run

    @property
    def improved(self) -> bool:
        before = self.previous.best
        return self.objective > (-math.inf if before is None else before.objective + 6 * self.same)

    def result(
        self, ancestor: tuple[str, Solution] | None, chains: tuple[Solution, ...] = ()
    ) -> Result:
        status, reason = "degenerate", self.previous.reason
        if self.best is not None and (ancestor is None or self.objective >= ancestor[1].objective):
            status = "converged" if self.best.ending == layout.CONVERGED else "max_iter"
            reason, ancestor = "", None
        elif self.collapse is not None:
            reason = collapse_reason(self.collapse.ending, self.runner.least)
        return Result(
            self.runner.cell,
            status,
            reason,
            self.best,
            ancestor,
            chains,
            frozenset(self.tried),
            min(self.n_reached, self.runner.problem.options.n_starts),  # neighbours count too
            self.improved,
        )
