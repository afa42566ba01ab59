"""Cubes on disk or at a URL, as netCDF or Zarr that plain xarray can read."""

import contextlib
import os
import tempfile
from pathlib import Path, PurePosixPath
from typing import Any

import xarray as xr

from cwfa_dask.cube.integrity import list_files
from cwfa_dask.cube.lazy import open_cube, unchunked
from cwfa_dask.cube.schema import VARIABLES, check_cube
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.locations import files_under, local_path, resolve
from cwfa_dask.support.outputs import reaching, replacing
from cwfa_dask.support.transfers import download

_ZARR_MARKS = (".zgroup", "zarr.json")
_WORTH_COMPRESSING, _CHUNK_BYTES = 1 << 14, 1 << 21
# Every netCDF-4 reader has deflate. Shuffling bytes would only break up the runs of padding.
_DEFLATE: dict[str, Any] = {"zlib": True, "complevel": 1, "shuffle": False}


def _folder_contents(path: str | os.PathLike[str]) -> tuple[str, list[str] | None]:
    """The suffix of a path or URL, and the names in it if it is a folder."""
    if (local := local_path(path)) is not None:
        return Path(local).suffix, os.listdir(local) if os.path.isdir(local) else None
    system, remote = resolve(os.fspath(path))
    with reaching(os.fspath(path), "write"):
        return PurePosixPath(remote).suffix, files_under(system, remote) or None


def check_cube_path(path: str | os.PathLike[str]) -> bool:
    """Refuse a name that a cube cannot be saved under. True for Zarr, False for netCDF."""
    suffix, contents = _folder_contents(path)
    if suffix not in (".nc", ".zarr"):
        raise InputError(f"A cube's file name must end in .nc or .zarr, and {path} does not.")
    # An upload that was cut short has the files of some variables, and none at the top.
    ours = any(name in _ZARR_MARKS or name.endswith("/.zarray") for name in contents or ())
    if contents is not None and not (suffix == ".zarr" and (ours or not contents)):
        raise InputError(f"{path} is a folder that holds something else. Choose another name.")
    return suffix == ".zarr"


def _with_plain_text(cube: xr.Dataset) -> xr.Dataset:
    """Text as Python strings, and no encodings: a fixed width would cut longer strings short."""
    cube = cube.drop_encoding()
    for name, variable in cube.variables.items():
        if variable.dtype.kind in "OUST":
            text = variable.to_base_variable().astype(object).fillna("")
            assign = cube.assign_coords if name in cube.coords else cube.assign
            cube = assign({name: text})
    return cube


def _chunk(variable: xr.Variable) -> tuple[int, ...]:
    """Whole along the last dimensions, so that one cell's parameters lie together."""
    room, sizes = _CHUNK_BYTES // variable.dtype.itemsize, []
    for size in reversed(variable.shape):
        sizes.append(min(size, room))
        room //= sizes[-1]
    return tuple(reversed(sizes))


def save(cube: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a cube or a selection of one.

    Parameters
    ----------
    cube : xarray.Dataset
        From `search`, `load` or `combine`.
    path : str or path
        A path or an fsspec URL that ends in .nc or .zarr. What was there stays until the new cube
        is whole.
    """
    check_cube(cube)
    as_zarr, cube = check_cube_path(path), unchunked(cube)
    if "heywood" in cube and cube.heywood.dtype == object:  # as `where` leaves it
        cube = cube.assign(heywood=cube.heywood.astype(float))
    cube = _with_plain_text(cube)
    chunks = {
        name: _chunk(variable)
        for name, variable in cube.data_vars.variables.items()
        if variable.dtype.kind in "fiu" and variable.nbytes > _WORTH_COMPRESSING
    }
    with replacing(path) as partial:
        if as_zarr:  # which compresses by default
            # xarray's `where` fails on text of no fixed width, as `open_zarr` would give it.
            text = {name: v.astype(str) for name, v in cube.data_vars.items() if v.dtype == object}
            cube = cube.assign({name: values.variable for name, values in text.items()})
            encoding = {name: {"chunks": chunk} for name, chunk in chunks.items()}
            cube.to_zarr(partial, zarr_format=2, encoding=encoding, consolidated=True)
            list_files(partial)
        else:
            encoding = {name: _DEFLATE | {"chunksizes": chunk} for name, chunk in chunks.items()}
            cube.to_netcdf(partial, engine="h5netcdf", encoding=encoding)


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a saved cube.

    Of a large one, parameters and rows are read only when they are used. `.load()` reads them all.

    Parameters
    ----------
    path : str or path
        A path or an fsspec URL.

    Returns
    -------
    xarray.Dataset
        The cube.
    """
    if (local := local_path(path)) is not None:
        return _read(Path(local), path)
    system, remote = resolve(os.fspath(path))
    with tempfile.TemporaryDirectory() as folder:
        with reaching(os.fspath(path), "read"), contextlib.suppress(FileNotFoundError):
            download(system, remote, Path(folder, "copy"))
        return _read(Path(folder, "copy"), path)


def _read(source: Path, path: str | os.PathLike[str]) -> xr.Dataset:
    if not source.exists():
        raise InputError(f"There is no file {path}. Check the name.")
    try:
        cube = open_cube(source, str(path))
    except MemoryError:
        raise
    except Exception as error:  # each library has its own errors for a foreign file
        raise InputError(
            f"{path} is not a CWFA cube, or is damaged ({error}). Give a whole copy of a .nc or "
            ".zarr that save or `cwfa search -o` wrote."
        ) from error
    check_cube(cube, str(path))
    cube.attrs = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in cube.attrs.items()}
    others = [name for name in cube.data_vars if name not in VARIABLES]
    return _with_plain_text(cube[[*VARIABLES, *others]].assign_coords(cube.coords))
