"""The standard errors of the best fit to a table in shards, from one more pass over it."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from cwfa_dask.api.sharded import AllRows
from cwfa_dask.cube.inference.covariance import errors_of
from cwfa_dask.cube.inference.information import Sums, merged, sums_over
from cwfa_dask.cube.inference.layout import Places
from cwfa_dask.cube.queries import Queries
from cwfa_dask.data.extremes import beyond
from cwfa_dask.data.shards.pieces import Layout, observed
from cwfa_dask.support.errors import InputError

_ENOUGH = 200_000  # rows, whose mean information gives errors within about 1%
_RARE = 200  # rows of a level in one piece, which are all kept
_MOST_TERMS = 400  # whose covariances take some megabytes of the cube


def _of_piece(
    places: Places, layout: Layout, step: int, frame: pd.DataFrame, name: str, digest: str
) -> Sums | None:
    """One unit in `step` is drawn and stands for so many, but all with a rare level are kept."""
    data = observed(frame, name, digest, layout)
    weights = data.weights * ~beyond(data.columns, layout.metadata.fences)
    unit, _, own = data.units
    kept = np.zeros(len(own), bool)
    for codes in data.codes.T + 1:
        kept[unit[np.bincount(codes)[codes] < _RARE]] = True
    drawn = ~kept & (np.random.default_rng(len(own)).permutation(len(own)) % step == 0)
    parts = [
        sums_over(places, replace(data, weights=weights * flags[unit]), True, times)
        for flags, times in [(kept, 1.0), (drawn, (~kept).sum() / max(drawn.sum(), 1))]
    ]
    return merged(*parts)


def errors_of_best(cube: xr.Dataset, rows: AllRows) -> str:
    """As JSON, or an empty string if there is no fit or it has too many parameters."""
    try:
        own = (fit := Queries(cube).best())._regressions
        places, precision = own.prepared(rows.sample, whole=False)
    except InputError:
        return ""
    if fit.G * len(own.terms) > _MOST_TERMS:
        return ""
    work = partial(_of_piece, places, rows.layout, max(rows.n_rows // _ENOUGH, 1))
    with threadpool_limits(1, "blas"):
        errors = errors_of(places, rows.passes.summed(work, merged), precision)
    arrays = [np.vectorize(lambda x: float(f"{x:.6g}"))(array).tolist() for array in errors]
    return json.dumps({"model": fit.model, "intercept": fit.intercept.tolist(), "errors": arrays})
