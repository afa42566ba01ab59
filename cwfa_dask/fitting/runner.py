"""AECM runs of one cell on one set of rows."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cwfa_dask.fitting.problem import Problem, RowSet
from cwfa_dask.fitting.results import Cell, Solution
from cwfa_dask.fitting.selection import guard, least_weight
from cwfa_dask.kernels import codec, layout
from cwfa_dask.kernels.requests import FIRST_NUMBER, REPAIRED, Batch, Limits, Start
from cwfa_dask.model.hierarchy import constraints
from cwfa_dask.support.arrays import Array

_BATCH_BYTES = 8_000_000  # of the parameters of its runs
_NO_PARTITIONS = np.zeros((0, 0), np.int32)
_ROWS_PER_SWEEP = 400  # a pass over these costs about as much as a sweep of the factor step
MOST_SWEEPS = 30
_LARGE_GAIN = 3.0  # times the user's `tol`; a run to a wider one may end in single precision


class Halted(Exception):
    """The search was interrupted or cancelled."""


def _packed(starts: Sequence[Start], best: Solution | None) -> tuple[Array, Array, Array]:
    """The first three fields of a `Batch`."""
    numbers: list[Any] = []
    sources, partitions, places, line = [], list[Array](), dict[int, int](), 0
    for start in starts:
        source: Any = best.params if best and start.source is None else start.source
        (G, lines, W), block = source.shape, -1
        if id(source) not in places:
            places[id(source)], line = line, line + G * lines
            sources.append(source.reshape(-1, W))
        if start.partition is not None:
            block = len(partitions) * len(start.partition)
            partitions.append(start.partition)
        numbers += (*start[FIRST_NUMBER:], places[id(source)], G, lines, block)
    return (
        np.array(numbers, float).reshape(len(starts), -1),
        np.concatenate(sources),
        np.concatenate(partitions) if partitions else _NO_PARTITIONS,
    )


class Runner:
    def __init__(self, problem: Problem, subset: RowSet, cell: Cell, threads: int) -> None:
        self.problem, self.subset, self.cell, self.threads = problem, subset, cell, threads
        spec, self._engine, self.budget = problem.spec, problem.engine, problem.budget
        self.tol, self.max_iter = problem.options.tol, problem.options.max_iter
        self.same = max(5 * self.tol, 0.05)  # runs this close have reached one optimum
        self.model, self.least = constraints(cell.model), least_weight(problem)
        self.sweeps = min(max(subset.rows.weights.size // _ROWS_PER_SWEEP, 1), MOST_SWEEPS)
        self.partitions_vary = cell.G > 1 and not subset.fully_labelled
        self.small = (
            not self._engine.general and len(subset.rows.values) <= self.budget.small_blocks
        )
        self.room = subset.weight / cell.G / self.least  # a group's mean size, over the least
        self._guard = guard(problem, subset)
        self._data = self._engine.data(subset.table)
        self._work = self._engine.work(self._data, cell.G, cell.q, problem.floors, threads)
        (n_blocks, n), W = subset.rows.weights.shape, layout.width(spec.n_lines)
        self._shape = layout.params_shape(cell.G, cell.q, spec.n_lines)
        self._room = (
            np.empty((cell.G * (self._shape[1] + 1), W)),
            np.empty((2 * n_blocks, cell.G, n)),
            np.empty((3, max(n, W, cell.G))),
        )

    @cached_property
    def blank(self) -> Array:
        """Parameters to go with a partition that owes nothing to a fit."""
        return codec.neutral(self.subset.table, self.problem.spec, self.cell.G, self.cell.q)

    def batch(
        self, starts: Sequence[Start], best: Solution | None, same: float, tried: set[int]
    ) -> list[Solution]:
        """The runs of the first starts: up to the one that beats `best`, or fewer.

        A run gives up if `best` gets out of reach. `tried` receives the partitions that they meet.
        """
        halt, (G, lines, W) = self.problem.halt, self._shape
        starts = starts[: 1 + _BATCH_BYTES // (8 * G * lines * W)]
        lead, count = -math.inf if best is None else best.objective, len(starts)
        known = np.array([len(tried), *tried, *[0] * (3 * count)], np.int64)
        params, outcomes = np.empty((count * G, lines, W)), np.zeros((count, REPAIRED + 1))
        batch = Batch(*_packed(starts, best), lead, same, known, params, outcomes, *self._room)
        limits = Limits(
            self.tol,
            self.max_iter,
            self.sweeps,
            lead - same,
            self.budget.patience,
            float(self.least),
            self.subset.single,
            _LARGE_GAIN * self.problem.options.tol,
        )
        count = self._engine.kernels.run_batch(
            self._data,
            self.subset.working,
            batch,
            self.model,
            limits,
            self._guard,
            self._work,
            halt,
        )
        if halt[0]:
            raise Halted
        tried.update(known[1 + len(tried) : 1 + known[0]].tolist())
        ridge, runs = self.problem.spec.ridge, []
        for k, outcome in enumerate(outcomes[:count].tolist()):
            objective, ending, n_iter, fingerprint, entropy, certainty, loglik, repaired = outcome
            named = starts[k] if starts[k].origin or best is None else best
            runs.append(
                Solution(
                    params[k * G : k * G + G],
                    loglik if ridge else objective,  # without a penalty they differ by rounding
                    int(ending),
                    int(n_iter),
                    int(fingerprint),
                    entropy,
                    certainty,
                    f"{named.origin}, repaired" if repaired else named.origin,
                    "" if repaired else named.parent,
                    objective if ridge else None,
                )
            )
        return runs

    def run(self, start: Start) -> Solution:
        """A run that competes with no other."""
        return self.batch([start], None, 0.0, set())[0]
