"""Noticing that a part of a cube is lost.

Zarr leaves out a chunk that holds only the fill value, and so reads a lost chunk as NaN or zero.
Hence `save` lists the files that it wrote. A folder without that list, from an earlier release or
from xarray, is refused if it lacks a chunk in which a cube must have values.
"""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import xarray as xr

from cwfa_dask.cube.schema import DATA, OPTIONAL_DATA, PARAMETERS, USABLE, data_of, options_of
from cwfa_dask.cube.source import Source
from cwfa_dask.model.families import FAMILIES
from cwfa_dask.support.errors import InputError

# The list is in Zarr's summary of the folder, so that it goes when another program changes that.
_SUMMARY, _LIST = ".zmetadata", "cwfa_files"
_SCORES = ("loglik", "objective", "bic_penalty", "n_params", "bic", "aic", "icl", "entropy")
_COUNTED = ("component", "factor", "obs")  # dimensions whose coordinates start at zero
_ALWAYS_FITTED = (*_SCORES, "proportion", "intercept", "slope", "level_slope")


def files_in(folder: Path) -> dict[str, Path]:
    return {f.relative_to(folder).as_posix(): f for f in sorted(folder.rglob("*")) if f.is_file()}


def list_files(folder: Path) -> None:
    summary = json.loads((folder / _SUMMARY).read_bytes())
    (folder / _SUMMARY).write_text(json.dumps(summary | {_LIST: list(files_in(folder))}))


def _in_use(cube: xr.Dataset, name: str) -> xr.Variable:
    """Where a score or a parameter cannot be NaN."""
    options, status = options_of(cube), cube.variables["status"]
    wanted = [*_ALWAYS_FITTED, "dispersion", "zero_probability"]
    wanted += ["sigma2", "df_y"] * FAMILIES[options["family"]].linear
    if options.get("cluster_on") is None:
        wanted += ["mu", "psi", "loadings", "level_probability", "df_x"]
    required = xr.Variable(status.dims, np.isin(status.values, USABLE) & (name in wanted))
    for dim, count in (("component", "G"), ("factor", "q")):
        if dim in cube.variables[name].dims:
            required = required & (_plain(cube, dim) < _plain(cube, count))
    return required


def _plain(cube: xr.Dataset, name: str) -> xr.Variable:
    return cube.variables[name].to_base_variable()


def _required(cube: xr.Dataset, name: str) -> xr.Variable:
    """Where a variable cannot have the fill value, along some of its dimensions."""
    if name == "status":
        return _plain(cube, "loglik").notnull()
    if name in cube.data_vars:
        return _in_use(cube, name)
    if name in DATA | OPTIONAL_DATA:
        return xr.Variable((), _rows_have_changed(cube, name))
    from_zero = 0 in options_of(cube)["q"] if name == "q" else name in _COUNTED
    return xr.Variable((), name in cube.dims and (cube.sizes[name] > 1 or not from_zero))


def _rows_have_changed(cube: xr.Dataset, name: str) -> bool:
    """Rows can be zero or missing in a whole chunk. The digests tell, unless some were selected."""
    about = data_of(cube)
    all_columns = cube.sizes.get("covariate") == len(about["covariates"])
    if not (all_columns and np.isclose(cube.weight.values.sum(), about["n"])):
        return name in ("X", "y", "weight")
    part = {"category_code": "X", "weight": "sample_weight", "label": "labels"}.get(name, name)
    return bool(Source(cube).training().digests()[part] != about["digests"][part])


def _lost_chunks(cube: xr.Dataset, store: Any, files: Mapping[str, bytes]) -> Iterator[str]:
    import zarr

    for name, array in zarr.open_group(store, mode="r", use_consolidated=False).arrays():
        sizes, dims = array.shards or array.chunks, cube.variables[name].dims
        for index in np.ndindex(*(-(-n // k) for n, k in zip(array.shape, sizes, strict=True))):
            if (file := f"{name}/{array.metadata.encode_chunk_key(index)}") not in files:
                spans = (slice(i * k, i * k + k) for i, k in zip(index, sizes, strict=True))
                box = dict(zip(dims, spans, strict=False))
                if _required(cube, name).isel(box, missing_dims="ignore").values.any():
                    yield file


def check_files(files: Mapping[str, bytes]) -> bool:
    """Raise if a Zarr folder's listed file is lost or cut short. True if chunks are listed too."""
    summary = json.loads(files.get(_SUMMARY, b"{}"))
    described = summary.get("metadata", {})
    for name in [*described, *summary.get(_LIST, ())]:
        if name not in files:
            raise OSError(f"it lacks the file {name}")
    for name, content in files.items():
        path = PurePosixPath(name)
        codec = described.get(f"{path.parent}/.zarray", {}).get("compressor") or {}
        # Blosc trusts the length in a chunk's header, and would read past the end of a short one.
        is_blosc = codec.get("id") == "blosc" and path.name.replace(".", "").isdecimal()
        if is_blosc and len(content) < max(16, int.from_bytes(content[12:16], "little")):
            raise OSError(f"its file {name} is cut short")
    return _LIST in summary


def check_chunks(cube: xr.Dataset, store: Any, files: Mapping[str, bytes]) -> None:
    if "cwfa_format" in cube.attrs and (lost := next(_lost_chunks(cube, store, files), None)):
        raise OSError(f"it lacks the file {lost}")


def check_parameters(cell: xr.Dataset) -> None:
    """For a usable cell of a cube that `load` may never have checked."""
    for name in PARAMETERS:
        if (_in_use(cell, name) & cell.variables[name].isnull()).values.any():
            raise InputError(
                f"This fit lacks values of {name}, so the cube is damaged or its parameters are "
                "masked. Open it with cwfa.load, or fetch it again from its store."
            )
