"""The one table of the cube's variables, which drives construction, validation and the docs."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cwfa_dask.data.inputs import unused_name
from cwfa_dask.model.families import FAMILIES
from cwfa_dask.model.options import with_legacy
from cwfa_dask.model.specification import Specification
from cwfa_dask.support.errors import InputError

FORMAT_VERSION = 3

CELL = ("model", "G", "q")
_COMPONENT = (*CELL, "component")
_COVARIATE = (*_COMPONENT, "covariate")
_LEVEL = (*_COMPONENT, "level")
USABLE = ("converged", "max_iter")


class Variable(NamedTuple):
    dims: tuple[str, ...]
    fill: Any  # also gives the type
    meaning: str

    @property
    def dtype(self) -> Any:
        return object if isinstance(self.fill, str) else type(self.fill)


VARIABLES = {
    "status": Variable(
        CELL, "pending", "converged or max_iter (usable); degenerate, skipped, error or pending"
    ),
    "reason": Variable(CELL, "not fitted yet", "why the cell is unusable; empty if it is usable"),
    "loglik": Variable(CELL, np.nan, "log-likelihood"),
    "n_params": Variable(CELL, 0, "number of free parameters"),
    "bic": Variable(
        CELL,
        np.nan,
        "2 loglik - n_params ln n, or with the ridge 2 objective - bic_penalty; larger is better",
    ),
    "aic": Variable(
        CELL, np.nan, "2 loglik - 2 n_params, or its like with the ridge; larger is better"
    ),
    "icl": Variable(CELL, np.nan, "bic + 2 sum of ln max membership; larger is better"),
    "entropy": Variable(CELL, np.nan, "minus the sum of z ln z over rows and components"),
    "n_iter": Variable(CELL, 0, "iterations of the winning run"),
    "parent": Variable(CELL, "", "the parent model that the winning run started from, or empty"),
    "origin": Variable(CELL, "", "the start of the winning run, in words"),
    "n_reached": Variable(CELL, 0, "starts that led to the winning likelihood"),
    "heywood": Variable(CELL, False, "whether some psi is held at its floor"),
    "proportion": Variable(_COMPONENT, np.nan, "mixing proportion"),
    "intercept": Variable(_COMPONENT, np.nan, "intercept of the regression"),
    "sigma2": Variable(_COMPONENT, np.nan, "residual variance of the regression; NaN for a GLM"),
    "mu": Variable(_COVARIATE, np.nan, "mean of the covariate"),
    "slope": Variable(_COVARIATE, np.nan, "slope of the regression"),
    "psi": Variable(_COVARIATE, np.nan, "noise variance of the covariate"),
    "loadings": Variable((*_COVARIATE, "factor"), np.nan, "factor loading"),
}
PARAMETERS = tuple(name for name, variable in VARIABLES.items() if variable.dims != CELL)

# Each is present only where its option is on: see `variables_for`.
OPTIONAL = {
    "objective": Variable(CELL, np.nan, "the penalised log-likelihood that runs compete on"),
    "bic_penalty": Variable(CELL, np.nan, "2 objective - bic: what the ridge's BIC subtracts"),
    "dispersion": Variable(
        _COMPONENT, np.nan, "alpha of overdispersed counts, or 1/shape of amounts"
    ),
    "zero_probability": Variable(_COMPONENT, np.nan, "probability of an extra zero"),
    "df_x": Variable(_COMPONENT, np.nan, "degrees of freedom of the covariates"),
    "df_y": Variable(_COMPONENT, np.nan, "degrees of freedom of the response; NaN for a GLM"),
    "level_probability": Variable(_LEVEL, np.nan, "probability of the level"),
    "level_slope": Variable(_LEVEL, np.nan, "slope of the level; 0 for a column's first"),
}

# Coordinates, not data variables: `where` would copy those into every cell.
DATA = {
    "X": Variable(("obs", "covariate"), np.nan, "the covariates"),
    "y": Variable(("obs",), np.nan, "the response"),
    "weight": Variable(("obs",), np.nan, "sample weight; zero in a dropped row"),
    "label": Variable(("obs",), -1, "the component of the row's known class, or -1"),
}
OPTIONAL_DATA = {
    "mapped_X": Variable(("obs", "covariate"), np.nan, "the covariates after their maps"),
    "exposure": Variable(("obs",), np.nan, "the exposure"),
    "subject": Variable(("obs",), -1, "the number of the row's subject, in sorted order"),
    "category_code": Variable(
        ("obs", "category"), -1, "the position of the row's level among its column's, or -1"
    ),
}


def variables_for(options: Mapping[str, Any], has_categories: bool) -> dict[str, Variable]:
    """The variables of a search with these options."""
    heavy = options["tails"] == "t"
    present = {
        "objective": bool(options["ridge"]),
        "bic_penalty": bool(options["ridge"]),
        "dispersion": FAMILIES[options["family"]].dispersion == "dispersion",
        "zero_probability": options["zero_inflated"],
        "df_x": heavy,
        "df_y": heavy,
        "level_probability": has_categories,
        "level_slope": has_categories,
    }
    return VARIABLES | {name: variable for name, variable in OPTIONAL.items() if present[name]}


def variables_of(cube: xr.Dataset) -> dict[str, Variable]:
    """The variables that this cube's search made."""
    kinds = variables_for(options_of(cube), bool(data_of(cube)["categories"]))
    if "bic_penalty" not in cube:  # which format 3 added
        kinds.pop("bic_penalty", None)
    return kinds


def check_cube(cube: Any, what: str = "This dataset", variables: Any = VARIABLES) -> None:
    if not isinstance(cube, xr.Dataset):
        raise InputError(f"Expected a cube from search or load, not a {type(cube).__name__}.")
    version = cube.attrs.get("cwfa_format")
    if not isinstance(version, int | np.integer) or not {"options", "data"} <= set(cube.attrs):
        raise InputError(
            f"{what} is not a CWFA cube, or has lost its attributes. Use one from search."
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{what} has cube format {version}, and this version of cwfa-dask reads up to "
            f"{FORMAT_VERSION}. Upgrade cwfa-dask."
        )
    if absent := [name for name in (*CELL, *variables) if name not in cube.variables]:
        raise InputError(
            f"{what} lacks {', '.join(absent)}. Keep all of a cube's variables, and select single "
            "values without drop=True."
        )


def options_of(cube: xr.Dataset) -> dict[str, Any]:
    return with_legacy(json.loads(cube.attrs["options"]))


def data_of(cube: xr.Dataset) -> dict[str, Any]:
    """The names of the response and covariates, n, classes, categories, outcomes and digests."""
    about: dict[str, Any] = {"categories": [], "outcomes": [], "named": False, "extremes": []}
    about |= json.loads(cube.attrs["data"])
    # The first release let the response repeat a covariate's name.
    return about | {"response": unused_name(about["response"], about["covariates"])}


def specification_of(cube: xr.Dataset) -> Specification:
    """What each group of the cube's fits is made of."""
    options, about = options_of(cube), data_of(cube)
    levels = tuple(len(category["levels"]) for category in about["categories"])
    p, heavy, ridge = len(about["covariates"]), options["tails"] == "t", bool(options["ridge"])
    shared_tails = about.get("shared_tails", False)
    spec = Specification(p, levels, options["family"], heavy, ridge, shared_tails)
    return spec.with_additions(about.get("additions", {}))


def sample_size(about: Mapping[str, Any]) -> float:
    """The n of the criteria: the subjects, or else the rows."""
    return float(about.get("n_subjects") or about["n"])
