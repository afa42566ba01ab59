"""The function behind every task of the graph: one cell, one round."""

import math
from typing import cast

from cwfa_dask._version import __version__
from cwfa_dask.fitting import moves
from cwfa_dask.fitting.multistart import Multistart
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.results import Cell, Result, Solution, Work
from cwfa_dask.fitting.rounds import PERTURBED
from cwfa_dask.fitting.runner import Halted, Runner
from cwfa_dask.kernels.requests import Start
from cwfa_dask.kernels.runtime.threads import kernel_threads
from cwfa_dask.model import hierarchy
from cwfa_dask.model.specification import simplest
from cwfa_dask.support.errors import SearchError

Source = tuple[str, Solution]  # a model and one of its solutions


def best_ancestor(parents: tuple[Result, ...]) -> Source | None:
    """Each parent is at least its own ancestors, or passes on the best of them."""
    sources = _usable(parents) + [parent.ancestor for parent in parents if parent.ancestor]
    return max(sources, key=lambda source: source[1].objective, default=None)


def _usable(parents: tuple[Result, ...]) -> list[Source]:
    sources = [(parent.cell.model, parent.usable) for parent in parents if parent.usable]
    return sorted(sources, key=lambda source: -source[1].objective)


def _first_start(search: Multistart, parents: tuple[Result, ...]) -> list[Start]:
    """The paper's procedure."""
    if usable := _usable(parents):
        return [moves.from_ancestor(search, *usable[0], first=True)]
    return moves.from_first_partition(search)


def _start_afresh(search: Multistart, count: int) -> None:
    chosen, known = moves.from_fresh_partitions(search, count)
    search.enter(chosen)
    if search.best is not None:
        search.n_reached += known.count(search.best.fingerprint)


def _perturb(search: Multistart, thorough: bool) -> None:
    if thorough:
        search.enter(moves.perturbations(search), independent=False)
        search.enter(moves.crossovers_with_runs(search), independent=False)
    search.enter(moves.other_factors(search), independent=False)


def _run_independent(search: Multistart, work: Work) -> None:
    """The runs that need nothing of this round's parents."""
    before = search.objective
    if work.starts:
        _start_afresh(search, work.starts // 2 if work.stage == "start" else work.starts)
    if work.stage == "refine":
        search.enter([o for offer in work.offers for o in moves.from_neighbour(search, *offer)])
        offered = [source for _, source in work.offers] if work.thorough else []
        search.enter(moves.crossovers_with_offers(search, offered), independent=False)
        first = work.thorough and search.is_new(PERTURBED)
        due = search.best is not None and (first or search.is_ahead_of(before))
        if due and search.runner.problem.options.refine:
            _perturb(search, work.thorough and not work.sample)


def _start(search: Multistart, parents: tuple[Result, ...], starts: int) -> tuple[Solution, ...]:
    """Carry on the parents' distinct chains, and begin new ones in place of those that merged."""
    problem, chosen = search.runner.problem, _first_start(search, parents)
    if problem.options.single_start:
        search.enter(chosen)
        return ()
    if problem.init_groups == search.runner.cell.G and _usable(parents):
        chosen += moves.from_first_partition(search)
    left = starts - 1 - starts // 2
    inherited = [(parent.cell.model, chain) for parent in parents for chain in parent.chains]
    for model, chain in sorted(inherited, key=lambda source: -source[1].objective):
        if left and search.is_new(chain.fingerprint):
            left -= 1
            chosen.append(moves.from_chain(search, model, chain))
    search.enter(chosen)
    _start_afresh(search, left)
    return tuple(search.optima()[: (starts + 1) // 2])


def _finish(search: Multistart, parents: tuple[Result, ...], explored: Result) -> None:
    problem = search.runner.problem
    if explored.best is not None:
        search.enter([moves.onto_more_rows(explored.best)])
        search.n_reached = min(search.n_reached, 1) * explored.n_reached
    if search.best is None:
        search.enter(_first_start(search, parents))
    if problem.init_groups == explored.cell.G:  # it may hold a group too small for the subsample
        search.enter(moves.from_first_partition(search))


def _restore_invariant(search: Multistart, parents: tuple[Result, ...]) -> None:
    """Run from every parent that is ahead, and from an older ancestor that is ahead of those."""
    older = [parent.ancestor for parent in parents if parent.ancestor]
    for model, source in sorted(_usable(parents) + older, key=lambda source: -source[1].objective):
        if source.objective > search.objective and search.is_new(hash(source.objective)):
            search.enter([moves.from_ancestor(search, model, source)])


def _same_as_a_parent(cell: Cell, p: int, parents: tuple[Result, ...]) -> Result | None:
    """With one group, no factors or one covariate, some constraints constrain nothing."""
    own = simplest(cell.model, cell.G, cell.q, p)
    for parent in parents if own != cell.model else ():
        if parent.usable and simplest(parent.cell.model, cell.G, cell.q, p) == own:
            name = parent.cell.model
            return parent._replace(
                cell=cell, best=parent.usable._replace(origin=f"parent {name}", parent=name)
            )
    return None


def _has_no_news(work: Work, parents: tuple[Result, ...]) -> bool:
    """Whether a cell was only to keep up with parents, and they have not moved."""
    if work.stage != "refine" or work.starts or work.offers or work.previous is None:
        return False
    own, ancestor = work.previous.usable, best_ancestor(parents)
    return (
        own is not None
        and (PERTURBED in work.previous.tried or not work.thorough)
        and not any(parent.improved for parent in parents)
        and (ancestor is None or ancestor[1].objective <= own.objective)
    )


def _runner(problem: Problem, work: Work, threads: int) -> Runner:
    if work.sample == len(problem.samples) and problem.elsewhere is not None:
        runner = cast(Runner, problem.elsewhere(problem, work.cell))
    else:
        runner = Runner(problem, problem.samples[work.sample], work.cell, threads)
    runner.tol = problem.budget.tolerance(work.sample, work.thorough, runner.subset.weight)
    runner.same = max(
        5 * problem.budget.tolerance(work.sample, True, runner.subset.weight), runner.same
    )
    return runner


def _begun(runner: Runner, work: Work) -> Multistart:
    search = Multistart(runner, work.previous, work.round)
    _run_independent(search, work)
    return search


def _fit(search: Multistart, work: Work, parents: tuple[Result, ...]) -> Result:
    chains: tuple[Solution, ...] = ()
    before = search.objective
    if work.stage == "start":
        chains, before = _start(search, parents, work.starts), -math.inf
    elif work.stage == "finish":
        assert work.smaller is not None
        _finish(search, parents, work.smaller)
    elif work.stage == "refine" and (work.thorough or not search.runner.budget.focused):
        search.enter(
            [
                moves.from_ancestor(search, parent.cell.model, parent.best)
                for parent in parents
                if parent.improved and parent.best and search.is_new(parent.best.fingerprint)
            ]
        )
    _restore_invariant(search, parents)
    # A thorough cell is first perturbed in its first refinement, which waits for no parent.
    due = work.stage == "refine" or (work.stage == "start" and not work.thorough)
    due &= work.thorough or not search.runner.budget.focused
    if due and search.runner.problem.options.refine and search.is_ahead_of(before):
        _perturb(search, work.thorough and not work.sample)
    budget = search.runner.budget
    if budget.focused and work.thorough and work.sample == budget.subsamples:
        search.runner.tol = budget.tol
        search.enter(moves.to_convergence(search), independent=False)
    return search.result(best_ancestor(parents), chains)


def _check(problem: Problem) -> None:
    if problem.version != __version__:
        raise SearchError(
            f"A worker has cwfa-dask {__version__}, not {problem.version}. Install the same "
            "version everywhere."
        )
    if problem.halt[0]:
        raise Halted


def independent_runs(problem: Problem, work: Work, threads: int) -> Multistart:
    """The first part of `fit_cell`, which may run ahead of the parents and change nothing."""
    _check(problem)
    with kernel_threads(threads) as granted:
        return _begun(_runner(problem, work, granted), work).handed_to(None)


def evaluate(problem: Problem, result: Result, threads: int) -> Result | None:
    """A fit to a subsample after one iteration on all rows, unless it collapses there."""
    assert result.usable
    work = Work(result.cell, 0, "finish", len(problem.samples) - (not problem.elsewhere), None)
    with kernel_threads(threads) as granted:
        runner = _runner(problem, work, granted)
        runner.max_iter = 1
        search = Multistart(runner, None, 0)
        search.enter([moves.onto_more_rows(result.usable)])
    return search.result(None) if search.best else None


def fit_cell(
    problem: Problem, work: Work, threads: int, known: tuple[Result, ...], begun: Multistart | None
) -> Result:
    """Pure: the result depends on the work and the `known` parents, and on nothing else."""
    _check(problem)
    by_model = {parent.cell.model: parent for parent in known}
    parents = tuple(by_model[model] for model in hierarchy.parents(work.cell.model))
    if same := _same_as_a_parent(work.cell, problem.spec.factor_model.p, parents):
        return same
    if work.previous is not None and _has_no_news(work, parents):
        return work.previous._replace(improved=False)
    with kernel_threads(threads) as granted:
        runner = _runner(problem, work, granted)
        search = _begun(runner, work) if begun is None else begun.handed_to(runner)
        return _fit(search, work, parents)
