"""Single AECM runs of one cell on one set of rows."""

import math

import numpy as np

from cwfa_dask.fitting.problem import Problem, RowSet
from cwfa_dask.fitting.results import Cell, Solution
from cwfa_dask.kernels import layout
from cwfa_dask.kernels.aecm import Limits
from cwfa_dask.kernels.attempt import Start, attempt
from cwfa_dask.kernels.layout import LOADINGS
from cwfa_dask.kernels.starts.regroup import Regrouping, regroup
from cwfa_dask.model.family import constraints
from cwfa_dask.support.arrays import Array

_PATIENCE = 10.0
_ROWS_PER_SWEEP = 400  # a pass over these costs about as much as a sweep of the factor step
_MOST_SWEEPS = 30
_TOO_GOOD = 0.04  # of the σ² of one regression; on noise, BIC prefers slices below about 0.025
_NO_PARTITION = np.zeros((0, 0), np.int32)
_NO_KINDS = np.zeros(0, np.int64)


class Halted(Exception):
    """The search was interrupted or cancelled."""


def collapse_reason(ending: int, p: int) -> str:
    return {
        layout.TOO_SMALL: f"a group shrank below the {p + 2} rows that its regression needs",
        layout.SINGULAR: "a covariate is constant or collinear inside a group",
        layout.EXACT_FIT: "a group's regression fits exactly",
        layout.SPURIOUS: "a spurious group: a few rows that happen to lie near a plane",
    }[ending]


def start_from(
    source: Array,
    partition: Array = _NO_PARTITION,
    *,
    valid: bool = False,
    kinds: Array = _NO_KINDS,
    sweeps: int = 1,
    needed_gain: float = -math.inf,
    seed: int = 0,
) -> Start:
    return Start(source, partition, valid, kinds, sweeps, needed_gain, seed)


def _with_factors(params: Array, q: int) -> Array:
    """A copy with q factors, from q - 1, q or q + 1: a new one is zero, or the weakest goes."""
    G, lines, width = params.shape
    if lines == LOADINGS + q:
        return params.copy()
    out = np.zeros((G, LOADINGS + q, width))
    out[:, :lines] = params[:, : LOADINGS + q]
    if lines > LOADINGS + q:
        strengths = (params[:, LOADINGS:] ** 2 / (params[:, layout.PSI, None] + 1e-300)).sum(2)
        for g, weakest in enumerate(strengths.argmin(1).tolist()):
            if weakest < q:
                out[g, LOADINGS + weakest] = params[g, -1]
    return out


class Runner:
    def __init__(self, problem: Problem, subset: RowSet, cell: Cell, threads: int) -> None:
        self.problem, self.subset, self.cell, self.threads = problem, subset, cell, threads
        self.model, self.p = constraints(cell.model), len(problem.floors) - 1
        self.sweeps = min(max(subset.rows.weights.size // _ROWS_PER_SWEEP, 1), _MOST_SWEEPS)
        self.partitions_vary = cell.G > 1 and not subset.fully_labelled
        # The mean size of a group, over the p + 2 rows that it must have.
        self.room = subset.weight / cell.G / (self.p + 2)
        self._work = layout.run_work(subset.rows, cell.G, cell.q, problem.floors, threads)

    def regroup(self, params: Array, how: Regrouping) -> tuple[Array, int]:
        """A partition into G groups, which lasts until the next run ends, and its fingerprint."""
        rows, work = self.subset.rows, self._work
        closeness = np.empty((len(rows.weights), self.cell.G, rows.weights.shape[1]))
        sizes = work.factors.tallies[0]
        return work.groups, regroup(rows, params, how, work.groups, closeness, sizes, work.rows)

    def run(
        self, start: Start, origin: str, parent: str = "", target: float = -math.inf
    ) -> Solution:
        """Iterate from `start`, giving up if `target` gets out of reach."""
        options, halt, subset = self.problem.options, self.problem.halt, self.subset
        params = _with_factors(start.source, self.cell.q)
        limits = Limits(options.tol, options.max_iter, self.sweeps, target, _PATIENCE)
        outcome = attempt(
            subset.rows,
            subset.labelled,
            start,
            params,
            self.model,
            limits,
            0.0 if options.keep_spurious else _TOO_GOOD * self.problem.lone_sigma2,
            self._work,
            halt,
        )
        if halt[0]:
            raise Halted
        return Solution._make((params, *outcome, origin, parent))
