"""One cell's parameters as plain arrays, and their way out of a cube."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from cwfa_dask.cube.schema import data_of, options_of
from cwfa_dask.model.families import FAMILIES, Family
from cwfa_dask.model.parts.covariates import Group
from cwfa_dask.model.specification import Specification
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError


class Mixture(NamedTuple):
    """G components over p numeric covariates with q factors, and L levels of categories."""

    proportion: Array  # (G,)
    intercept: Array  # (G,)
    sigma2: Array  # (G,); NaN for a GLM
    mu: Array  # (G, p)
    slope: Array  # (G, p)
    psi: Array  # (G, p)
    loadings: Array  # (G, p, q)
    df_x: Array  # (G,); infinite for normal tails
    df_y: Array  # (G,); likewise, and NaN for a GLM
    level_probability: Array  # (G, L)
    level_slope: Array  # (G, L)
    family: str
    levels: tuple[int, ...]  # how many each category has

    @property
    def G(self) -> int:
        return len(self.proportion)

    @property
    def specification(self) -> Specification:
        return Specification(self.mu.shape[1], self.levels, self.family)

    @property
    def response(self) -> Family:
        return FAMILIES[self.family]

    @property
    def n_slopes(self) -> int:
        """In each group: the baselines have none."""
        return self.specification.slopes

    @property
    def spans(self) -> list[slice]:
        return self.specification.categories.spans

    def group(self, g: int) -> Group:
        """The factor model of one group."""
        return Group(self.mu[g], self.psi[g], self.loadings[g], self.df_x[g])

    @property
    def variances(self) -> Array:
        """The diagonal of ΛΛ' + Ψ, (G, p)."""
        return self.psi + (self.loadings**2).sum(2)

    @property
    def spreads(self) -> Array:
        """Each covariate's standard deviation within groups, or with t tails its scale."""
        return np.sqrt(self.proportion @ self.variances)


ARRAYS = Mixture._fields[:-2]
_INNER = ("component", "covariate", "factor", "level")


def _places(cube: xr.Dataset, dim: str, wanted: Sequence[object] | None, count: int) -> Array:
    """The positions of these keys along a dimension; of all its entries if `wanted` is None."""
    index = cube.indexes.get(dim, pd.Index([]))
    places = np.arange(len(index)) if wanted is None else index.get_indexer(wanted)
    if len(places) != count or (places < 0).any():
        raise InputError(
            "A fit needs all of its components, covariates and factors. Select by model, G "
            "and q only."
        )
    return places


def read_parameters(cube: xr.Dataset, cells: pd.DataFrame) -> Iterator[Mixture]:
    """The parameters of each of these rows of the cube's `cell_table`."""
    about, family = data_of(cube), options_of(cube)["family"]
    levels = tuple(len(category["levels"]) for category in about.get("categories", ()))
    linear = FAMILIES[family].linear
    status, names = cube.variables["status"], about["covariates"]
    fixed = {
        "covariate": _places(cube, "covariate", names, len(names)),
        "level": _places(cube, "level", None, sum(levels)),
    }
    stored = {}
    for name in set(ARRAYS) & set(cube.variables):
        dims = [dim for dim in _INNER if dim in cube.variables[name].dims]
        stored[name] = dims, cube.variables[name].transpose(*status.dims, *dims).values
    for position, G, q in zip(cells.index, map(int, cells.G), map(int, cells.q), strict=True):
        places = fixed | {
            "component": _places(cube, "component", range(G), G),
            "factor": _places(cube, "factor", range(q), q),
        }
        arrays = {
            "df_x": np.full(G, np.inf),
            "df_y": np.full(G, np.inf if linear else np.nan),
            "level_probability": np.zeros((G, 0)),
            "level_slope": np.zeros((G, 0)),
        }
        index = np.unravel_index(position, status.shape)
        for name, (dims, values) in stored.items():
            arrays[name] = values[index][np.ix_(*(places[dim] for dim in dims))]
        for name in ("df_x", "df_y") if linear else ("df_x",):
            arrays[name] = np.where(np.isnan(arrays[name]), np.inf, arrays[name])  # no t part
        yield Mixture(**arrays, family=family, levels=levels)
