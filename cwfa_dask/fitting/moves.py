"""The ways to start a run in a cell. Each enters its runs in the cell's contest."""

import numpy as np

from cwfa_dask import layout
from cwfa_dask.fitting import partitions
from cwfa_dask.fitting.contest import Contest
from cwfa_dask.fitting.results import Cell, Solution
from cwfa_dask.fitting.runs import Start
from cwfa_dask.layout import SCALARS, SIZE, Array
import os
_INHERITED = np.array([layout.AS_GIVEN, layout.FROM_COVARIANCE])
_BORROWED = np.array([layout.FROM_PSI])
_EIGEN = np.array([layout.FROM_COVARIANCE, layout.FROM_CORRELATION])
_POLISH = np.array([layout.AS_GIVEN, *_EIGEN, *[layout.FROM_RANDOM] * int(os.environ.get("NPOL",4))])
_POLISH_SWEEPS = int(os.environ.get("SPOL",15))
KICKS = int(os.environ.get("KICKS",2))


def _key(source: Solution, *move: int) -> int:
    return hash((source.fingerprint, *move))  # of integers, so the same in every process


def from_first_partition(contest: Contest) -> None:
    runner = contest.runner
    groups, origin = partitions.first_partition(runner.problem, runner.view, runner.cell.G)
    start = runner.from_partition(groups)
    contest.choose_factors(start, _EIGEN[: 1 if runner.model.isotropic else 2])
    contest.enter(start, origin)


def from_fresh_partition(contest: Contest, kind: str) -> None:
    runner = contest.runner
    groups = partitions.fresh_partition(runner.problem, runner.cell.G, kind, contest.rng)
    if contest.is_new(runner.fingerprint(groups)):
        start = runner.from_partition(groups)
        contest.choose_factors(start, contest.rng.choice(_POLISH[1:4], 1), 1)
        contest.enter(start, kind)


def from_ancestor(contest: Contest, model: str, source: Solution, is_parent: bool, thorough: bool) -> None:
    """An ancestor's parameters are valid here, so this run cannot end below them."""
    start = contest.runner.from_params(source.params, valid=True)
    contest.tried.add(source.fingerprint)
    if thorough:
        contest.choose_factors(start, _INHERITED)
    origin = f"{'parent' if is_parent else 'ancestor'} {model}"
    contest.enter(start, origin, model if is_parent else "")


def from_subsample(contest: Contest, source: Solution) -> None:
    start = contest.runner.from_params(source.params, valid=True)
    contest.enter(start, source.origin, source.parent)


def _borrow(contest: Contest, start: Start, origin: str) -> None:
    contest.choose_factors(start, _BORROWED, 1)
    contest.enter(start, origin)


def _without(params: Array, g: int) -> Array:
    rest = np.delete(params, g, axis=0)
    rest[:, SCALARS, SIZE] /= rest[:, SCALARS, SIZE].sum()
    return rest


def _split(contest: Contest, params: Array, groups: Array, g: int, how: str, origin: str) -> None:
    runner = contest.runner
    cut = partitions.split(runner.rows, groups, params[g], g, len(params), how, contest.rng)
    if contest.is_new(runner.fingerprint(cut)):
        contest.enter(runner.from_partition(cut, np.concatenate([params, params[g : g + 1]])), origin)


def from_neighbour(contest: Contest, neighbour: Cell, source: Solution) -> None:
    """Take up the memberships of a child, of q ± 1, or of G ± 1 with a component dropped or split."""
    runner, G = contest.runner, contest.runner.cell.G
    if neighbour.G > G:
        for g in range(len(runner.view.labelled), neighbour.G):
            if contest.is_new(_key(source, g)):
                contest.enter(runner.from_params(_without(source.params, g)), f"drop from {neighbour}")
    elif neighbour.G < G:
        groups = runner.partition(source.params)
        for g in range(neighbour.G):
            for how in contest.rng.permutation(partitions.SPLITS)[: max(int(os.environ.get("NSPL",3)) // neighbour.G, 1)]:
                _split(contest, source.params, groups, g, how, f"split {how} of {neighbour}")
    elif contest.is_new(source.fingerprint):
        _borrow(contest, runner.from_params(source.params), f"memberships of {neighbour}")


def relocate(contest: Contest) -> None:
    """Drop one of the best fit's components and split another: a move that keeps G."""
    runner, rng = contest.runner, contest.rng
    G, known = runner.cell.G, len(runner.view.labelled)
    if G <= max(known, 1):
        return
    for _ in range(KICKS):
        assert contest.best is not None
        rest = _without(contest.best.params, int(rng.integers(known, G)))
        g = int(rng.choice(G - 1, p=rest[:, SCALARS, SIZE]))
        _split(contest, rest, runner.partition(rest), g, rng.choice(partitions.SPLITS), "relocation")


def other_factors(contest: Contest) -> None:
    """Look for a better optimum of the factor step on the best fit's own moments."""
    runner, best = contest.runner, contest.best
    model = runner.model
    solved_exactly = model.isotropic and (model.shared_psi or not model.shared_loadings)
    if best is None or solved_exactly:
        return
    start = runner.from_params(best.params, valid=True)
    if contest.choose_factors(start, _POLISH, _POLISH_SWEEPS) > contest.same / 5:
        contest.enter(start, best.origin, best.parent)
