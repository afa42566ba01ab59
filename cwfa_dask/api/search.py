"""`search`: from a table to a cube."""

import contextlib
import sys
from collections.abc import Iterable
from os import PathLike
from typing import Any

import xarray as xr
from dask.system import CPU_COUNT

from cwfa_dask.api.steps import check_threads, connected, execute, set_up
from cwfa_dask.cube.build import build_cube
from cwfa_dask.fitting.plan import Plan
from cwfa_dask.model.options import check_options
from cwfa_dask.store import attempts
from cwfa_dask.store.journal import Journal
from cwfa_dask.store.store import Store
from cwfa_dask.support.display import Display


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
    n_starts: int = 10,
    init: Any = None,
    refine: bool = True,
    keep_spurious: bool = False,
    tol: float = 0.01,
    max_iter: int = 1000,
    seed: int = 0,
    n_threads: int | None = None,
    client: Any = None,
    store: str | PathLike[str] | None = None,
    keep_data: bool = True,
    progress: bool | None = None,
) -> xr.Dataset:
    """Fit CWFA models over a grid, and return the cube of all fits.

    Parameters
    ----------
    X, y
        The covariates, as an array or DataFrame, and the response, as values or as the name of
        a column of X. `labels`, `sample_weight` and `init` may be column names too.
    G, q
        The numbers of groups and of factors: an int or several.
    models
        Names such as "CCUU"; all sixteen by default. Ancestors are fitted as stepping stones.
    labels
        Known classes of any type. None, NaN or -1 means unknown.
    sample_weight
        A weight counts as that many copies of the row.
    standardize
        Fit to covariates of unit variance, which matters to the isotropic models. Results are
        in the data's own units either way.
    missing
        "error", or "drop" to leave out the rows that have a missing value.
    n_starts, refine
        Starts in each cell, and whether cells go on to improve each other.
        `n_starts=1, refine=False` is the paper's procedure.
    init
        A partition of the rows: the first start for its number of groups.
    keep_spurious
        Let fits compete whose small group is only a few rows near a plane.
    tol, max_iter
        A run stops when less than `tol` of log-likelihood is left to gain, or after `max_iter`
        iterations.
    seed
        Decides the result, together with the data and the options above.
    n_threads
        Cores to use; all by default. With a client, the cores for each task; one by default.
    client
        A distributed Client, or a scheduler's address or file.
    store
        A folder or fsspec URL for finished work. Running the same search again resumes.
    keep_data
        Keep the rows in the cube, for `Fit.labels`, `bootstrap` and the scatter matrix.
    progress
        Show a bar. By default there is one on a terminal or in a notebook.
    """
    options = check_options(
        G=G,
        q=q,
        models=models,
        standardize=standardize,
        missing=missing,
        n_starts=n_starts,
        refine=refine,
        keep_spurious=keep_spurious,
        tol=tol,
        max_iter=max_iter,
        seed=seed,
        keep_data=keep_data,
    )
    n_threads = check_threads(n_threads)
    cores = (n_threads or CPU_COUNT) if client is None else 0
    data, problem, outline = set_up(X, y, labels, sample_weight, init, options, cores)
    with connected(client) as client, Display(progress) as display:
        if store is None:
            plan, journal = Plan(outline, options, {}), None
        else:
            opened = Store.for_search(store, outline, options)
            if keep_data:
                opened.save_data(data)
            plan = opened.plan()
            journal = Journal(opened, attempts.begin(opened.folder, "running"), plan, problem.halt)
        try:
            with journal or contextlib.nullcontext():
                execute(plan, problem, client, n_threads, display, journal)
        except KeyboardInterrupt:
            if store is not None:
                print(
                    f"\nFinished work is kept in {store}. Run the same search again to resume.",
                    file=sys.stderr,
                )
            raise
    del problem  # before the cube copies the data
    return build_cube(outline, options, plan, data if keep_data else None)
