"""`bootstrap`: standard errors and intervals for one fit."""

import uuid
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from dask.task_spec import Task, TaskRef

from cwfa_dask.api.steps import connected
from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.schema import CELL, variables_of
from cwfa_dask.data.categories import level_labels
from cwfa_dask.execution.local import DATA_KEY, compute, cores, load_kernels, thread_pool
from cwfa_dask.fitting.posing import pose
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.replicates import refit
from cwfa_dask.fitting.results import Cell
from cwfa_dask.model.options import checked, stored_options
from cwfa_dask.model.values import whole_number
from cwfa_dask.support.display import Display
from cwfa_dask.support.errors import DataWarning, InputError

_REPLICATES_IN_TASK = 5


def _graph(data_key: Any, n_boot: int, *args: Any) -> dict[Any, Any]:
    name, replicates = f"cwfa-bootstrap-{uuid.uuid4().hex}", range(n_boot)
    return {
        (name, first): Task(
            (name, first),
            refit,
            TaskRef(data_key),
            *args,
            replicates[first : first + _REPLICATES_IN_TASK],
        )
        for first in replicates[::_REPLICATES_IN_TASK]
    }


def _locally(problem: Problem, n_threads: int | None, *args: Any) -> Any:
    load_kernels(problem, Display(None))
    with thread_pool(cores(n_threads), problem) as pool:
        return compute(_graph(DATA_KEY, *args), problem, pool)


def _on_cluster(problem: Problem, client: Any, *args: Any) -> Any:
    from cwfa_dask.execution.batches import compute_on_cluster

    return compute_on_cluster(problem, client, lambda data_key: _graph(data_key, *args))


def bootstrap(
    fit: Fit,
    n_boot: int = 200,
    client: Any = None,
    *,
    level: float = 0.95,
    seed: int = 0,
    n_threads: int | None = None,
) -> xr.Dataset:
    """Resample the rows `n_boot` times, and refit from `fit` each time.

    Parameters
    ----------
    fit : Fit
        From a cube that holds its data.
    n_boot : int, default 200
    client : distributed.Client or str, optional
        A cluster to run on: its client, or its scheduler's address or file.
    level : float, default 0.95
        Of the percentile intervals.
    seed : int, default 0
    n_threads : int, optional
        Cores to use without a cluster; all by default.

    Returns
    -------
    xarray.Dataset
        Each parameter but the loadings under its name, and with `_se`, `_lower` and `_upper`.
        Collapsed replicates are left out, and counted in the attribute `n_collapsed`.
    """
    if not isinstance(fit, Fit):
        raise InputError("bootstrap needs a fit, such as cube.cwfa.best().")
    n_boot = whole_number("n_boot", n_boot, 2, 1_000_000)
    seed = checked("seed", seed)
    n_threads = checked("n_threads", n_threads)
    if not (isinstance(level, float) and 0 < level < 1):
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    data = fit._training()
    problem, outline = pose(data, replace(stored_options(fit._options), n_starts=1, refine=False))
    kinds = {name: kind for name, kind in variables_of(fit._cell).items() if kind.dims != CELL}
    values = outline.component.unfolded({name: getattr(fit, name) for name in kinds})
    args = n_boot, Cell(fit.model, fit.G, fit.q), values, outline.units, seed
    with connected(client) as client:
        batches = (
            _locally(problem, n_threads, *args)
            if client is None
            else _on_cluster(problem, client, *args)
        )

    fits = [
        outline.component.folded(params)
        for batch in batches
        for params in batch
        if params is not None
    ]
    n_collapsed = n_boot - len(fits)
    if len(fits) < 2:
        raise InputError(
            f"{n_collapsed} of {n_boot} replicates collapsed: a group is too small to resample. "
            "Use a fit with fewer groups."
        )
    if n_collapsed:
        warnings.warn(
            f"{n_collapsed} of {n_boot} replicates collapsed and are left out, so the errors may "
            "be too small.",
            DataWarning,
            stacklevel=2,
        )
    tails, variables = [(1 - level) / 2, (1 + level) / 2], {}
    for name in fits[0]:
        dims, draws = kinds[name].dims[3:], np.stack([replicate[name] for replicate in fits])
        lower, upper = np.quantile(draws, tails, axis=0, method="weibull")
        variables[name] = dims, getattr(fit, name)
        variables[f"{name}_se"] = dims, draws.std(0, ddof=1)
        variables[f"{name}_lower"], variables[f"{name}_upper"] = (dims, lower), (dims, upper)
    coords = {
        "component": np.arange(fit.G),
        "group": ("component", [str(g) for g in fit.groups]),
        "covariate": fit.covariates,
        **({"level": level_labels(outline.categories)} if outline.categories else {}),
    }
    attrs = {
        "model": fit.model,
        "G": fit.G,
        "q": fit.q,
        "n_boot": n_boot,
        "n_collapsed": n_collapsed,
        "level": level,
    }
    return xr.Dataset(variables, coords, attrs)
