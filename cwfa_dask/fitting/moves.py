"""The ways to start a run in a cell. Each gives starts for the cell's multistart."""

import math
from typing import Any

from cwfa_dask.fitting import partitions
from cwfa_dask.fitting.crossover import crosses
from cwfa_dask.fitting.multistart import Multistart
from cwfa_dask.fitting.results import Cell, Solution
from cwfa_dask.kernels.codec import proportions
from cwfa_dask.kernels.layout import FROM_COVARIANCE, FROM_PSI
from cwfa_dask.kernels.requests import Start
from cwfa_dask.model.hierarchy import parents
from cwfa_dask.support.arrays import Array

_RANDOM = "random partition"
_FRESH = ("whitened", _RANDOM, "standardised", "one step", _RANDOM, "some columns", "unscaled")
_PERTURBATIONS = (
    "relocation",
    "redraw",
    "relocation",
    "redraw from x",
    "relocation",
    "redraw",
    "relocation",
)
_ANY_SIZE = 1e-9


def _least(search: Multistart) -> float:
    """A size for the smallest group of a new partition: a little more than it must have."""
    return min(1.1 + 0.4 * search.rng.random(), search.runner.room) * search.runner.least


def _start(search: Multistart, source: Array | None, origin: str, **how: Any) -> Start:
    repair = 0.0 if search.runner.problem.options.single_start else _least(search)
    return Start(source, origin=origin, seed=search.seed(), repair=repair, **how)


def _horizon(search: Multistart) -> float:
    """For a start that seldom wins. The more rows there are, the longer a run climbs."""
    runner, blocks = search.runner, len(search.runner.subset.rows.values)
    if runner.problem.engine.general:  # whose gains shrink less regularly
        return math.inf
    return blocks * (
        runner.budget.small_horizon if runner.small else runner.budget.horizon * (blocks - 2)
    )


def _guess(search: Multistart, source: Array | None, origin: str, **how: Any) -> Start:
    """Unlike the paper's single start, it is always repaired if a group starves."""
    repair, horizon = _least(search), _horizon(search)
    return Start(source, origin=origin, seed=search.seed(), repair=repair, horizon=horizon, **how)


def from_first_partition(search: Multistart) -> list[Start]:
    runner = search.runner
    groups, origin = partitions.first_partition(
        runner.problem, runner.subset, runner.cell.G, runner.threads
    )
    kinds = 1 if runner.model.isotropic else 2
    start = _start(search, runner.blank, origin, partition=groups, kinds=kinds, sweeps=3)
    return [start._replace(kind=FROM_COVARIANCE, seed=0)]


def from_fresh_partitions(search: Multistart, count: int) -> tuple[list[Start], list[int]]:
    """The starts, and the fingerprints of the partitions that need none, being known."""
    runner, first, starts, known = search.runner, search.pick(len(_FRESH)), [], []
    for index in range(first, first + count * runner.partitions_vary):
        kind = _FRESH[index % len(_FRESH)]
        factors = {"kind": FROM_COVARIANCE + search.pick(3), "kinds": 1}
        if kind == _RANDOM and not runner.problem.engine.few_rows:
            how = factors | {"least": _ANY_SIZE, "temperature": 1.0}
            starts.append(_guess(search, runner.blank, kind, **how))
            continue
        groups, name = partitions.varied_kmeans(runner.problem, runner.cell.G, kind, search.rng)
        if search.is_new(name):
            origin = f"k-means ({kind})"
            starts.append(_guess(search, runner.blank, origin, partition=groups, **factors))
        else:
            known.append(name)
    return starts, known


def from_ancestor(
    search: Multistart, model: str, source: Solution, *, first: bool = False
) -> Start:
    """An ancestor's parameters are valid here, so this run cannot end below them."""
    search.tried.update((source.fingerprint, hash(source.objective)))
    is_parent = model in parents(search.runner.cell.model)
    start = _start(
        search,
        source.params,
        f"parent {model}" if is_parent else f"ancestor {model}",
        parent=model if is_parent else "",
        # To keep the invariant, a run that begins ahead must lead, however narrowly.
        margin=0.0 if source.objective > search.objective else 0.1,
        valid=True,
        kinds=2 * first,
        sweeps=3,
    )
    return start._replace(seed=0) if first else start


def from_chain(search: Multistart, model: str, source: Solution) -> Start:
    """Carry on a parent's runner-up."""
    return from_ancestor(search, model, source)._replace(horizon=_horizon(search))


def onto_more_rows(source: Solution) -> Start:
    """Fresh eigenvectors compete with its Λ, which may be zero for want of rows."""
    return Start(source.params, None, source.origin, source.parent, valid=True, kinds=2, sweeps=3)


def to_convergence(search: Multistart) -> list[Start]:
    """Go on with the best run, which may have stopped at a rough tolerance."""
    return [Start(None, margin=0.0, valid=True)] if search.best else []


def _split(search: Multistart, params: Array | None, g: int, origin: str, drop: int = -1) -> Start:
    # Half the cuts go through the middle, and half take off a tail.
    offset, across = max(0.0, 3.0 * search.rng.random() - 1.5), search.pick(4)
    return _guess(
        search,
        params,
        origin,
        drop=drop,
        least=_least(search),
        split=g,
        across=across,
        offset=offset,
    )


def from_neighbour(search: Multistart, neighbour: Cell, source: Solution) -> list[Start]:
    """Take up the memberships of another model or q ± 1, or of G ± 1 less or plus a component."""
    G, known = search.runner.cell.G, len(search.runner.subset.labelled)
    if neighbour.G > G:
        smallest, origin = proportions(source.params).argmin(), f"drop from {neighbour}"
        return [
            _guess(search, source.params, origin, drop=g)
            for g in range(known, neighbour.G)
            if (g == smallest or search.pick(neighbour.G) < search.runner.budget.drops)
            and search.is_new(hash((source.fingerprint, g)))
        ]
    if neighbour.G < G:
        first, origin = search.pick(neighbour.G), f"split of {neighbour}"
        return [
            _split(search, source.params, index % neighbour.G, origin)
            for index in range(first, first + max(search.runner.budget.splits, neighbour.G))
        ]
    if not search.is_new(source.fingerprint):
        return []
    return [_guess(search, source.params, f"memberships of {neighbour}", kind=FROM_PSI, kinds=1)]


def perturbations(search: Multistart) -> list[Start]:
    """Move the best fit out of its optimum, keeping G.

    A small group's regression fits its own rows so well that EM never lets them go. So the
    smaller the groups, the more optima there are, and the more tries a cell gets.
    """
    runner, first, starts = search.runner, search.pick(len(_PERTURBATIONS)), []
    G, known = runner.cell.G, len(runner.subset.labelled)
    fewest, most = runner.budget.perturbations
    tries = (
        runner.budget.small_perturbations
        if runner.small
        else int(min(max(30 / runner.room, fewest), most))
    )
    for index in range(first, first + tries * runner.partitions_vary):
        kind = _PERTURBATIONS[index % len(_PERTURBATIONS)]
        if kind == "relocation" and known < G:
            drop = known + search.pick(G - known)
            starts.append(_split(search, None, search.pick(G - 1), kind, drop))
        else:
            with_y = kind != "redraw from x"
            temperature = 1.0 + (8.0 if with_y else 2.0) * search.rng.random()
            how = {"least": _least(search), "temperature": temperature, "with_y": with_y}
            starts.append(_guess(search, None, "redraw" if with_y else kind, **how))
    return starts


def _crossovers(search: Multistart, donors: list[Solution], most: int) -> list[Start]:
    if not search.runner.small:
        return []
    return [
        _guess(search, params, "crossover", least=_least(search), kind=FROM_PSI, kinds=1)
        for params in crosses(search, donors, most)
    ]


def crossovers_with_offers(search: Multistart, offered: list[Solution]) -> list[Start]:
    budget = search.runner.budget
    count = min(budget.crossovers_of_offer * len(offered), budget.crossovers_of_offers)
    return _crossovers(search, offered, count)


def crossovers_with_runs(search: Multistart) -> list[Start]:
    budget = search.runner.budget
    return _crossovers(search, search.optima()[: budget.donors], budget.crossovers_of_runs)


def other_factors(search: Multistart) -> list[Start]:
    """Look for a better optimum of the factor step on the best fit's own moments."""
    runner, model = search.runner, search.runner.model
    if not runner.cell.q or (model.isotropic and (model.shared_psi or not model.shared_loadings)):
        return []  # there is only one
    # Where there are no partitions to try, the starts go to the factors.
    extra = 0 if runner.partitions_vary else 3 * runner.problem.options.n_starts
    kinds, gain = runner.budget.factor_starts + extra, search.same / 5
    return [Start(None, valid=True, kinds=kinds, sweeps=15, needed_gain=gain, seed=search.seed())]
