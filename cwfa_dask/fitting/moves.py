"""The ways to start a run in a cell. Each gives orders for the cell's contest."""

import math
from typing import Any

from cwfa_dask.fitting import partitions
from cwfa_dask.fitting.contest import Contest
from cwfa_dask.fitting.grafts import crosses
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.results import Cell, Solution
from cwfa_dask.kernels.codec import proportions, wary
from cwfa_dask.kernels.layout import FROM_COVARIANCE, FROM_PSI
from cwfa_dask.kernels.orders import Order
from cwfa_dask.model.family import parents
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
_CHEAP_TRIES = 6  # grafts do the rest
_GRAFTS_OF_OFFER, _MOST_GRAFTS = 3, 9
_GRAFTS_OF_RUNS, _DONOR_RUNS = 5, 12
_LEAST_SPLITS = 3
_DROPS = 2
_HASTE, _CHEAP_HASTE = 25.0, 10.0  # see `Order`; for one block of rows
_OTHER_FACTORS = 7  # kinds of start: the present one, two by eigenpairs, and random ones
_ANY_SIZE = 1e-9


def _least(contest: Contest) -> float:
    """A size for the smallest group of a new partition: a little more than it must have."""
    return min(1.1 + 0.4 * contest.rng.random(), contest.runner.room) * contest.runner.least


def _order(contest: Contest, source: Array | None, origin: str, **how: Any) -> Order:
    repair = 0.0 if contest.runner.problem.options.single_start else _least(contest)
    return Order(source, origin=origin, seed=contest.seed(), repair=repair, **how)


def _haste(contest: Contest) -> float:
    """For a start that seldom wins. The more rows there are, the longer a run climbs."""
    runner, blocks = contest.runner, len(contest.runner.subset.rows.values)
    if runner.problem.engine != "plain":
        return math.inf
    return blocks * (_CHEAP_HASTE if runner.cheap else _HASTE * (blocks - 2))


def _guess(contest: Contest, source: Array | None, origin: str, **how: Any) -> Order:
    """Unlike the paper's single start, it is always repaired if a group starves."""
    repair, haste = _least(contest), _haste(contest)
    return Order(source, origin=origin, seed=contest.seed(), repair=repair, haste=haste, **how)


def from_first_partition(contest: Contest) -> list[Order]:
    runner = contest.runner
    groups, origin = partitions.first_partition(
        runner.problem, runner.subset, runner.cell.G, runner.threads
    )
    kinds = 1 if runner.model.isotropic else 2
    order = _order(contest, runner.blank, origin, partition=groups, kinds=kinds, sweeps=3)
    return [order._replace(kind=FROM_COVARIANCE, seed=0)]


def from_fresh_partitions(contest: Contest, count: int) -> tuple[list[Order], list[int]]:
    """The orders, and the fingerprints of the partitions that need none, being known."""
    runner, first, orders, known = contest.runner, contest.pick(len(_FRESH)), [], []
    for index in range(first, first + count * runner.partitions_vary):
        kind = _FRESH[index % len(_FRESH)]
        factors = {"kind": FROM_COVARIANCE + contest.pick(3), "kinds": 1}
        if kind == _RANDOM and runner.problem.engine != "wide":
            how = factors | {"least": _ANY_SIZE, "temperature": 1.0}
            orders.append(_guess(contest, runner.blank, kind, **how))
            continue
        groups, name = partitions.varied_kmeans(runner.problem, runner.cell.G, kind, contest.rng)
        if contest.is_new(name):
            origin = f"k-means ({kind})"
            orders.append(_guess(contest, runner.blank, origin, partition=groups, **factors))
        else:
            known.append(name)
    return orders, known


def from_ancestor(contest: Contest, model: str, source: Solution, *, first: bool = False) -> Order:
    """An ancestor's parameters are valid here, so this run cannot end below them."""
    contest.tried.update((source.fingerprint, hash(source.objective)))
    is_parent = model in parents(contest.runner.cell.model)
    order = _order(
        contest,
        source.params,
        f"parent {model}" if is_parent else f"ancestor {model}",
        parent=model if is_parent else "",
        # To keep the invariant, a run that begins ahead must lead, however narrowly.
        margin=0.0 if source.objective > contest.objective else 0.1,
        valid=True,
        kinds=2 * first,
        sweeps=3,
    )
    return order._replace(seed=0) if first else order


def from_chain(contest: Contest, model: str, source: Solution) -> Order:
    """Carry on a parent's runner-up."""
    return from_ancestor(contest, model, source)._replace(haste=_haste(contest))


def onto_all_rows(problem: Problem, source: Solution) -> Order:
    params = wary(source.params) if problem.full.table.parts.shared_tails else source.params
    return Order(params, origin=source.origin, parent=source.parent, valid=True)


def _split(contest: Contest, params: Array | None, g: int, origin: str, drop: int = -1) -> Order:
    # Half the cuts go through the middle, and half take off a tail.
    offset, across = max(0.0, 3.0 * contest.rng.random() - 1.5), contest.pick(4)
    return _guess(
        contest,
        params,
        origin,
        drop=drop,
        least=_least(contest),
        split=g,
        across=across,
        offset=offset,
    )


def from_neighbour(contest: Contest, neighbour: Cell, source: Solution) -> list[Order]:
    """Take up the memberships of another model or q ± 1, or of G ± 1 less or plus a component."""
    G, known = contest.runner.cell.G, len(contest.runner.subset.labelled)
    if neighbour.G > G:
        smallest, origin = proportions(source.params).argmin(), f"drop from {neighbour}"
        return [
            _guess(contest, source.params, origin, drop=g)
            for g in range(known, neighbour.G)
            if (g == smallest or contest.pick(neighbour.G) < _DROPS)
            and contest.is_new(hash((source.fingerprint, g)))
        ]
    if neighbour.G < G:
        first, origin = contest.pick(neighbour.G), f"split of {neighbour}"
        return [
            _split(contest, source.params, index % neighbour.G, origin)
            for index in range(first, first + max(_LEAST_SPLITS, neighbour.G))
        ]
    if not contest.is_new(source.fingerprint):
        return []
    return [_guess(contest, source.params, f"memberships of {neighbour}", kind=FROM_PSI, kinds=1)]


def perturbations(contest: Contest) -> list[Order]:
    """Shake the best fit out of its optimum, keeping G.

    A small group's regression fits its own rows so well that EM never lets them go. So the
    smaller the groups, the more optima there are, and the more tries a cell gets.
    """
    runner, first, orders = contest.runner, contest.pick(len(_PERTURBATIONS)), []
    G, known = runner.cell.G, len(runner.subset.labelled)
    tries = _CHEAP_TRIES if runner.cheap else int(min(max(30 / runner.room, 3), 14))
    for index in range(first, first + tries * runner.partitions_vary):
        kind = _PERTURBATIONS[index % len(_PERTURBATIONS)]
        if kind == "relocation" and known < G:
            drop = known + contest.pick(G - known)
            orders.append(_split(contest, None, contest.pick(G - 1), kind, drop))
        else:
            with_y = kind != "redraw from x"
            temperature = 1.0 + (8.0 if with_y else 2.0) * contest.rng.random()
            how = {"least": _least(contest), "temperature": temperature, "with_y": with_y}
            orders.append(_guess(contest, None, "redraw" if with_y else kind, **how))
    return orders


def _grafts(contest: Contest, donors: list[Solution], most: int) -> list[Order]:
    if not contest.runner.cheap:
        return []
    return [
        _guess(contest, params, "graft", least=_least(contest), kind=FROM_PSI, kinds=1)
        for params in crosses(contest, donors, most)
    ]


def grafts_from_offers(contest: Contest, offered: list[Solution]) -> list[Order]:
    return _grafts(contest, offered, min(_GRAFTS_OF_OFFER * len(offered), _MOST_GRAFTS))


def grafts_from_runs(contest: Contest) -> list[Order]:
    return _grafts(contest, contest.optima()[:_DONOR_RUNS], _GRAFTS_OF_RUNS)


def other_factors(contest: Contest) -> list[Order]:
    """Look for a better optimum of the factor step on the best fit's own moments."""
    runner, model = contest.runner, contest.runner.model
    if not runner.cell.q or (model.isotropic and (model.shared_psi or not model.shared_loadings)):
        return []  # there is only one
    # Where there are no partitions to try, the starts go to the factors.
    extra = 0 if runner.partitions_vary else 3 * runner.problem.options.n_starts
    kinds, gain = _OTHER_FACTORS + extra, contest.same / 5
    return [Order(None, valid=True, kinds=kinds, sweeps=15, needed_gain=gain, seed=contest.seed())]
