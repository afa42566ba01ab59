"""Cubes of the same data as one."""

import json

import xarray as xr

from cwfa_dask.cube import schema
from cwfa_dask.cube.build import blank_cube
from cwfa_dask.cube.failures import failures_of, with_failures
from cwfa_dask.cube.lazy import unchunked
from cwfa_dask.cube.queries import cell_table
from cwfa_dask.cube.schema import CELL, USABLE, check_cube, data_of, options_of
from cwfa_dask.model.hierarchy import MODELS
from cwfa_dask.support.errors import InputError


def _basis(cube: xr.Dataset) -> dict[str, object]:
    """What must be equal for two cubes' likelihoods to be comparable."""
    about, options = data_of(cube), options_of(cube)
    digests = ("X", "y", "sample_weight", "labels", "exposure", "subject")
    settings = ("standardize", "keep_spurious", "ridge", "tails", "family", "shapes", "weight_type")
    return {
        **{name: about["digests"].get(name) for name in digests},
        "the columns' roles or the extra zeros": about.get("additions", {}),
        **{name: about[name] for name in ("covariates", "response", "classes")},
        **{name: options[name] for name in settings},
    }


def combine(*cubes: xr.Dataset) -> xr.Dataset:
    """One cube over all the cubes' cells, with the better fit where they overlap.

    Parameters
    ----------
    *cubes : xarray.Dataset
        Searches of the same data under the same model.

    Returns
    -------
    xarray.Dataset
        Cells that none of the cubes holds are `pending`.
    """
    if len(cubes) == 1 and isinstance(cubes[0], list | tuple):
        cubes = tuple(cubes[0])
    if not cubes:
        raise InputError("combine needs at least one cube.")
    for cube in cubes:
        check_cube(cube)
        first = _basis(cubes[0])
        if differing := [name for name, value in _basis(cube).items() if value != first[name]]:
            raise InputError(
                f"These cubes differ in {', '.join(differing)}, so their fits cannot be compared. "
                "Combine only searches of the same data."
            )
    cubes = tuple(map(unchunked, cubes))
    tables = [cell_table(cube) for cube in cubes]
    models, G, q = ({value for table in tables for value in table[name].tolist()} for name in CELL)
    if not models:
        raise InputError("These selections hold no cells.")
    grid = [name for name in MODELS if name in models], sorted(G), sorted(q)
    about, kinds = data_of(cubes[0]), min(map(schema.variables_of, cubes), key=len)
    spec = schema.specification_of(cubes[0])
    merged = blank_cube(*grid, about["covariates"], kinds, about["categories"], spec)
    inner_axes = {dim: merged[dim].values for dim in merged.dims if dim not in (*CELL, "category")}
    merit = "objective" if "objective" in kinds else "loglik"
    arrays = {name: merged[name].values for name in kinds}
    for cube, table in zip(cubes, tables, strict=True):
        inner = cube[list(kinds)].drop_vars("X", errors="ignore").reindex(inner_axes)
        sources = {
            name: inner[name]
            .transpose(*cube.status.dims, *v.dims[3:])
            .values.reshape(len(table), *arrays[name].shape[3:])
            for name, v in kinds.items()
        }
        for row in table[table.status != "masked"].itertuples():
            index = grid[0].index(row.model), grid[1].index(row.G), grid[2].index(row.q)
            better = row.status in USABLE and not sources[merit][row.Index] <= arrays[merit][index]
            if better or arrays["status"][index] == "pending":
                for name, array in arrays.items():
                    array[index] = sources[name][row.Index]
    options = options_of(cubes[0]) | dict(zip(("models", "G", "q"), grid, strict=True))
    complete = int(all(cube.attrs.get("complete", 1) for cube in cubes))
    stamps = {"cwfa_format": schema.FORMAT_VERSION, "options": json.dumps(options)}
    merged.attrs = cubes[0].attrs | stamps | {"complete": complete}
    merged = with_failures(merged, {c: f for cube in cubes for c, f in failures_of(cube).items()})
    with_data = max(cubes, key=lambda cube: cube.sizes.get("obs", 0))
    names = [name for name in schema.DATA | schema.OPTIONAL_DATA if name in with_data.coords]
    return merged.assign_coords({name: with_data[name].variable for name in names})
