"""From the cells' results to the cube."""

import json
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cwfa_dask._version import __version__
from cwfa_dask.cube import schema
from cwfa_dask.data.categories import level_labels
from cwfa_dask.data.metadata import Metadata
from cwfa_dask.data.observations import Observations
from cwfa_dask.fitting.results import Cell, Result
from cwfa_dask.fitting.selection import scores
from cwfa_dask.kernels.codec import at_floor, canonical, named
from cwfa_dask.model.hierarchy import constraints
from cwfa_dask.model.options import Options
from cwfa_dask.model.shapes import Shapes
from cwfa_dask.model.specification import Specification
from cwfa_dask.support.arrays import Array


def _variable(kind: schema.Variable, values: Array) -> xr.Variable:
    # Without the fast path, xarray spends a second on importing dask.array.
    return xr.Variable(kind.dims, values, {"long_name": kind.meaning}, fastpath=True)


def blank_cube(
    models: Any,
    G: Any,
    q: Any,
    covariates: list[str],
    kinds: Mapping[str, schema.Variable] = schema.VARIABLES,
    categories: Sequence[Mapping[str, Any]] = (),
    spec: Specification | None = None,
) -> xr.Dataset:
    """Every cell pending. Filling this in place keeps integers and flags from becoming floats."""
    coords = {
        "model": pd.Index(models, object),
        "G": pd.Index(G),
        "q": pd.Index(q),
        "component": pd.Index(np.arange(max(G))),
        "covariate": pd.Index(covariates, object),
        "factor": pd.Index(np.arange(max(q))),
    }
    if categories:
        coords["level"] = pd.Index(level_labels(categories), object)
        coords["category"] = pd.Index([category["name"] for category in categories], object)
    variables = {
        name: _variable(v, np.full([len(coords[dim]) for dim in v.dims], v.fill, v.dtype))
        for name, v in kinds.items()
    }
    spec = spec or Specification(len(covariates))
    counts = [spec.n_params(*cell) for cell in product(models, G, q)]
    variables["n_params"].values.reshape(-1)[:] = counts
    return xr.Dataset(variables, coords)


def _fitted(results: list[Result], metadata: Metadata) -> dict[str, Any]:
    """The variables of usable cells of one (G, q), each with a first axis over the cells."""
    runs = [result.usable for result in results if result.usable]
    _, shared_loadings, _, isotropic = np.array([constraints(r.cell.model) for r in results]).T
    pairs = zip(results, runs, strict=True)
    bic, aic = np.array([scores(metadata, result.cell, run) for result, run in pairs]).T
    objective = np.array([metadata.in_data_units(run.objective) for run in runs])
    params = np.stack([run.params for run in runs])
    ordered = canonical(params, len(metadata.classes), shared_loadings, metadata.spec)
    return {
        "loglik": [metadata.in_data_units(run.loglik) for run in runs],
        **({"objective": objective, "bic_penalty": 2 * objective - bic} if metadata.ridge else {}),
        "bic": bic,
        "aic": aic,
        "icl": bic + [2 * run.certainty for run in runs],
        "entropy": [max(run.entropy, 0.0) for run in runs],
        "n_iter": [run.n_iter for run in runs],
        "parent": [run.parent for run in runs],
        "origin": [run.origin for run in runs],
        "n_reached": [result.n_reached for result in results],
        "heywood": at_floor(params, isotropic, np.array(metadata.floors)),
        **metadata.spec.folded(named(ordered, metadata.units)),
    }


def _data_coords(data: Observations, shapes: Shapes) -> dict[str, Any]:
    values = {
        "X": np.array(data.columns[:-1]).reshape(data.p, len(data.weights)).T,
        "y": data.columns[-1].copy(),
        "weight": data.weights,
        "label": data.labels,
    }
    optional = {"exposure": data.exposure, "subject": data.subjects}
    values |= {name: array for name, array in optional.items() if array is not None}
    if shapes.maps:
        values["mapped_X"] = shapes.apply(values["X"], values["y"]).Z
    if data.categories:
        values["category_code"] = data.codes
    kinds = schema.DATA | schema.OPTIONAL_DATA
    return {name: _variable(kinds[name], array) for name, array in values.items()}


def build_cube(
    metadata: Metadata,
    options: Options,
    results: Mapping[Cell, Result],
    complete: bool,
    data: Observations | None,
) -> xr.Dataset:
    kinds = schema.variables_for(options.as_dict(), bool(metadata.categories))
    grid = options.models, options.G, options.q
    cube = blank_cube(*grid, metadata.names[:-1], kinds, metadata.categories, metadata.spec)
    arrays = {name: cube.variables[name].values for name in kinds}
    for (j, G), (k, q) in product(enumerate(options.G), enumerate(options.q)):
        usable = {}
        for i, model in enumerate(options.models):
            result = results.get(cell := Cell(model, G, q))
            if result is None and (reason := metadata.why_skipped(model, G, q)):
                result = Result(cell, "skipped", reason)
            if result is None:
                continue
            arrays["status"][i, j, k], arrays["reason"][i, j, k] = result.status, result.reason
            if result.usable:
                usable[i] = result
        if not usable:
            continue
        for name, values in _fitted(list(usable.values()), metadata).items():
            index: Any = list(usable), j, k, *map(slice, np.shape(values)[1:])
            arrays[name][index] = values
    cube.attrs = {
        "cwfa_format": schema.FORMAT_VERSION,
        "cwfa_version": __version__,
        "options": json.dumps(options.as_dict()),
        "data": json.dumps(metadata.described()),
        "complete": int(complete),
    }
    cube.attrs |= {"errors": metadata.errors} if metadata.errors else {}
    if metadata.auto:
        cube.attrs["auto"] = json.dumps(metadata.auto)
    if data is None:
        return cube
    return cube.assign_coords(_data_coords(data, Shapes(metadata.shapes, drawn=True)))
