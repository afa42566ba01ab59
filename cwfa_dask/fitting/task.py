"""The function behind every task of the graph: one cell, one round."""


from cwfa_dask.fitting import moves
from cwfa_dask.fitting.contest import Contest
from cwfa_dask.fitting.partitions import KINDS
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.results import Result, Solution, Work
from cwfa_dask.fitting.runs import Halted, Runner
from cwfa_dask.fitting.threads import kernel_threads
import os
Source = tuple[str, Solution]  # a model and one of its solutions


def _best_ancestor(parents: tuple[Result, ...]) -> Source | None:
    """Each parent is at least its own ancestors, or passes on the best of them."""
    sources = _usable(parents) + [parent.ancestor for parent in parents if parent.ancestor]
    return max(sources, key=lambda source: source[1].loglik, default=None)


def _usable(parents: tuple[Result, ...]) -> list[Source]:
    sources = [(parent.cell.model, parent.usable) for parent in parents if parent.usable]
    return sorted(sources, key=lambda source: -source[1].loglik)


def _first_start(contest: Contest, parents: tuple[Result, ...]) -> None:
    """The paper's procedure."""
    if usable := _usable(parents):
        moves.from_ancestor(contest, *usable[0], is_parent=True, thorough=True)
    else:
        moves.from_first_partition(contest)


def _more_starts(contest: Contest, parents: tuple[Result, ...]) -> tuple[Solution, ...]:
    """Carry on the parents' distinct chains, and begin new ones in place of those that merged."""
    problem, G = contest.runner.problem, contest.runner.cell.G
    n_starts = problem.options.n_starts
    if parents and G == problem.init_groups and _usable(parents):
        moves.from_first_partition(contest)
    inherited = [(parent.cell.model, chain) for parent in parents for chain in parent.chains]
    for model, chain in sorted(inherited, key=lambda source: -source[1].loglik):
        if contest.n_runs < (n_starts + 1) // 2 and contest.is_new(chain.fingerprint):
            moves.from_ancestor(contest, model, chain, is_parent=True, thorough=False)
    if G > 1:
        offset = int(contest.rng.integers(len(KINDS)))
        for index in range(contest.n_runs, n_starts):
            moves.from_fresh_partition(contest, KINDS[(offset + index) % len(KINDS)])
    distinct = {run.fingerprint: run for run in sorted(contest.finishers, key=lambda r: r.loglik)}
    return tuple(sorted(distinct.values(), key=lambda run: -run.loglik)[: (n_starts + 1) // 2])


def _restore_invariant(contest: Contest, parents: tuple[Result, ...]) -> None:
    """Run from every parent that is ahead, and from an older ancestor that is ahead of those."""
    older = [parent.ancestor for parent in parents if parent.ancestor]
    names = [parent.cell.model for parent in parents]
    for model, source in sorted(_usable(parents) + older, key=lambda source: -source[1].loglik):
        if source.loglik > contest.loglik and contest.is_new(hash(source.loglik)):
            moves.from_ancestor(contest, model, source, is_parent=model in names, thorough=False)


def _fit(problem: Problem, work: Work, parents: tuple[Result, ...], threads: int) -> Result:
    options, previous = problem.options, work.previous
    finishing = work.stage == "finish"
    runner = Runner(problem, problem.full if finishing else problem.explored, work.cell, threads)
    contest = Contest(runner, None if finishing else previous, work.round)
    chains: tuple[Solution, ...] = ()
    if work.stage == "start":
        _first_start(contest, parents)
        if not options.single_start:
            chains = _more_starts(contest, parents)
    elif finishing:
        assert previous is not None
        if previous.best is not None:
            moves.from_subsample(contest, previous.best)
        if contest.best is None:
            _first_start(contest, parents)
    else:
        for parent in parents:
            if parent.improved and parent.best and contest.is_new(parent.best.fingerprint):
                moves.from_ancestor(contest, parent.cell.model, parent.best, True, False)
        for neighbour, source in work.offers:
            moves.from_neighbour(contest, neighbour, source)
    _restore_invariant(contest, parents)
    if options.refine and not finishing and contest.improved:
        moves.relocate(contest)
        moves.other_factors(contest)
    return contest.result(_best_ancestor(parents), chains)


def fit_cell(problem: Problem, work: Work, threads: int, *parents: Result) -> Result:
    """Pure: the result depends on the arguments alone, and not on `threads`."""
    try:
        with kernel_threads(threads) as granted:
            return _fit(problem, work, parents, granted)
    except Halted:
        raise
    except Exception as error:  # one cell's failure must not end the search
        reason = f"{type(error).__name__}: {error}"
        return Result(work.cell, "error", reason, ancestor=_best_ancestor(parents))
