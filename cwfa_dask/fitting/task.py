"""The function behind every task of the graph: one cell, one round."""

from cwfa_dask._version import __version__
from cwfa_dask.fitting import moves
from cwfa_dask.fitting.contest import Contest
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.results import Cell, Result, Solution, Work
from cwfa_dask.fitting.runner import Halted, Runner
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


def _first_start(contest: Contest, parents: tuple[Result, ...]) -> None:
    """The paper's procedure."""
    if usable := _usable(parents):
        moves.from_ancestor(contest, *usable[0], first=True)
    else:
        moves.from_first_partition(contest)


def _more_starts(contest: Contest, parents: tuple[Result, ...]) -> tuple[Solution, ...]:
    """Carry on the parents' distinct chains, and begin new ones in place of those that merged."""
    problem, G = contest.runner.problem, contest.runner.cell.G
    n_starts = problem.options.n_starts
    fresh = n_starts - 1
    if parents and problem.init_groups == G and _usable(parents):
        moves.from_first_partition(contest)
    inherited = [(parent.cell.model, chain) for parent in parents for chain in parent.chains]
    for model, chain in sorted(inherited, key=lambda source: -source[1].objective):
        if fresh > n_starts // 2 and contest.is_new(chain.fingerprint):
            fresh -= 1
            moves.from_ancestor(contest, model, chain)
    if contest.runner.partitions_vary:
        moves.from_fresh_partitions(contest, fresh)
    distinct = {
        run.fingerprint: run for run in sorted(contest.finishers, key=lambda r: r.objective)
    }
    return tuple(sorted(distinct.values(), key=lambda run: -run.objective)[: (n_starts + 1) // 2])


def _restore_invariant(contest: Contest, parents: tuple[Result, ...]) -> None:
    """Run from every parent that is ahead, and from an older ancestor that is ahead of those."""
    older = [parent.ancestor for parent in parents if parent.ancestor]
    for model, source in sorted(_usable(parents) + older, key=lambda source: -source[1].objective):
        if source.objective > contest.objective and contest.is_new(hash(source.objective)):
            moves.from_ancestor(contest, model, source)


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


def _fit(problem: Problem, work: Work, parents: tuple[Result, ...], threads: int) -> Result:
    options, previous = problem.options, work.previous
    if same := _same_as_a_parent(work.cell, problem.component.p, parents):
        return same
    finishing = work.stage == "finish"
    all_rows = finishing or work.stage == "keep"
    if all_rows and problem.elsewhere is not None:
        runner = problem.elsewhere(problem, work.cell)
    else:
        runner = Runner(problem, problem.full if all_rows else problem.explored, work.cell, threads)
    contest = Contest(runner, None if finishing else previous, work.round)
    chains: tuple[Solution, ...] = ()
    if work.stage == "start":
        _first_start(contest, parents)
        if not options.single_start:
            chains = _more_starts(contest, parents)
    elif finishing:
        assert previous is not None
        if previous.best is not None:
            moves.from_subsample(contest, previous.best, previous.n_reached)
        if contest.best is None:
            _first_start(contest, parents)
        if problem.init_groups == work.cell.G:  # it may hold a group too small for the subsample
            moves.from_first_partition(contest)
    elif work.stage == "refine":
        for parent in parents:
            if parent.improved and parent.best and contest.is_new(parent.best.fingerprint):
                moves.from_ancestor(contest, parent.cell.model, parent.best)
        for neighbour, source in work.offers:
            moves.from_neighbour(contest, neighbour, source)
    _restore_invariant(contest, parents)
    if options.refine and not all_rows and contest.improved:
        contest.independent = False
        moves.perturb(contest)
        moves.other_factors(contest)
    return contest.result(best_ancestor(parents), chains)


def fit_cell(problem: Problem, work: Work, threads: int, *fresh: Result) -> Result:
    """Pure: the result depends on the arguments alone, and not on `threads`."""
    if problem.version != __version__:
        raise SearchError(
            f"A worker has cwfa-dask {__version__}, not {problem.version}. Install the same "
            "version everywhere."
        )
    if problem.halt[0]:
        raise Halted
    by_model = {parent.cell.model: parent for parent in work.parents + fresh}
    parents = tuple(by_model[model] for model in family.parents(work.cell.model))
    with kernel_threads(threads) as granted:
        return _fit(problem, work, parents, granted)
