"""Single AECM runs of one cell on one set of rows."""

import math

import numpy as np

from cwfa_dask.fitting.engines import engine
from cwfa_dask.fitting.problem import Problem, RowSet
from cwfa_dask.fitting.results import Cell, Solution
from cwfa_dask.kernels import codec, layout
from cwfa_dask.kernels.orders import Guard, Limits, Regrouping, Start
from cwfa_dask.kernels.starts.regroup import regroup
from cwfa_dask.model.family import constraints
from cwfa_dask.support.arrays import Array

_PATIENCE = 10.0
_ROWS_PER_SWEEP = 400  # a pass over these costs about as much as a sweep of the factor step
MOST_SWEEPS = 30
_TOO_GOOD = 0.04  # of the σ² of one regression; on noise, BIC prefers slices below about 0.025


class Halted(Exception):
    """The search was interrupted or cancelled."""


def collapse_reason(ending: int, least: int) -> str:
    return {
        layout.TOO_SMALL: f"a group shrank below the {least} rows that its regression needs",
        layout.SINGULAR: "a covariate is constant or collinear inside a group",
        layout.EXACT_FIT: "a group's regression fits exactly",
        layout.SPURIOUS: "a spurious group: a few rows that happen to lie near a plane",
        layout.OUTLIERS: "a spurious group: a few outliers that have nothing in common",
        layout.SEPARATED: "the response is separated inside a group, so its slopes need the ridge",
    }[ending]


class Runner:
    def __init__(self, problem: Problem, subset: RowSet, cell: Cell, threads: int) -> None:
        self.problem, self.subset, self.cell, self.threads = problem, subset, cell, threads
        component, self._engine = problem.component, engine(problem.engine)
        self.model, self.least = constraints(cell.model), component.least_size
        self.sweeps = min(max(subset.rows.weights.size // _ROWS_PER_SWEEP, 1), MOST_SWEEPS)
        self.partitions_vary = cell.G > 1 and not subset.fully_labelled
        self.room = subset.weight / cell.G / self.least  # a group's mean size, over the least
        judged = component.family == "gaussian" and not problem.options.keep_spurious
        too_good = _TOO_GOOD * problem.lone_sigma2 * judged
        self._guard = Guard(
            subset.labelled,
            component.slopes + 1.0,
            too_good,
            component.ridge,
            component.heavy and not problem.options.keep_spurious,
        )
        self._data = self._engine.data(subset.table)
        self._work = self._engine.work(self._data, cell.G, cell.q, problem.floors, threads)

    def blank(self) -> Array:
        """Parameters to go with a partition that owes nothing to a fit."""
        if self.problem.engine == "plain":
            return layout.blank_params(self.cell.G, self.cell.q, self.problem.component.p)
        return codec.neutral(self.subset.table, self.cell.G, self.cell.q)

    def regroup(self, params: Array, how: Regrouping) -> tuple[Array, int]:
        """A partition into G groups, which lasts until the next run ends, and its fingerprint."""
        (n_blocks, n), groups = self.subset.rows.weights.shape, self._work.loop.groups
        of_x, joint = np.empty((2, n_blocks, self.cell.G, n))
        self._engine.densities(self._data, params, of_x, joint, self._work)
        work = np.empty((3, max(n, params.shape[2], self.cell.G)))
        return groups, regroup(self.subset.sketch, params, how, of_x, joint, groups, work)

    def run(
        self, start: Start, origin: str, parent: str = "", target: float = -math.inf
    ) -> Solution:
        """Iterate from `start`, giving up if the objective `target` gets out of reach."""
        options, halt = self.problem.options, self.problem.halt
        params = codec.with_factors(start.source, self.cell.q)
        limits = Limits(
            options.tol, options.max_iter, self.sweeps, target, _PATIENCE, float(self.least)
        )
        objective, *outcome, loglik = self._engine.attempt(
            self._data, start, params, self.model, limits, self._guard, self._work, halt
        )
        if halt[0]:
            raise Halted
        # Without a penalty the two differ by rounding alone, and the objective is the one compared.
        penalised = objective if self.problem.component.ridge else None
        loglik = objective if penalised is None else loglik
        return Solution._make((params, loglik, *outcome, origin, parent, penalised))
