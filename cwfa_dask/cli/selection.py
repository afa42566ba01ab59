"""The cells of a saved cube that a command is to use."""

from typing import Any

import cwfa_dask
from cwfa_dask.support.errors import InputError


def selected(path: str, given: dict[str, Any]) -> Any:
    """The cube, narrowed by the selection flags, which are taken out of `given`."""
    cube = cwfa_dask.load(path)
    for dim, flag in (("model", "models"), ("G", "G"), ("q", "q")):
        if (wanted := given.pop(flag)) is not None:
            present = cube[dim].values.reshape(-1).tolist()
            if not (kept := [value for value in present if value in wanted]):
                raise InputError(f"The cube has no {dim} among {wanted}. It has {present}.")
            cube = cube.sel({dim: kept}) if dim in cube.dims else cube
    return cube


def wanted_consensus(cube: Any, asked: bool) -> Any:
    """The consensus, if it was asked for or the cube was searched with `auto`; else None."""
    return cube.cwfa.consensus() if asked or "auto" in cube.attrs else None
