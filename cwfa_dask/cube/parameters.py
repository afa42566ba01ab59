"""One cell's parameters as plain arrays, and their way out of a cube."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from cwfa_dask.cube.schema import data_of, specification_of
from cwfa_dask.model.families import FAMILIES, Family
from cwfa_dask.model.parts.covariates import Group
from cwfa_dask.model.shapes import Shapes
from cwfa_dask.model.specification import Specification
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError


class Mixture(NamedTuple):
    """G components over p numeric covariates with q factors, and L levels of categories."""

    proportion: Array  # (G,)
    intercept: Array  # (G,)
    dispersion: Array  # (G,): σ², or what the family has in its place; NaN if it has nothing
    mu: Array  # (G, p); like psi, loadings and level_probability, NaN outside `cluster_on`
    slope: Array  # (G, p)
    psi: Array  # (G, p)
    loadings: Array  # (G, p, q)
    df_x: Array  # (G,); infinite for normal tails
    df_y: Array  # (G,); likewise, and NaN for a GLM
    level_probability: Array  # (G, L)
    level_slope: Array  # (G, L)
    zero_probability: Array  # (G,)
    specification: Specification
    ranges: Array | None = None  # (p + 1, 2): see `preparation.ranges_of`
    shapes: Shapes = Shapes()  # mu, psi and loadings are of the covariates after these maps

    @property
    def G(self) -> int:
        return len(self.proportion)

    @property
    def family(self) -> str:
        return self.specification.family

    @property
    def levels(self) -> tuple[int, ...]:
        return self.specification.levels

    @property
    def response(self) -> Family:
        return FAMILIES[self.family]

    @property
    def sigma2(self) -> Array:
        return self.dispersion if self.response.linear else np.full(self.G, np.nan)

    @property
    def described(self) -> Array | slice:
        """Selects the numeric covariates of the factor model."""
        own = self.specification.clustered[: self.specification.p]
        return slice(None) if own.all() else np.flatnonzero(own)

    @property
    def n_slopes(self) -> int:
        """In each group, shared or not: the baselines have none."""
        return int(self.has_slope.sum())

    @property
    def has_slope(self) -> Array:
        """Flags of the numeric covariates and the levels."""
        flags = self.specification.by_regressor(self.specification.regressed)
        flags[[self.specification.p + span.start for span in self.spans]] = False
        return flags

    @property
    def spans(self) -> list[slice]:
        return self.specification.categories.spans

    def group(self, g: int) -> Group:
        """The factor model of one group."""
        own = self.described
        return Group(self.mu[g, own], self.psi[g, own], self.loadings[g, own], self.df_x[g])

    @property
    def with_draws(self) -> "Mixture":
        """As it was fitted: tied values have drawn scores, and not expected ones."""
        return self._replace(shapes=Shapes(self.shapes.stored, drawn=True))

    @property
    def means(self) -> Array:
        """Of the covariates in the data's own units, (G, p)."""
        if not self.shapes.maps:
            return self.mu
        nodes = special.ndtri(np.arange(0.5, 500)[:, None, None] / 500)
        return np.asarray(self.shapes.inverse(self.mu + nodes * np.sqrt(self.variances)).mean(0))

    @property
    def variances(self) -> Array:
        """The diagonal of ΛΛ' + Ψ, (G, p)."""
        return self.psi + (self.loadings**2).sum(2)

    @property
    def spreads(self) -> Array:
        """Each covariate's standard deviation within groups, or with t tails its scale."""
        return np.sqrt(self.proportion @ self.variances)


ARRAYS = Mixture._fields[:-3]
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


def _ranges(cube: xr.Dataset, about: dict[str, Any]) -> Array | None:
    """A cube of format 1 or 2 does not state them, but may hold its rows."""
    if "ranges" in about:
        return np.array(about["ranges"])
    if "y" not in cube.coords or cube.sizes.get("obs", 0) < 2:
        return None
    X = cube["X"].sel(covariate=about["covariates"]).transpose("obs", ...).values
    values = np.column_stack([X, cube["y"].values])[cube["weight"].values > 0]
    return np.column_stack([end.reduce(values, initial=np.nan) for end in (np.fmin, np.fmax)])


def read_parameters(cube: xr.Dataset, cells: pd.DataFrame) -> Iterator[Mixture]:
    """The parameters of each of these rows of the cube's `cell_table`."""
    about, specification = data_of(cube), specification_of(cube)
    levels, family = specification.levels, specification.response.family
    status, names = cube.variables["status"], about["covariates"]
    fixed = {
        "covariate": _places(cube, "covariate", names, len(names)),
        "level": _places(cube, "level", None, sum(levels)),
    }
    stored, ranges, shapes = {}, _ranges(cube, about), Shapes(about.get("shapes"))
    for name in ARRAYS:
        in_cube = (family.dispersion or "sigma2") if name == "dispersion" else name
        if (variable := cube.variables.get(in_cube)) is not None:
            dims = [dim for dim in _INNER if dim in variable.dims]
            # A large variable may still be in its file, and is read one cell at a time.
            ordered = variable.transpose(*status.dims, *dims)
            stored[name] = dims, ordered if ordered.nbytes > 1 << 20 else ordered.values
    for position, G, q in zip(cells.index, map(int, cells.G), map(int, cells.q), strict=True):
        places = fixed | {
            "component": _places(cube, "component", range(G), G),
            "factor": _places(cube, "factor", range(q), q),
        }
        arrays = {
            "zero_probability": np.zeros(G),
            "df_x": np.full(G, np.inf),
            "df_y": np.full(G, np.inf if family.linear else np.nan),
            "level_probability": np.zeros((G, 0)),
            "level_slope": np.zeros((G, 0)),
        }
        index = np.unravel_index(position, status.shape)
        for name, (dims, values) in stored.items():
            arrays[name] = np.asarray(values[index])[np.ix_(*(places[dim] for dim in dims))]
        for name in ("df_x", "df_y") if family.linear else ("df_x",):
            arrays[name] = np.where(np.isnan(arrays[name]), np.inf, arrays[name])  # no t part
        yield Mixture(**arrays, specification=specification, ranges=ranges, shapes=shapes)
