"""AECM runs of one cell on one set of rows."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cwfa_dask.fitting.engines import engine
from cwfa_dask.fitting.problem import Problem, RowSet
from cwfa_dask.fitting.results import Cell, Solution
from cwfa_dask.kernels import codec, layout
from cwfa_dask.kernels.orders import FIRST_NUMBER, REPAIRED, Guard, Heat, Limits, Order
from cwfa_dask.model.family import constraints
from cwfa_dask.support.arrays import Array

_PATIENCE = 10.0
_HEAT_BYTES = 8_000_000  # of the parameters of its runs
_NO_PARTITIONS = np.zeros((0, 0), np.int32)
_ROWS_PER_SWEEP = 400  # a pass over these costs about as much as a sweep of the factor step
MOST_SWEEPS = 30
_CHEAP_BLOCKS = 3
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


def _packed(orders: Sequence[Order], best: Solution | None) -> tuple[Array, Array, Array]:
    """The first three fields of a `Heat`."""
    numbers: list[Any] = []
    sources, partitions, places, line = [], list[Array](), dict[int, int](), 0
    for order in orders:
        source: Any = best.params if best and order.source is None else order.source
        (G, lines, W), block = source.shape, -1
        if id(source) not in places:
            places[id(source)], line = line, line + G * lines
            sources.append(source.reshape(-1, W))
        if order.partition is not None:
            block = len(partitions) * len(order.partition)
            partitions.append(order.partition)
        numbers += (*order[FIRST_NUMBER:], places[id(source)], G, lines, block)
    return (
        np.array(numbers, float).reshape(len(orders), -1),
        np.concatenate(sources),
        np.concatenate(partitions) if partitions else _NO_PARTITIONS,
    )


class Runner:
    def __init__(self, problem: Problem, subset: RowSet, cell: Cell, threads: int) -> None:
        self.problem, self.subset, self.cell, self.threads = problem, subset, cell, threads
        component, self._engine = problem.component, engine(problem.engine)
        self.model, self.least = constraints(cell.model), component.least_size
        self.sweeps = min(max(subset.rows.weights.size // _ROWS_PER_SWEEP, 1), MOST_SWEEPS)
        self.partitions_vary = cell.G > 1 and not subset.fully_labelled
        self.cheap = problem.engine == "plain" and len(subset.rows.values) <= _CHEAP_BLOCKS
        self.room = subset.weight / cell.G / self.least  # a group's mean size, over the least
        judged = component.response.family.continuous and not problem.options.keep_spurious
        too_good = _TOO_GOOD * problem.lone_sigma2 * judged
        self._guard = Guard(
            subset.labelled,
            subset.gap_shares,
            component.slopes + 1.0,
            too_good,
            component.ridge,
            component.heavy and not problem.options.keep_spurious,
        )
        self._data = self._engine.data(subset.table)
        self._work = self._engine.work(self._data, cell.G, cell.q, problem.floors, threads)
        (n_blocks, n), W = subset.rows.weights.shape, layout.width(component.n_lines)
        self._shape = layout.params_shape(cell.G, cell.q, component.n_lines)
        self._room = (
            np.empty((cell.G * (self._shape[1] + 1), W)),
            np.empty((2 * n_blocks, cell.G, n)),
            np.empty((3, max(n, W, cell.G))),
        )

    @cached_property
    def blank(self) -> Array:
        """Parameters to go with a partition that owes nothing to a fit."""
        if self.problem.engine == "plain":
            return layout.blank_params(self.cell.G, self.cell.q, self.problem.component.p)
        return codec.neutral(self.subset.table, self.problem.component, self.cell.G, self.cell.q)

    def heat(
        self, orders: Sequence[Order], best: Solution | None, same: float, tried: set[int]
    ) -> list[Solution]:
        """The runs of the first orders: up to the one that beats `best`, or fewer.

        A run gives up if `best` gets out of reach. `tried` receives the partitions that they meet.
        """
        options, halt, (G, lines, W) = self.problem.options, self.problem.halt, self._shape
        orders = orders[: 1 + _HEAT_BYTES // (8 * G * lines * W)]
        lead, count = -math.inf if best is None else best.objective, len(orders)
        known = np.array([len(tried), *tried, *[0] * (3 * count)], np.int64)
        params, outcomes = np.empty((count * G, lines, W)), np.zeros((count, REPAIRED + 1))
        heat = Heat(*_packed(orders, best), lead, same, known, params, outcomes, *self._room)
        limits = Limits(
            options.tol,
            options.max_iter,
            self.sweeps,
            lead - same,
            _PATIENCE,
            float(self.least),
            self.subset.coarse,
        )
        count = self._engine.run_heat(
            self._data, self.subset.sketch, heat, self.model, limits, self._guard, self._work, halt
        )
        if halt[0]:
            raise Halted
        tried.update(known[1 + len(tried) : 1 + known[0]].tolist())
        ridge, runs = self.problem.component.ridge, []
        for k, outcome in enumerate(outcomes[:count].tolist()):
            objective, ending, n_iter, fingerprint, entropy, certainty, loglik, repaired = outcome
            named = orders[k] if orders[k].origin or best is None else best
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

    def run(self, order: Order) -> Solution:
        """A run that competes with no other."""
        return self.heat([order], None, 0.0, set())[0]
