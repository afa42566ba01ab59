"""The task behind the bootstrap: refit one cell to resampled rows."""

import numpy as np

from cwfa_dask.data.resampling import resample
from cwfa_dask.fitting.alignment import Values, aligned
from cwfa_dask.fitting.problem import Problem, row_set
from cwfa_dask.fitting.results import Cell
from cwfa_dask.fitting.runner import Runner
from cwfa_dask.kernels import layout
from cwfa_dask.kernels.codec import Units, named, packed
from cwfa_dask.kernels.requests import Start


def refit(
    problem: Problem, cell: Cell, fit: Values, units: Units, seed: int, replicates: range
) -> list[Values | None]:
    """Each replicate's parameters in the fit's order, or None if it collapsed.

    A resample is a set of weights. Loadings are left out, since they have no fixed rotation.
    """
    rows, known, params = problem.full.rows, len(problem.full.labelled), packed(fit, units)
    fits: list[Values | None] = []
    for replicate in replicates:
        rng = np.random.default_rng([seed, replicate])
        weights = resample(problem.full.table, rng, problem.options.weight_type == "survey")
        resampled = rows._replace(weights=weights, scatter=np.zeros((0, 0)))
        subset = row_set(problem.full.table._replace(rows=resampled), resampled, known)
        run = Runner(problem, subset, cell, 1).run(Start(params, valid=True))
        if run.ending > layout.MAX_ITER:
            fits.append(None)
            continue
        values = aligned(named(run.params, units), fit, known, units)
        del values["loadings"]
        fits.append(values)
    return fits
