"""The likelihood ratio of G groups against one fewer, by a search of those two cells alone."""

from cwfa_dask.fitting import moves
from cwfa_dask.fitting.multistart import Multistart
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.results import Cell
from cwfa_dask.fitting.runner import Runner
from cwfa_dask.kernels.requests import Start
from cwfa_dask.support.arrays import Array


def _searched(problem: Problem, cell: Cell) -> Multistart:
    search = Multistart(Runner(problem, problem.explored, cell, 1), None, 0)
    fresh, _ = moves.from_fresh_partitions(search, problem.options.n_starts - 1)
    search.enter(moves.from_first_partition(search) + fresh)
    return search


def _loglik(search: Multistart) -> float | None:
    """Of the best run, once it is refined and finished on all rows."""
    problem, cell = search.runner.problem, search.runner.cell
    if search.best is not None and problem.options.refine:
        search.enter(moves.perturbations(search) + moves.other_factors(search))
    if (best := search.best) is not None and problem.explored is not problem.full:
        search = Multistart(Runner(problem, problem.full, cell, 1), None, 0)
        search.enter([moves.onto_more_rows(best)])
    return None if search.best is None else search.best.loglik


def likelihood_ratio(problem: Problem, cell: Cell, null: Array) -> float | None:
    """2 (ℓ_G − ℓ_G−1): 0 if no run with G groups is sound, and None if none with G − 1 is.

    `null` are parameters with G − 1 groups, from which one more run starts.
    """
    fewer = _searched(problem, cell._replace(G=cell.G - 1))
    fewer.enter([Start(null, origin="the null model", valid=True)])
    if (smaller := _loglik(fewer)) is None or fewer.best is None:
        return None
    more = _searched(problem, cell)
    more.enter(moves.from_neighbour(more, fewer.runner.cell, fewer.best))
    larger = _loglik(more)
    return 0.0 if larger is None else max(2 * (larger - smaller), 0.0)
