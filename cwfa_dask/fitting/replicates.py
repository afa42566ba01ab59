"""The task behind the bootstrap: refit one cell to resampled rows."""

import numpy as np

from cwfa_dask.fitting.problem import Problem, row_set
from cwfa_dask.fitting.results import Cell
from cwfa_dask.fitting.runner import Runner, start_from
from cwfa_dask.kernels import layout
from cwfa_dask.support.arrays import Array


def refit(
    problem: Problem, cell: Cell, params: Array, seed: int, replicates: range
) -> list[Array | None]:
    """Each replicate's parameters, or None if it collapsed. A resample is a set of weights."""
    rows, known = problem.full.rows, len(problem.full.labelled)
    weights = rows.weights.ravel()
    present = np.flatnonzero(weights)
    fits: list[Array | None] = []
    for replicate in replicates:
        counts = np.zeros(weights.size)
        rng = np.random.default_rng([seed, replicate])
        counts[present] = rng.multinomial(round(weights.sum()), weights[present] / weights.sum())
        resampled = rows._replace(
            weights=counts.reshape(rows.weights.shape), scatter=np.zeros((0, 0))
        )
        run = Runner(problem, row_set(resampled, known), cell, 1).run(
            start_from(params), "bootstrap"
        )
        fits.append(run.params if run.ending <= layout.MAX_ITER else None)
    return fits
