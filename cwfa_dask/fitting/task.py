"""The function behind every task of the graph: one cell, one round."""

import math
from typing import cast

from cwfa_dask._version import __version__
from cwfa_dask.fitting import moves
from cwfa_dask.fitting.contest import Contest
from cwfa_dask.fitting.effort import SHAKEN
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.results import Cell, Result, Solution, Work
from cwfa_dask.fitting.runner import Halted, Runner
from cwfa_dask.kernels.orders import Order
from cwfa_dask.kernels.runtime.threads import kernel_threads
from cwfa_dask.model import family
from cwfa_dask.model.component import simplest
from cwfa_dask.support.errors import SearchError

Source = tuple[str, Solution]  # a model and one of its solutions


def best_ancestor(parents: tuple[Result, ...]) -> Source | None:
    """Each parent is at least its own ancestors, or passes on the best of them."""
    sources = _usable(parents) + [parent.ancestor for parent in parents if parent.ancestor]
    return max(sources, key=lambda source: source[1].objective, default=None)


def _usable(parents: tuple[Result, ...]) -> list[Source]:
    sources = [(parent.cell.model, parent.usable) for parent in parents if parent.usable]
    return sorted(sources, key=lambda source: -source[1].objective)


def _first_start(contest: Contest, parents: tuple[Result, ...]) -> list[Order]:
    """The paper's procedure."""
    if usable := _usable(parents):
        return [moves.from_ancestor(contest, *usable[0], first=True)]
    return moves.from_first_partition(contest)


def _start_afresh(contest: Contest, count: int) -> None:
    orders, known = moves.from_fresh_partitions(contest, count)
    contest.enter(orders)
    if contest.best is not None:
        contest.n_reached += known.count(contest.best.fingerprint)


def _shake(contest: Contest, thorough: bool) -> None:
    if thorough:
        contest.enter(moves.perturbations(contest), independent=False)
        contest.enter(moves.grafts_from_runs(contest), independent=False)
    contest.enter(moves.other_factors(contest), independent=False)


def _scout(contest: Contest, work: Work) -> None:
    """The runs that need nothing of this round's parents."""
    before = contest.objective
    if work.starts:
        _start_afresh(contest, work.starts // 2 if work.stage == "start" else work.starts)
    if work.stage == "refine":
        contest.enter([o for offer in work.offers for o in moves.from_neighbour(contest, *offer)])
        offered = [source for _, source in work.offers] if work.thorough else []
        contest.enter(moves.grafts_from_offers(contest, offered), independent=False)
        first = work.thorough and contest.is_new(SHAKEN)
        due = contest.best is not None and (first or contest.is_ahead_of(before))
        if due and contest.runner.problem.options.refine:
            _shake(contest, work.thorough)


def _start(contest: Contest, parents: tuple[Result, ...], starts: int) -> tuple[Solution, ...]:
    """Carry on the parents' distinct chains, and begin new ones in place of those that merged."""
    problem, orders = contest.runner.problem, _first_start(contest, parents)
    if problem.options.single_start:
        contest.enter(orders)
        return ()
    if problem.init_groups == contest.runner.cell.G and _usable(parents):
        orders += moves.from_first_partition(contest)
    left = starts - 1 - starts // 2
    inherited = [(parent.cell.model, chain) for parent in parents for chain in parent.chains]
    for model, chain in sorted(inherited, key=lambda source: -source[1].objective):
        if left and contest.is_new(chain.fingerprint):
            left -= 1
            orders.append(moves.from_chain(contest, model, chain))
    contest.enter(orders)
    _start_afresh(contest, left)
    return tuple(contest.optima()[: (starts + 1) // 2])


def _finish(contest: Contest, parents: tuple[Result, ...], explored: Result) -> None:
    problem = contest.runner.problem
    if explored.best is not None:
        contest.enter([moves.onto_all_rows(problem, explored.best)])
        contest.n_reached *= explored.n_reached
    if contest.best is None:
        contest.enter(_first_start(contest, parents))
    if problem.init_groups == explored.cell.G:  # it may hold a group too small for the subsample
        contest.enter(moves.from_first_partition(contest))


def _restore_invariant(contest: Contest, parents: tuple[Result, ...]) -> None:
    """Run from every parent that is ahead, and from an older ancestor that is ahead of those."""
    older = [parent.ancestor for parent in parents if parent.ancestor]
    for model, source in sorted(_usable(parents) + older, key=lambda source: -source[1].objective):
        if source.objective > contest.objective and contest.is_new(hash(source.objective)):
            contest.enter([moves.from_ancestor(contest, model, source)])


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
        and (SHAKEN in work.previous.tried or not work.thorough)
        and not any(parent.improved for parent in parents)
        and (ancestor is None or ancestor[1].objective <= own.objective)
    )


def _runner(problem: Problem, work: Work, threads: int) -> Runner:
    all_rows = work.stage in ("finish", "keep")
    if all_rows and problem.elsewhere is not None:
        return cast(Runner, problem.elsewhere(problem, work.cell))
    return Runner(problem, problem.full if all_rows else problem.explored, work.cell, threads)


def _scouted(runner: Runner, work: Work) -> Contest:
    contest = Contest(runner, None if work.stage == "finish" else work.previous, work.round)
    _scout(contest, work)
    return contest


def _fit(contest: Contest, work: Work, parents: tuple[Result, ...]) -> Result:
    chains: tuple[Solution, ...] = ()
    before = contest.objective
    if work.stage == "start":
        chains, before = _start(contest, parents, work.starts), -math.inf
    elif work.stage == "finish":
        assert work.previous is not None
        _finish(contest, parents, work.previous)
    elif work.stage == "refine":
        contest.enter(
            [
                moves.from_ancestor(contest, parent.cell.model, parent.best)
                for parent in parents
                if parent.improved and parent.best and contest.is_new(parent.best.fingerprint)
            ]
        )
    _restore_invariant(contest, parents)
    # A thorough cell is first shaken in its first refinement, which waits for no parent.
    shaken = work.stage == "refine" or (work.stage == "start" and not work.thorough)
    if shaken and contest.runner.problem.options.refine and contest.is_ahead_of(before):
        _shake(contest, work.thorough)
    return contest.result(best_ancestor(parents), chains)


def _check(problem: Problem) -> None:
    if problem.version != __version__:
        raise SearchError(
            f"A worker has cwfa-dask {__version__}, not {problem.version}. Install the same "
            "version everywhere."
        )
    if problem.halt[0]:
        raise Halted


def scout(problem: Problem, work: Work, threads: int) -> Contest:
    """The first part of `fit_cell`, which may run ahead of the parents and change nothing."""
    _check(problem)
    with kernel_threads(threads) as granted:
        return _scouted(_runner(problem, work, granted), work).handed_to(None)


def fit_cell(
    problem: Problem, work: Work, threads: int, known: tuple[Result, ...], scouted: Contest | None
) -> Result:
    """Pure: the result depends on the work and the `known` parents, and on nothing else."""
    _check(problem)
    by_model = {parent.cell.model: parent for parent in known}
    parents = tuple(by_model[model] for model in family.parents(work.cell.model))
    if same := _same_as_a_parent(work.cell, problem.component.factor_model.p, parents):
        return same
    if work.previous is not None and _has_no_news(work, parents):
        return work.previous._replace(improved=False)
    with kernel_threads(threads) as granted:
        runner = _runner(problem, work, granted)
        contest = _scouted(runner, work) if scouted is None else scouted.handed_to(runner)
        return _fit(contest, work, parents)
