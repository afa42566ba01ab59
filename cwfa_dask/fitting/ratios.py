"""The likelihood ratio of G groups against one fewer, by a search of those two cells alone."""

from cwfa_dask.fitting import moves
from cwfa_dask.fitting.contest import Contest
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.results import Cell
from cwfa_dask.fitting.runner import Runner
from cwfa_dask.kernels.orders import Order
from cwfa_dask.support.arrays import Array


def _searched(problem: Problem, cell: Cell) -> Contest:
    contest = Contest(Runner(problem, problem.explored, cell, 1), None, 0)
    fresh, _ = moves.from_fresh_partitions(contest, problem.options.n_starts - 1)
    contest.enter(moves.from_first_partition(contest) + fresh)
    return contest


def _loglik(contest: Contest) -> float | None:
    """Of the best run, once it is refined and finished on all rows."""
    problem, cell = contest.runner.problem, contest.runner.cell
    if contest.best is not None and problem.options.refine:
        contest.enter(moves.perturbations(contest) + moves.other_factors(contest))
    if (best := contest.best) is not None and problem.explored is not problem.full:
        contest = Contest(Runner(problem, problem.full, cell, 1), None, 0)
        contest.enter([moves.onto_all_rows(problem, best)])
    return None if contest.best is None else contest.best.loglik


def likelihood_ratio(problem: Problem, cell: Cell, null: Array) -> float | None:
    """2 (ℓ_G − ℓ_G−1): 0 if no run with G groups is sound, and None if none with G − 1 is.

    `null` are parameters with G − 1 groups, from which one more run starts.
    """
    fewer = _searched(problem, cell._replace(G=cell.G - 1))
    fewer.enter([Order(null, origin="the null model", valid=problem.engine != "plain")])
    if (smaller := _loglik(fewer)) is None or fewer.best is None:
        return None
    more = _searched(problem, cell)
    more.enter(moves.from_neighbour(more, fewer.runner.cell, fewer.best))
    larger = _loglik(more)
    return 0.0 if larger is None else max(2 * (larger - smaller), 0.0)
