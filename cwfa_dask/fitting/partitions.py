"""Partitions of the rows to start from: fresh ones, and those of a fit with a component split."""

import numpy as np

from cwfa_dask.fitting.problem import Problem, View
from cwfa_dask.kernels.kmeans import kmeans
from cwfa_dask.layout import LOADINGS, MEAN, PSI, SCALARS, SLOPE, VARIANCE, Array, Rows

_STEPS = 20
_RESTARTS = 4
_LEARNING_BLOCKS = 80  # about 20,000 rows

import os
KINDS = ("k-means, whitened", "random partition", "k-means", "random centres", "k-means, some columns")
if "KINDS" in os.environ: KINDS = tuple(KINDS[int(c)] for c in os.environ["KINDS"])


def _kmeans(rows: Rows, metric: Array, known: int, draws: Array, steps: int) -> tuple[float, Array]:
    groups = np.zeros(rows.weights.shape, np.int32)
    n_blocks, d, n = rows.values.shape
    centres, work = np.zeros((known + len(draws) + 1, d)), np.zeros((n_blocks + 1, n))
    return kmeans(rows, metric, draws, steps, _LEARNING_BLOCKS, groups, centres, work), groups


def first_partition(problem: Problem, view: View, G: int) -> tuple[Array, str]:
    """The user's partition, or k-means on standardised (X, y): the same for every model and q."""
    if view.init is not None and G == problem.init_groups:
        return view.init, "init"
    rng, known = np.random.default_rng([problem.options.seed, G]), len(view.labelled)
    tries = (
        _kmeans(view.rows, 1 / view.rows.variances, known, rng.random(G - known), _STEPS)
        for _ in range(_RESTARTS if G > max(known, 1) else 1)
    )
    return min(tries, key=lambda found: found[0])[1], "k-means"


def _keep_labels(groups: Array, rows: Rows) -> Array:
    return np.where(rows.labels >= 0, rows.labels, groups) if rows.labels.size else groups


def fresh_partition(problem: Problem, G: int, kind: str, rng: np.random.Generator) -> Array:
    rows, known = problem.explored.rows, len(problem.explored.labelled)
    if kind == "random partition":
        return _keep_labels(rng.integers(G, size=rows.weights.shape, dtype=np.int32), rows)
    if kind == "k-means, whitened" and problem.whitened is not None:
        rows = problem.whitened
    metric = 1 / rows.variances
    if kind == "k-means, some columns":
        metric *= rng.random(len(metric)) ** 4
    return _kmeans(rows, metric, known, rng.random(G - known), 1 if kind == "random centres" else _STEPS)[1]


SPLITS = ("factor", "response", "random")
if "SPLITS" in os.environ: SPLITS = tuple(SPLITS[int(c)] for c in os.environ["SPLITS"])

def split(rows: Rows, groups: Array, component: Array, g: int, new: int, how: str, rng: np.random.Generator) -> Array:
    """Move the rows of component g on one side of a plane through its mean to component `new`."""
    p = rows.values.shape[1] - 1
    psi, loadings = component[PSI, :p], component[LOADINGS:, :p]
    variances = psi + (loadings**2).sum(0)
    normal = np.zeros(p + 1)
    if how == "factor":
        normal[:p] = (rng.standard_normal((len(loadings), 1)) * loadings).sum(0) / variances
    else:
        normal[:p], normal[p] = -component[SLOPE, :p], 1.0
        normal /= np.sqrt(component[SCALARS, VARIANCE])
    if how == "random":
        normal *= rng.standard_normal()
        normal[:p] += rng.standard_normal(p) / np.sqrt(variances)
    side = np.einsum("bji,j->bi", rows.values, normal) > (normal * component[MEAN, : p + 1]).sum()
    return _keep_labels(np.where(side & (groups == g), np.int32(new), groups), rows)
