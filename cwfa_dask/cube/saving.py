"""Cubes on disk, as netCDF or Zarr that plain xarray can read."""

import os
from pathlib import Path

import xarray as xr

from cwfa_dask.cube.schema import VARIABLES, check_cube
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.outputs import replacing


def _is_zarr(path: Path) -> bool:
    return (path / ".zgroup").exists() or (path / "zarr.json").exists()


def check_cube_path(path: str | os.PathLike[str]) -> Path:
    target = Path(path).expanduser()
    if target.suffix not in (".nc", ".zarr"):
        raise InputError(f"A cube's file name must end in .nc or .zarr, and {path} does not.")
    if target.is_dir() and not (
        target.suffix == ".zarr" and (_is_zarr(target) or not any(target.iterdir()))
    ):
        raise InputError(f"{path} is a folder that holds something else. Choose another name.")
    return target


def _with_plain_text(cube: xr.Dataset) -> xr.Dataset:
    """Text as Python strings, and no encodings: a fixed width would cut longer strings short."""
    cube = cube.drop_encoding()
    for name, variable in cube.variables.items():
        if variable.dtype.kind in "OUST":
            text = variable.to_base_variable().astype(object).fillna("")
            cube = (
                cube.assign_coords({name: text})
                if name in cube.coords
                else cube.assign({name: text})
            )
    return cube


def save(cube: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a cube or a selection of one. What was at `path` stays until the new one is whole."""
    check_cube(cube)
    target = check_cube_path(path)
    if "heywood" in cube and cube.heywood.dtype == object:  # as `where` leaves it
        cube = cube.assign(heywood=cube.heywood.astype(float))
    with replacing(target) as partial:
        if target.suffix == ".zarr":
            _with_plain_text(cube).to_zarr(partial, zarr_format=2)
        else:
            _with_plain_text(cube).to_netcdf(partial, engine="h5netcdf")


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a saved cube into memory."""
    source = Path(path).expanduser()
    if not source.exists():
        raise InputError(f"There is no file {path}. Check the name.")
    try:
        if source.is_dir():
            cube = xr.load_dataset(source, engine="zarr", consolidated=False)
        else:
            cube = xr.load_dataset(source, engine="h5netcdf", phony_dims="access")
    except Exception as error:  # each library has its own errors for a foreign file
        raise InputError(
            f"{path} is not a CWFA cube, or is damaged ({error}). Give a .nc or .zarr that save or "
            "`cwfa search -o` wrote."
        ) from error
    check_cube(cube, str(path))
    cube.attrs = {
        name: getattr(value, "tolist", lambda v=value: v)() for name, value in cube.attrs.items()
    }
    return _with_plain_text(
        cube[
            [*VARIABLES, *(name for name in cube.data_vars if name not in VARIABLES)]
        ].assign_coords(cube.coords)
    )
