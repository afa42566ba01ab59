"""Cluster-weighted factor analyzers on Numba, Dask and xarray.

Only the names in `__all__`, and `cube.cwfa`, are public. Each is imported on first use, which
keeps `cwfa --help` and plain searches from paying for what they do not need.
"""

import importlib
import logging
from typing import TYPE_CHECKING, Any

import wrapt

from cwfa_dask._version import __version__
from cwfa_dask.support.errors import DataWarning, InputError, SearchError

if TYPE_CHECKING:
    import cwfa_dask.plots as plots
    from cwfa_dask.api.bootstrap import bootstrap
    from cwfa_dask.api.estimator import CWFA
    from cwfa_dask.api.jobs import Job, submit
    from cwfa_dask.api.ratio_test import likelihood_ratio_test
    from cwfa_dask.api.search import search
    from cwfa_dask.cube.fit import Fit
    from cwfa_dask.cube.merging import combine
    from cwfa_dask.cube.saving import load, save
    from cwfa_dask.data.tables import read_table

__all__ = [
    "CWFA",
    "DataWarning",
    "Fit",
    "InputError",
    "Job",
    "SearchError",
    "__version__",
    "bootstrap",
    "combine",
    "likelihood_ratio_test",
    "load",
    "plots",
    "read_table",
    "save",
    "search",
    "submit",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())

_HOMES = {
    "CWFA": "api.estimator",
    "Fit": "cube.fit",
    "Job": "api.jobs",
    "bootstrap": "api.bootstrap",
    "combine": "cube.merging",
    "likelihood_ratio_test": "api.ratio_test",
    "load": "cube.saving",
    "read_table": "data.tables",
    "save": "cube.saving",
    "search": "api.search",
    "submit": "api.jobs",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module(f"{__name__}.plots")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


def _accessor(cube: Any) -> Any:
    """Queries on a results cube: `best`, `consensus`, `fit` and `ranking`."""
    from cwfa_dask.cube.queries import Queries

    return Queries(cube)


# `cube.cwfa` works whether xarray is imported before this package or after it.
wrapt.register_post_import_hook(
    lambda xarray: xarray.register_dataset_accessor("cwfa")(_accessor), "xarray"
)
