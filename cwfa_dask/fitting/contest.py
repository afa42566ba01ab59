"""The runs that compete for one cell in one round, and the result that they leave."""

import math

import numpy as np

from cwfa_dask import layout
from cwfa_dask.fitting.results import Result, Solution
from cwfa_dask.fitting.runs import Runner, Start, collapse_reason
from cwfa_dask.layout import Array

_START_SWEEPS = 3
STATS = {}

class Contest:
    def __init__(self, runner: Runner, previous: Result | None, round: int) -> None:
        cell, options = runner.cell, runner.problem.options
        previous = previous or Result(cell, "pending")
        self.runner, self.previous = runner, previous
        self.best, self.tried = previous.best, set(previous.tried)
        self.n_runs, self.n_reached = previous.n_runs, previous.n_reached
        self.finishers: list[Solution] = []
        self.collapse: Solution | None = None  # the collapsed run that got furthest
        self.same = max(5 * options.tol, 0.05)  # runs this close in ℓ reached one optimum
        # Seeded from the cell, so that the order of execution cannot matter.
        self.rng = np.random.default_rng([options.seed, *cell.model.encode(), cell.G, cell.q, round])

    @property
    def loglik(self) -> float:
        return -math.inf if self.best is None else self.best.loglik

    def is_new(self, start: int) -> bool:
        """Whether this start has not been taken yet; from now on it has."""
        new = start not in self.tried
        self.tried.add(start)
        return new

    def choose_factors(self, start: Start, kinds: Array, sweeps: int = _START_SWEEPS) -> float:
        return self.runner.choose_factors(start, kinds, int(self.rng.integers(2**31)), sweeps)

    def enter(self, start: Start, origin: str, parent: str = "") -> None:
        """Run from a start, and keep the run if it is sound and the best so far."""
        # A run that begins above the best must replace it, however narrowly.
        to_beat = self.loglik + (0.0 if start.loglik > self.loglik else self.same / 10)
        run = self.runner.run(start, origin, parent, self.loglik - self.same)
        self.n_runs += 1
        st = STATS.setdefault(origin.split(" of ")[0].split(" from ")[0].rstrip("CU"), [0,0,0,0]); st[0]+=1; st[1]+=run.n_iter; st[2]+= run.ending<2 and run.loglik>self.loglik+1 and self.best is not None; st[3]+=run.ending>2
        if run.ending > layout.ABANDONED:
            if self.collapse is None or run.loglik > self.collapse.loglik:
                self.collapse = run
            return
        self.finishers.append(run)
        self.tried.add(run.fingerprint)
        if run.ending == layout.ABANDONED:
            return
        if run.loglik > self.loglik + self.same:
            self.n_reached = 0
        self.n_reached += run.loglik >= self.loglik - self.same
        if run.loglik > to_beat:
            self.best = run

    @property
    def improved(self) -> bool:
        before = self.previous.best
        return self.loglik > (-math.inf if before is None else before.loglik + 2 * self.same)

    def result(self, ancestor: tuple[str, Solution] | None, chains: tuple[Solution, ...] = ()) -> Result:
        status, reason = "degenerate", self.previous.reason
        if self.best is not None and (ancestor is None or self.best.loglik >= ancestor[1].loglik):
            status = "converged" if self.best.ending == layout.CONVERGED else "max_iter"
            reason, ancestor = "", None
        elif self.collapse is not None:
            reason = collapse_reason(self.collapse.ending, self.runner.p)
        return Result(
            self.runner.cell,
            status,
            reason,
            self.best,
            ancestor,
            chains,
            frozenset(self.tried),
            self.n_runs,
            self.n_reached,
            self.improved,
        )
