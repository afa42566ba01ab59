"""`bootstrap`: standard errors and intervals for one fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from cwfa_dask.api.replication import replicating
from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.intervals import check_level
from cwfa_dask.cube.schema import CELL, variables_of
from cwfa_dask.execution.local import cores
from cwfa_dask.fitting.building import build_problem
from cwfa_dask.fitting.replicates import refit
from cwfa_dask.fitting.results import Cell
from cwfa_dask.model.options import checked, stored_options
from cwfa_dask.model.values import whole_number
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.display import Display
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import warn

_IN_TASK = 5  # replicates


def _undetermined(fit: Fit) -> dict[str, Array]:
    """Flags by parameter. No resample can determine what the rows do not."""
    try:
        for note in fit._regressions.cautions():
            warn(note)
    except InputError:  # there are too many parameters to tell
        return {}
    flags = np.zeros((fit.G, 1 + len(fit._theta.has_slope)), bool)
    flags[:, np.append(True, fit._theta.has_slope)] = np.isnan(fit._regressions.estimates)
    first, slopes, levels = np.split(flags, [1, 1 + len(fit.covariates)], axis=1)
    return {"intercept": first[:, 0], "slope": slopes, "level_slope": levels}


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
        Collapsed replicates are left out, and counted in the attribute `n_collapsed`. A
        coefficient that its group's rows cannot determine is NaN.
    """
    if not isinstance(fit, Fit):
        raise InputError("bootstrap needs a fit, such as cube.cwfa.best().")
    n_boot = whole_number("n_boot", n_boot, 2, 1_000_000)
    seed, n_cores = checked("seed", seed), cores(checked("n_threads", n_threads))
    level = check_level(level)
    options = replace(stored_options(fit._source.options), n_starts=1, refine=False)
    problem, metadata = build_problem(fit._training(), options)
    kinds = {name: kind for name, kind in variables_of(fit._cell).items() if kind.dims != CELL}
    values = metadata.spec.unfolded({name: getattr(fit, name) for name in kinds})
    args = Cell(fit.model, fit.G, fit.q), values, metadata.units, seed
    calls = [(*args, range(n_boot)[i:][:_IN_TASK]) for i in range(0, n_boot, _IN_TASK)]
    with replicating(refit, problem, problem, client, n_cores, Display(None)) as (work, _):
        fits = [metadata.spec.folded(own) for batch in work(calls) for own in batch if own]
    n_collapsed = n_boot - len(fits)
    if len(fits) < 2:
        raise InputError(
            f"{n_collapsed} of {n_boot} replicates collapsed: a group is too small to resample. "
            "Use a fit with fewer groups."
        )
    if n_collapsed:
        warn(
            f"{n_collapsed} of {n_boot} replicates collapsed and are left out, so the errors may "
            "be too small."
        )
    tails, variables, unknown = [(1 - level) / 2, (1 + level) / 2], {}, _undetermined(fit)
    for name in fits[0]:
        draws = np.stack([replicate[name] for replicate in fits])
        ends = np.quantile(draws, tails, axis=0, method="weibull")
        found = getattr(fit, name), draws.std(0, ddof=1), *ends
        for suffix, own in zip(("", "_se", "_lower", "_upper"), found, strict=True):
            known = np.where(unknown.get(name, 0), np.nan, own)
            variables[name + suffix] = kinds[name].dims[3:], known
    coords = {
        "component": np.arange(fit.G),
        "group": ("component", [str(g) for g in fit.groups]),
        "covariate": fit.covariates,
        **({"level": fit._source.level_labels} if metadata.categories else {}),
    }
    attrs = {"model": fit.model, "G": fit.G, "q": fit.q, "n_boot": n_boot}
    return xr.Dataset(variables, coords, attrs | {"n_collapsed": n_collapsed, "level": level})
