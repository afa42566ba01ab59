"""The attribute `failures`, which a cube has only if tasks of its search failed."""

import json
from collections.abc import Mapping

import xarray as xr

from cwfa_dask.fitting.results import Cell
from cwfa_dask.support.credentials import without_credentials

_TRACEBACKS = 20  # are kept; further cells keep only their reason


def with_failures(cube: xr.Dataset, failures: Mapping[Cell, str]) -> xr.Dataset:
    entries = []
    for number, (cell, failure) in enumerate(failures.items()):
        reason, _, traceback = without_credentials(failure).partition("\n")
        kept = traceback if number < _TRACEBACKS else ""
        entries.append(cell._asdict() | {"reason": reason, "traceback": kept})
    return cube.assign_attrs(failures=json.dumps(entries)) if entries else cube


def failures_of(cube: xr.Dataset) -> dict[Cell, str]:
    return {
        Cell(entry["model"], entry["G"], entry["q"]): "{reason}\n{traceback}".format(**entry)
        for entry in json.loads(cube.attrs.get("failures", "[]"))
    }
