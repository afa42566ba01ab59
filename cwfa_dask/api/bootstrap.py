"""`bootstrap`: standard errors and intervals for one fit."""

import uuid
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from dask.task_spec import Task, TaskRef
from scipy.optimize import linear_sum_assignment

from cwfa_dask.api.steps import connected
from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.schema import PARAMETERS, VARIABLES
from cwfa_dask.execution.local import DATA_KEY, compute, cores, load_kernels, thread_pool
from cwfa_dask.fitting.posing import pose
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.replicates import refit
from cwfa_dask.fitting.results import Cell
from cwfa_dask.kernels.codec import named, packed
from cwfa_dask.kernels.layout import LOADINGS, MEAN, PSI, SCALARS, SLOPE, VARIANCE
from cwfa_dask.model.options import checked, stored_options
from cwfa_dask.model.values import whole_number
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.display import Display
from cwfa_dask.support.errors import DataWarning, InputError

_REPORTED = [name for name in PARAMETERS if name != "loadings"]  # loadings have no fixed rotation
_REPLICATES_IN_TASK = 5


def _joint_covariances(params: Array, p: int) -> Array:
    loadings = params[:, LOADINGS:, :p]
    covariance = loadings.transpose(0, 2, 1) @ loadings + params[:, PSI, :p, None] * np.eye(p)
    to_joint = np.concatenate(
        [np.broadcast_to(np.eye(p), covariance.shape), params[:, None, SLOPE, :p]], 1
    )
    joint = to_joint @ covariance @ to_joint.transpose(0, 2, 1)
    joint[:, p, p] += params[:, SCALARS, VARIANCE]
    return joint


def aligned(params: Array, reference: Array, known: int, p: int) -> Array:
    """Order the unlabelled components to be closest to the reference's, by Kullback–Leibler."""
    free, wanted = params[known:], reference[known:]
    precisions = np.linalg.inv(_joint_covariances(wanted, p))
    gaps = wanted[:, None, MEAN, : p + 1] - free[None, :, MEAN, : p + 1]
    costs = np.einsum("aij,bij->ab", precisions, _joint_covariances(free, p))
    costs += np.einsum("abi,aij,abj->ab", gaps, precisions, gaps)
    return np.concatenate([params[:known], free[linear_sum_assignment(costs)[1]]])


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
    load_kernels(Display(None))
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

    For each of proportion, intercept, sigma2, mu, slope and psi, the result holds the estimate
    under that name, and `_se`, `_lower` and `_upper` (a percentile interval at `level`).
    Collapsed replicates are left out and counted in the attribute `n_collapsed`.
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
    start = packed({name: getattr(fit, name) for name in PARAMETERS}, outline.units)
    args = n_boot, Cell(fit.model, fit.G, fit.q), start, seed
    with connected(client) as client:
        batches = (
            _locally(problem, n_threads, *args)
            if client is None
            else _on_cluster(problem, client, *args)
        )

    fits = [params for batch in batches for params in batch if params is not None]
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
    fits = [aligned(params, start, len(data.classes), outline.p) for params in fits]
    replicates = named(np.stack(fits), outline.units)
    tails, variables = [(1 - level) / 2, (1 + level) / 2], {}
    for name in _REPORTED:
        dims, draws = VARIABLES[name].dims[3:], replicates[name]
        lower, upper = np.quantile(draws, tails, axis=0, method="weibull")
        variables[name] = dims, getattr(fit, name)
        variables[f"{name}_se"] = dims, draws.std(0, ddof=1)
        variables[f"{name}_lower"], variables[f"{name}_upper"] = (dims, lower), (dims, upper)
    coords = {
        "component": np.arange(fit.G),
        "group": ("component", [str(g) for g in fit.groups]),
        "covariate": fit.covariates,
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
