"""Opening a saved cube so that, if it is large, its parameters and rows are read on demand.

Such a cube must behave as one in memory does. So it outlives the deletion or replacement of its
file, and can be copied and pickled.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint, H5NetCDFStore
from xarray.core import indexing

from cwfa_dask.cube.integrity import check_chunks, check_files, files_in
from cwfa_dask.cube.schema import CELL
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError

LARGE = 64 << 20  # bytes, once decompressed


class _OnDemand(BackendArray):
    def __init__(self, stored: xr.Variable, name: str, check: Callable[[], None] | None) -> None:
        self._stored, self._name, self._check = stored, name, check
        self.shape, self.dtype = stored.shape, stored.dtype

    def _read(self, key: tuple[Any, ...]) -> Array:
        try:
            if self._check is not None:
                self._check()
            return np.array(self._stored[key].values)
        except MemoryError:
            raise
        except Exception as error:  # each library has its own errors for damage
            raise InputError(
                f"{self._name} is damaged, or has been written over since it was opened ({error}). "
                "Load it again, or fetch it again from its store."
            ) from error

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def __deepcopy__(self, _: Any) -> Self:
        return self  # xarray copies it before any write

    def __reduce__(self) -> tuple[Any, ...]:
        whole = xr.Variable(self._stored.dims, self._read(()))
        return _OnDemand, (whole, self._name, None)


class _Backend(BackendEntrypoint):
    """Through `open_dataset`, which adds the caching and the copy on write."""

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> Any:
        return filename_or_obj


def _open_netcdf(path: Path) -> tuple[xr.Dataset, Callable[[], None], Callable[[], None]]:
    """The dataset, a check that the file is unchanged, and the way to close it."""
    import h5netcdf
    import h5py

    # xarray would close and reopen the file by its name, and might then find another.
    held = h5py.File(path, "r")
    file = h5netcdf.File(held, "r", decode_vlen_strings=True, phony_dims="access")

    def stamp() -> tuple[int, int]:
        found = os.fstat(held.id.get_vfd_handle())
        return found.st_size, found.st_mtime_ns

    def check() -> None:
        if stamp() != opened:
            raise OSError("it has changed")

    try:
        opened = None if os.name == "nt" else stamp()
        return xr.open_dataset(H5NetCDFStore(file), cache=False), check, held.close
    except BaseException:
        held.close()
        raise


def _open_zarr(path: Path) -> xr.Dataset:
    """A folder cannot be held open, so its files are kept in memory as they are, compressed."""
    from zarr.core.buffer import default_buffer_prototype
    from zarr.storage import MemoryStore

    if not any((path / mark).exists() for mark in (".zgroup", "zarr.json")):
        raise FileNotFoundError("it is no Zarr group")
    from_bytes = default_buffer_prototype().buffer.from_bytes
    files = {name: file.read_bytes() for name, file in files_in(path).items()}
    listed = check_files(files)
    store: Any = MemoryStore({name: from_bytes(files[name]) for name in files}, read_only=True)
    cube = xr.open_dataset(store, engine="zarr", consolidated=False, cache=False)
    if not listed:
        check_chunks(cube, store, files)
    return cube


def open_cube(path: Path, name: str) -> xr.Dataset:
    """`name` is what messages call it."""
    check, close = None, None
    if path.is_dir():
        stored = _open_zarr(path)
    else:
        stored, check, close = _open_netcdf(path)
    # Windows cannot replace or delete a file that is open.
    if stored.nbytes < LARGE or (close is not None and os.name == "nt"):
        try:
            return stored.compute()
        finally:
            if close is not None:
                close()
    cube = stored.copy()
    cube.set_close(None)
    for key, variable in cube.variables.items():
        if key in cube.xindexes:
            continue
        if variable.dtype.kind in "fiub" and not set(variable.dims) <= set(CELL):
            on_demand = _OnDemand(stored.variables[key], name, check)
            variable.data = indexing.LazilyIndexedArray(on_demand)
        else:
            variable.load()
    return xr.open_dataset(cast(Any, cube), engine=_Backend)


def in_memory(cell: xr.Dataset) -> xr.Dataset:
    """One cell with its own parameters, so that pickling it does not read those of all others."""
    for variable in cell.data_vars.variables.values():
        if variable.ndim:
            variable.data = variable.values
    return cell


def unchunked(cube: xr.Dataset, parameters: bool = True) -> xr.Dataset:
    """The cube with its Dask arrays computed, in one graph. Parameters may be left as they are."""
    chunked = {
        name: variable
        for name, variable in cube.variables.items()
        if variable.chunks is not None and (parameters or set(variable.dims) <= set(CELL))
    }
    if not chunked:
        return cube
    computed, cube = xr.Dataset(chunked).compute(), cube.copy()
    for name in chunked:
        cube.variables[name].data = computed.variables[name].data
    return cube
