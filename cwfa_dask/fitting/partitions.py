"""Partitions of the rows that owe nothing to a fit."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from random import Random

import numpy as np

from cwfa_dask.fitting.problem import Problem, RowSet
from cwfa_dask.fitting.runner import Halted
from cwfa_dask.kernels.layout import Rows
from cwfa_dask.kernels.starts.kmeans import kmeans
from cwfa_dask.support.arrays import Array

_STEPS = 20
_RESTARTS = 4
_MORE_AXES = 7  # at most, than the G - 1 that the groups' means span
_MEMO_BYTES = 2e7
_LEARNING_BLOCKS = 80  # about 20,000 rows


def _draws(rng: Random, subset: RowSet, G: int) -> Array:
    """A number to seed each centre that is not a known class's."""
    return np.array([rng.random() for _ in range(len(subset.labelled), G)])


def _kmeans(
    halt: Array, rows: Rows, metric: Array, G: int, draws: Array, steps: int = _STEPS
) -> tuple[float, int, Array]:
    n_blocks, d, n = rows.values.shape
    groups = np.zeros((n_blocks, n), np.int32)
    centres, work = np.zeros((G + 1, max(G, d))), np.zeros((n_blocks + 1, n))
    loss, fingerprint = kmeans(
        rows, metric, draws, steps, _LEARNING_BLOCKS, groups, centres, work, halt
    )
    if halt[0]:
        raise Halted
    return loss, fingerprint, groups


def first_partition(problem: Problem, subset: RowSet, G: int, threads: int) -> tuple[Array, str]:
    """The user's partition, or k-means on standardised (X, y): the same for every model and q."""
    if subset.init is not None and problem.init_groups == G:
        return subset.init, "init"
    if (groups := subset.partitions.get(G)) is None:
        rng = Random(f"{problem.options.seed} {G}")
        restarts = _RESTARTS if max(len(subset.labelled), 1) < G else 1
        draws = [_draws(rng, subset, G) for _ in range(restarts)]
        with ThreadPoolExecutor(threads) as pool:
            tries = pool.map(
                partial(_kmeans, problem.halt, subset.working, 1 / subset.working.variances, G),
                draws,
            )
            groups = min(tries, key=lambda found: found[0])[2]
        if len(subset.partitions) * groups.nbytes > _MEMO_BYTES:
            subset.partitions.clear()
        subset.partitions[G] = groups
    return groups, "k-means"


def _on_leading_axes(
    problem: Problem, axes: Rows, G: int, kind: str, rng: Random
) -> tuple[Array, int]:
    """Among many columns k-means follows the factors, unless a few leading axes count alike.

    A run seldom moves a row, since each group fits its own best, so the partition must be good.
    """
    metric = axes.variances ** -(1.0 if kind == "standardised" else 0.5 * (kind == "unscaled"))
    if kind == "some columns":
        metric *= [rng.random() ** 4 for _ in metric]
    if kind not in ("standardised", "unscaled"):
        metric[max(G - 1, 1) + int(_MORE_AXES * rng.random()) :] = 0.0
    tries = [
        _kmeans(problem.halt, axes, metric, G, _draws(rng, problem.explored, G))
        for _ in range(_RESTARTS)
    ]
    _, fingerprint, groups = min(tries, key=lambda found: found[0])
    return groups, fingerprint


def varied_kmeans(problem: Problem, G: int, kind: str, rng: Random) -> tuple[Array, int]:
    """A partition and its fingerprint. `kind` says how distances are measured."""
    if problem.engine.few_rows and problem.whitened is not None:
        return _on_leading_axes(problem, problem.whitened, G, kind, rng)
    rows = problem.explored.working
    if kind == "whitened" and problem.whitened is not None:
        rows = problem.whitened
    metric = 1 / rows.variances
    if kind == "some columns":
        metric *= [rng.random() ** 4 for _ in metric]
    elif kind == "unscaled":
        metric[:-1], metric[-1] = 1.0, 0.0
    draws, steps = _draws(rng, problem.explored, G), 1 if kind == "one step" else _STEPS
    _, fingerprint, groups = _kmeans(problem.halt, rows, metric, G, draws, steps)
    return groups, fingerprint
