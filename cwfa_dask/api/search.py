"""`search`: from a table to a cube."""

import sys
from collections.abc import Iterable
from os import PathLike
from typing import Any

import xarray as xr

from cwfa_dask.api.arguments import marking_omitted
from cwfa_dask.api.steps import begun, cube_of, execute, run_stored
from cwfa_dask.fitting.plan import Plan
from cwfa_dask.model.families import DEFAULT_FAMILY
from cwfa_dask.model.options import OPTIONS, documenting
from cwfa_dask.store.store import Store
from cwfa_dask.support.credentials import without_credentials
from cwfa_dask.support.display import Display


@documenting(OPTIONS)
@marking_omitted
def search(
    X: Any,
    y: Any,
    G: int | Iterable[int] = range(1, 6),
    q: int | Iterable[int] = range(1, 4),
    *,
    models: str | Iterable[str] | None = None,
    labels: Any = None,
    sample_weight: Any = None,
    standardize: bool = False,
    missing: str = "error",
    ridge: float | str = 0,
    tails: str = "normal",
    categorical: bool | str | Iterable[str] | None = None,
    numeric: str | Iterable[str] | None = None,
    max_levels: int | None = None,
    cluster_on: str | Iterable[str] | None = None,
    regress_on: str | Iterable[str] | None = None,
    shared_slopes: bool | str | Iterable[str] | None = None,
    shapes: str = "normal",
    family: str = DEFAULT_FAMILY,
    zero_inflated: bool = False,
    weight_type: str = "frequency",
    exposure: Any = None,
    subject: Any = None,
    grow: bool = False,
    n_starts: int = 10,
    init: Any = None,
    refine: bool | str = True,
    keep_spurious: bool = False,
    tol: float = 0.01,
    max_iter: int = 1000,
    seed: int = 0,
    auto: bool = False,
    time_limit: float | None = None,
    n_threads: int | None = None,
    client: Any = None,
    store: str | PathLike[str] | None = None,
    keep_data: bool = True,
    progress: bool | None = None,
) -> xr.Dataset:
    """Fit CWFA models over a grid, and return the cube of all fits.

    Parameters
    ----------
    X : DataFrame or array of shape (n, p)
        The covariates. A single one may be a Series, or an array of shape (n,).
    y : str or array of shape (n,)
        The response, as values or as the name of a column of X. `labels`, `sample_weight`,
        `exposure`, `subject` and `init` may be column names too.
    labels : array of shape (n,), optional
        Known classes of any type. None, NaN, empty text or -1 means unknown.
    sample_weight : array of shape (n,), optional
        A weight counts as that many copies of the row, unless `weight_type` says otherwise.
    exposure : array of shape (n,), optional
        The time or size at risk, for counts and amounts: the mean is exposure · exp(η).
    subject : array of shape (n,), optional
        An identifier of any type. The rows of one subject share a group.
    init : array of shape (n,), optional
        A partition of the rows: the first start for its number of groups.
    client : distributed.Client or str, optional
        A cluster to run on: its client, or its scheduler's address or file.
    store : str or path, optional
        A folder or fsspec URL for finished work. Running the same search again resumes.
    {options}

    Returns
    -------
    xarray.Dataset
        The cube, indexed by model, G and q. `cube.cwfa.best()` gives the winner.
    """
    given = dict(locals())
    with begun(given, client) as task, Display(progress) as display:
        options = task.problem.options
        if store is None:
            plan = Plan(task.metadata, options, {}, hurried=task.deadline is not None)
            execute(task, plan, display)
            fits = plan.fits()
        else:
            opened = Store.for_search(store, task.metadata, options)
            if keep_data:
                opened.save_data(task.data)
            try:
                fits = run_stored(opened, task, display)
            except KeyboardInterrupt:
                note = f"Finished work is kept in {without_credentials(str(store))}."
                print(f"\n{note} Run the same search again to resume.", file=sys.stderr)
                raise
    data = task.data if options.keep_data else None
    del task  # before the cube copies the data
    return cube_of(fits, options, data)
