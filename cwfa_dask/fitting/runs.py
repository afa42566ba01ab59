"""Single AECM runs of one cell, and the verdict on each."""

import math
from typing import NamedTuple

import numpy as np

from cwfa_dask import layout
from cwfa_dask.family import constraints
from cwfa_dask.fitting.problem import Problem, View
from cwfa_dask.fitting.results import Cell, Solution
from cwfa_dask.kernels.aecm import Limits, aecm
from cwfa_dask.kernels.assign import assign, fingerprint
from cwfa_dask.kernels.estep import take_moments
from cwfa_dask.kernels.factors import start_factors
from cwfa_dask.layout import MEAN, SCALARS, SIZE, VARIANCE, Array

import os
PATIENCE = float(os.environ.get("PAT", 10.0))
_ROWS_PER_SWEEP = int(os.environ.get("RPS", 400))  # a pass over this many rows costs about as much as a sweep of the factor step
_MOST_SWEEPS = 30


class Halted(Exception):
    """The search was interrupted or cancelled."""


class Start(NamedTuple):
    params: Array  # of the cell's shape; only Λ and Ψ matter unless `loglik` is finite
    moments: Array
    loglik: float = -math.inf  # of `params`, if they are valid for the cell


def collapse_reason(ending: int, p: int) -> str:
    return {
        layout.TOO_SMALL: f"a group shrank below the {p + 2} rows that its regression needs",
        layout.SINGULAR: "a covariate is constant or collinear inside a group",
        layout.EXACT_FIT: "a group's regression fits exactly",
        layout.SPURIOUS: "a spurious group: a few rows that happen to lie near a plane",
    }[ending]


def spurious(params: Array, sizes: Array, agreement: Array, labelled: Array, p: int) -> bool:
    """Whether some component is a few rows that happen to lie near a plane.

    `agreement` is the members' mean posterior given x alone.
    """
    sigma2 = params[:, SCALARS, VARIANCE]
    tight = sigma2 < 0.1 * (params[:, SCALARS, SIZE] * sigma2).sum()
    if not tight.any():
        return False
    tight[: len(labelled)] &= labelled < np.minimum(sizes[: len(labelled)] / 2, p + 2)
    few = (sizes < 2 * (p + 1)) | ((sizes < 5 * (p + 1)) & (agreement < 0.9))
    return bool((tight & few).any())


class Runner:
    """Runs AECM for one cell on one view of the rows."""

    def __init__(self, problem: Problem, view: View, cell: Cell, threads: int) -> None:
        self.problem, self.view, self.cell = problem, view, cell
        self.rows, self.model = view.rows, constraints(cell.model)
        self.p = len(problem.floors) - 1
        # A neighbour's parameters may have one factor more.
        self._pass_work = layout.pass_work(self.rows, cell.G, cell.q + 1, threads)
        self._factor_work = layout.factor_work(cell.G, cell.q, problem.floors)
        self._states = layout.run_work(cell.G, cell.q, self.p)
        self.sweeps = float(min(max(self.rows.weights.size // _ROWS_PER_SWEEP, 1), _MOST_SWEEPS))

    def from_params(self, params: Array, valid: bool = False) -> Start:
        """Start from the memberships under `params`, which may have another q."""
        G, q = self.cell.G, self.cell.q
        moments = layout.blank_moments(G, self.p)
        loglik = take_moments(self.rows, params, moments, self._pass_work)
        return Start(with_factors(params, q), moments, loglik if valid else -math.inf)

    def from_partition(self, groups: Array, like: Array | None = None) -> Start:
        """Start from hard memberships, (blocks, B), with Λ and Ψ as in `like`."""
        G, q = self.cell.G, self.cell.q
        params = layout.blank_params(G, q, self.p) if like is None else like
        moments = layout.blank_moments(G, self.p)
        rows = self.rows._replace(labels=groups)
        take_moments(rows, params, moments, self._pass_work)
        if like is None:  # again, centred on the means that are now known
            params[:, MEAN] = np.nan_to_num(moments[:, MEAN])
            take_moments(rows, params, moments, self._pass_work)
        return Start(params, moments)

    def choose_factors(self, start: Start, kinds: Array, seed: int, sweeps: int) -> float:
        """Put the best of several starts for Λ and Ψ into `start`; return the gain over the first."""
        enough = max(self.problem.options.tol, 1e-6) / 10
        return start_factors(start.params, start.moments, self.model, kinds, seed, sweeps, enough, self._factor_work, self._states[0])

    def partition(self, params: Array) -> Array:
        groups = np.empty(self.rows.weights.shape, np.int32)
        assign(self.rows, params, groups, np.zeros(len(params)), self._pass_work)
        return groups

    def fingerprint(self, groups: Array) -> int:
        return fingerprint(groups, self.rows.weights, np.zeros(self.cell.G, np.uint64))

    def run(self, start: Start, origin: str, parent: str = "", target: float = -math.inf) -> Solution:
        """Iterate from `start`, which is used up. Gives up when `target` is out of reach."""
        problem, (params, moments, loglik) = self.problem, start
        options = problem.options
        limits = Limits(options.tol, float(options.max_iter), self.sweeps, target, PATIENCE)
        ending, loglik, n_iter = aecm(
            self.rows, params, moments, loglik, self.model, limits, self._pass_work, self._factor_work, *self._states, problem.halt
        )
        if problem.halt[0]:
            raise Halted
        if ending > layout.ABANDONED:
            return Solution(params, loglik, ending, n_iter, 0, 0.0, 0.0, origin, parent)
        groups, agreement = np.empty(self.rows.weights.shape, np.int32), np.zeros(len(params))
        entropy, certainty = assign(self.rows, params, groups, agreement, self._pass_work)
        sizes = moments[:, SCALARS, SIZE]
        judged = ending != layout.ABANDONED and not options.keep_spurious
        if judged and spurious(params, sizes, agreement / sizes, self.view.labelled, self.p):
            ending = layout.SPURIOUS
        code = self.fingerprint(groups)
        return Solution(params, loglik, ending, n_iter, code, entropy, certainty, origin, parent)


def with_factors(params: Array, q: int) -> Array:
    """A copy with q factors: the weakest are dropped, and new ones are zero."""
    G, lines, width = params.shape
    if lines == layout.LOADINGS + q:
        return params.copy()
    out = np.zeros((G, layout.LOADINGS + q, width))
    out[:, : layout.LOADINGS] = params[:, : layout.LOADINGS]
    loadings, psi = params[:, layout.LOADINGS :], params[:, layout.PSI, None]
    strength = (loadings**2 / np.where(psi > 0, psi, 1.0)).sum(2)
    kept = np.argsort(-strength, axis=1)[:, :q]
    out[:, layout.LOADINGS : layout.LOADINGS + kept.shape[1]] = loadings[np.arange(G)[:, None], kept]
    return out
