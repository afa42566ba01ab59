"""The ways to start a run in a cell. Each enters its runs in the cell's contest."""

import numpy as np

from cwfa_dask.fitting import partitions
from cwfa_dask.fitting.contest import Contest
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.results import Cell, Solution
from cwfa_dask.kernels import layout
from cwfa_dask.kernels.codec import proportions, wary
from cwfa_dask.kernels.orders import Regrouping, Start
from cwfa_dask.model.family import parents
from cwfa_dask.support.arrays import Array

_INHERITED = np.array([layout.AS_GIVEN, layout.FROM_COVARIANCE])
_BORROWED = np.array([layout.FROM_PSI])
_EIGEN = np.array([layout.FROM_COVARIANCE, layout.FROM_CORRELATION])
_MANY = np.array([layout.AS_GIVEN, *_EIGEN, *[layout.FROM_RANDOM] * 4])

_FRESH = ("whitened", "random partition", "standardised", "one step", "some columns", "unscaled")
_PERTURBATIONS = ("relocation", "redraw", "relocation", "redraw from x", "redraw")
_LEAST_SPLITS = 3
_DROPS = 2


def _least(contest: Contest) -> float:
    """A size for the smallest group of a new partition: a little more than it must have."""
    return min(1.1 + 0.4 * contest.rng.random(), contest.runner.room) * contest.runner.least


def _enter(
    contest: Contest, start: Start, origin: str, parent: str = "", margin: float = 0.1
) -> None:
    """Enter a run; if a group of it starves, feed that group and try once more."""
    run = contest.enter(start, origin, parent, margin)
    if run.ending == layout.TOO_SMALL and not contest.runner.problem.options.single_start:
        how = Regrouping(contest.seed(), least=_least(contest))
        groups, fingerprint = contest.runner.regroup(run.params, how)
        if contest.is_new(fingerprint):
            contest.enter(Start(run.params, groups), f"{origin}, repaired")


def _regroup(contest: Contest, params: Array, how: Regrouping, origin: str) -> None:
    groups, fingerprint = contest.runner.regroup(params, how)
    if contest.is_new(fingerprint):
        if how.split >= 0:
            params = params.take([*range(len(params)), how.split], axis=0)
        _enter(contest, Start(params, groups), origin)


def from_first_partition(contest: Contest) -> None:
    runner = contest.runner
    groups, origin = partitions.first_partition(
        runner.problem, runner.subset, runner.cell.G, runner.threads
    )
    kinds = _EIGEN[: 1 if runner.model.isotropic else 2]
    _enter(contest, Start(contest.runner.blank(), groups, kinds=kinds, sweeps=3), origin)


def from_fresh_partitions(contest: Contest, count: int) -> None:
    runner, blank, first = contest.runner, contest.runner.blank(), contest.pick(len(_FRESH))
    for index in range(first, first + count):
        kind = origin = _FRESH[index % len(_FRESH)]
        if kind == "random partition" and runner.problem.engine != "wide":
            groups, fingerprint = runner.regroup(blank, Regrouping(contest.seed(), 1.0))
        else:
            origin = f"k-means ({kind})"
            groups, fingerprint = partitions.varied_kmeans(
                runner.problem, runner.cell.G, kind, contest.rng
            )
        if contest.is_new(fingerprint):
            kinds = _MANY[1 + contest.pick(3) :][:1]
            _enter(contest, Start(blank, groups, kinds=kinds, seed=contest.seed()), origin)
        elif contest.best is not None and fingerprint == contest.best.fingerprint:
            contest.n_reached += 1  # without the need to run again


def from_ancestor(contest: Contest, model: str, source: Solution, *, first: bool = False) -> None:
    """An ancestor's parameters are valid here, so this run cannot end below them."""
    contest.tried.update((source.fingerprint, hash(source.objective)))
    start = Start(source.params, valid=True, kinds=_INHERITED[: 2 * first], sweeps=3)
    is_parent = model in parents(contest.runner.cell.model)
    # To keep the invariant, a run that begins ahead must lead, however narrowly.
    margin = 0.0 if source.objective > contest.objective else 0.1
    origin = f"parent {model}" if is_parent else f"ancestor {model}"
    _enter(contest, start, origin, model if is_parent else "", margin)


def onto_all_rows(problem: Problem, source: Solution) -> Start:
    shared_tails = problem.full.table.parts.shared_tails
    return Start(wary(source.params) if shared_tails else source.params, valid=True)


def from_subsample(contest: Contest, source: Solution, n_reached: int) -> None:
    contest.enter(onto_all_rows(contest.runner.problem, source), source.origin, source.parent)
    contest.n_reached *= n_reached


def _without(params: Array, g: int) -> Array:
    return params.take([other for other in range(len(params)) if other != g], axis=0)


def _split(contest: Contest, params: Array, g: int, origin: str) -> None:
    # Half the cuts go through the middle, and half take off a tail.
    offset = max(0.0, 3.0 * contest.rng.random() - 1.5)
    how = Regrouping(contest.seed(), 0.0, _least(contest), g, contest.pick(4), offset)
    _regroup(contest, params, how, origin)


def from_neighbour(contest: Contest, neighbour: Cell, source: Solution) -> None:
    """Take up the memberships of a child or q ± 1, or of G ± 1 less or plus a component."""
    G, known = contest.runner.cell.G, len(contest.runner.subset.labelled)
    if neighbour.G > G:
        smallest = proportions(source.params).argmin()
        for g in range(known, neighbour.G):
            chosen = g == smallest or contest.pick(neighbour.G) < _DROPS
            if chosen and contest.is_new(hash((source.fingerprint, g))):
                _enter(contest, Start(_without(source.params, g)), f"drop from {neighbour}")
    elif neighbour.G < G:
        first = contest.pick(neighbour.G)
        for index in range(first, first + max(_LEAST_SPLITS, neighbour.G)):
            _split(contest, source.params, index % neighbour.G, f"split of {neighbour}")
    elif contest.is_new(source.fingerprint):
        start = Start(source.params, kinds=_BORROWED, seed=contest.seed())
        _enter(contest, start, f"memberships of {neighbour}")


def perturb(contest: Contest) -> None:
    """Shake the best fit out of its optimum, keeping G.

    A small group's regression fits its own rows so well that EM never lets them go. So the
    smaller the groups, the more optima there are, and the more tries a cell gets.
    """
    G, known = contest.runner.cell.G, len(contest.runner.subset.labelled)
    first, tries = contest.pick(len(_PERTURBATIONS)), int(min(max(30 / contest.runner.room, 3), 14))
    for index in range(first, first + tries * contest.runner.partitions_vary):
        assert contest.best is not None
        params, kind = contest.best.params, _PERTURBATIONS[index % len(_PERTURBATIONS)]
        if kind == "relocation" and known < G:
            rest = _without(params, known + contest.pick(G - known))
            _split(contest, rest, contest.pick(G - 1), kind)
        else:
            with_y = kind != "redraw from x"
            temperature = 1.0 + (8.0 if with_y else 2.0) * contest.rng.random()
            how = Regrouping(contest.seed(), temperature, _least(contest), with_y=with_y)
            _regroup(contest, params, how, "redraw" if with_y else kind)


def other_factors(contest: Contest) -> None:
    """Look for a better optimum of the factor step on the best fit's own moments."""
    runner, best, model = contest.runner, contest.best, contest.runner.model
    one_optimum = model.isotropic and (model.shared_psi or not model.shared_loadings)
    if best is not None and runner.cell.q and not one_optimum:
        # Where there are no partitions to try, the starts go to the factors.
        extra = 0 if runner.partitions_vary else 3 * runner.problem.options.n_starts
        start = Start(
            best.params,
            valid=True,
            kinds=np.append(_MANY, [layout.FROM_RANDOM] * extra) if extra else _MANY,
            sweeps=15,
            needed_gain=contest.same / 5,
            seed=contest.seed(),
        )
        contest.enter(start, best.origin, best.parent)
