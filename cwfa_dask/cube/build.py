"""From a plan's results to the cube."""

import json
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from cwfa_dask._version import __version__
from cwfa_dask.cube.parameters import canonical, named
from cwfa_dask.cube.schema import DATA, FORMAT_VERSION, VARIABLES
from cwfa_dask.family import constraints, n_params, score
from cwfa_dask.fitting.problem import Outline
from cwfa_dask.fitting.results import Cell, Result
from cwfa_dask.graph.plan import Plan
from cwfa_dask.inputs.observations import Observations
from cwfa_dask.inputs.options import Options
from cwfa_dask.layout import PSI


def blank_cube(models: Any, G: Any, q: Any, covariates: list[str]) -> xr.Dataset:
    """Every cell pending. Filling this in place keeps integers and flags from becoming floats."""
    coords = {
        "model": np.array(models, object),
        "G": np.array(G),
        "q": np.array(q),
        "component": np.arange(max(G)),
        "covariate": np.array(covariates, object),
        "factor": np.arange(max(q)),
    }
    variables = {
        name: (
            v.dims,
            np.full([len(coords[dim]) for dim in v.dims], v.fill, v.dtype),
            {"long_name": v.meaning},
        )
        for name, v in VARIABLES.items()
    }
    counts = [n_params(*cell, len(covariates)) for cell in product(models, G, q)]
    variables["n_params"][1].reshape(-1)[:] = counts
    return xr.Dataset(variables, coords)


def _values(result: Result, outline: Outline) -> dict[str, Any]:
    values: dict[str, Any] = {"status": result.status, "reason": result.reason}
    if (run := result.usable) is None:
        return values
    p, model = outline.p, constraints(result.cell.model)
    loglik, count = outline.in_data_units(run.loglik), n_params(*result.cell, p)
    bic = score("bic", loglik, count, outline.n)
    floors = np.array(outline.floors[p] if model.isotropic else outline.floors[:p])
    return values | {
        "loglik": loglik,
        "bic": bic,
        "aic": score("aic", loglik, count, outline.n),
        "icl": bic + 2 * run.certainty,
        "entropy": max(run.entropy, 0.0),
        "n_iter": run.n_iter,
        "parent": run.parent,
        "origin": run.origin,
        "n_reached": result.n_reached,
        "heywood": (run.params[:, PSI, :p] < 2 * floors).any(),
        **named(canonical(run.params, len(outline.classes), model.shared_loadings, p), outline),
    }


def _data_coords(data: Observations) -> dict[str, Any]:
    values = {
        "X": np.stack(data.columns[:-1]).T,
        "y": data.columns[-1].copy(),
        "weight": data.weights,
        "label": data.labels,
    }
    return {name: (v.dims, values[name], {"long_name": v.meaning}) for name, v in DATA.items()}


def build_cube(
    outline: Outline, options: Options, plan: Plan, data: Observations | None
) -> xr.Dataset:
    cube = blank_cube(options.models, options.G, options.q, outline.names[:-1])
    arrays = {name: cube[name].values for name in VARIABLES}
    cells = map(Cell._make, product(options.models, options.G, options.q))
    for index, cell in zip(np.ndindex(arrays["status"].shape), cells, strict=True):
        reason = outline.why_skipped(*cell)
        result = Result(cell, "skipped", reason) if reason else plan.latest.get(cell)
        for name, value in ({} if result is None else _values(result, outline)).items():
            arrays[name][(*index, *map(slice, getattr(value, "shape", ())))] = value
    description = {
        "response": outline.names[-1],
        "covariates": outline.names[:-1],
        "n": outline.n,
        "n_labelled": sum(outline.labelled),
        "classes": outline.classes,
        "digests": outline.digests,
    }
    cube.attrs = {
        "cwfa_format": FORMAT_VERSION,
        "cwfa_version": __version__,
        "options": json.dumps(options.as_dict()),
        "data": json.dumps(description),
        "complete": int(plan.finished),
    }
    return cube if data is None else cube.assign_coords(_data_coords(data))
