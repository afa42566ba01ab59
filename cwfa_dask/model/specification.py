"""What is modelled: each column's role, the response's family, the tails and the prior."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from cwfa_dask.model.families import DEFAULT_FAMILY, FAMILIES
from cwfa_dask.model.parts.categories import Categories
from cwfa_dask.model.parts.covariates import FactorModel
from cwfa_dask.model.parts.response import Response
from cwfa_dask.support.arrays import Array

_LEAST_WITH_RIDGE = 5  # rows in a group
_MANY_LEVELS = 16  # from here on, a row's few sums by level cost less than all its indicators'


@dataclass(frozen=True)
class Specification:
    """A group's density is a product of parts: a factor model, categories, and the response.

    Covariates are numbered: the p numeric ones first, then the categories. A *regressor* is a
    numeric covariate or the indicator of a level, whether or not it has a slope.
    """

    p: int
    levels: tuple[int, ...] = ()  # of each category
    family: str = DEFAULT_FAMILY
    heavy: bool = False  # whether the tails are Student's t
    ridge: bool = False  # whether there is a prior: see `data.prior`
    shared_tails: bool = False  # whether all groups have one ν, as some cubes of format 2 do
    # Format 3 added the fields from here on.
    not_clustered: tuple[int, ...] = ()  # the covariates that have no distribution
    not_regressed: tuple[int, ...] = ()  # those that have no slope
    shared: tuple[int, ...] = ()  # those with one slope for all groups
    zero_inflated: bool = False
    exposure: bool = False  # whether the mean is proportional to one
    subjects: bool = False  # whether rows come in subjects, each of which has one group
    mapped: tuple[int, ...] = ()  # the covariates that the factor model sees through a map
    knots: int = 0  # the parameters of those maps

    def for_kernels(self) -> "Specification":
        """With each mapped covariate again after the last numeric one, as a regressor alone."""
        copies = dict(zip(self.mapped, range(self.p, 2 * self.p), strict=False))

        def moved(covariates: tuple[int, ...], to: Mapping[int, int]) -> tuple[int, ...]:
            return tuple(to.get(j, j + len(copies) * (j >= self.p)) for j in covariates)

        return replace(
            self,
            p=self.p + len(copies),
            not_clustered=(*moved(self.not_clustered, {}), *copies.values()),
            not_regressed=(*moved(self.not_regressed, copies), *copies),
            shared=moved(self.shared, copies),
        )

    def folded(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """From the parameters of a specification `for_kernels`, those of the table's columns."""
        p, slope = self.p - len(self.mapped), values["slope"].copy()
        slope[..., list(self.mapped)] = slope[..., p:]
        own = {"mu": values["mu"][..., :p], "psi": values["psi"][..., :p], "slope": slope[..., :p]}
        if "loadings" in values:
            own["loadings"] = values["loadings"][..., :p, :]
        return {**values, **own}

    def unfolded(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """The inverse of `folded`, for one fit."""
        at, names = list(self.mapped), ("mu", "psi", "loadings")
        own = {k: np.concatenate([values[k], np.nan * values[k][:, at]], 1) for k in names}
        own["slope"] = np.hstack([values["slope"], values["slope"][:, at]])
        own["slope"][:, at] = 0.0
        return {**values, **own}

    def additions(self) -> dict[str, Any]:
        """The fields that format 3 added, as far as they are in use."""
        names = [field.name for field in fields(self)]
        added = names[names.index("not_clustered") :]
        return {name: value for name in added if (value := getattr(self, name))}

    def with_additions(self, stored: Mapping[str, Any]) -> "Specification":
        added: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}
        return replace(self, **added)

    def _flags(self, covariates: tuple[int, ...]) -> Array:
        return np.isin(np.arange(self.p + len(self.levels)), covariates)

    def by_regressor(self, flags: Array) -> Array:
        """From a value for each covariate, one for each regressor."""
        return np.repeat(flags, [*[1] * self.p, *self.levels])

    @cached_property
    def clustered(self) -> Array:
        return ~self._flags(self.not_clustered)

    @cached_property
    def regressed(self) -> Array:
        return ~self._flags(self.not_regressed)

    @cached_property
    def has_shared_slope(self) -> Array:
        return self._flags(self.shared)

    @cached_property
    def factor_model(self) -> FactorModel:
        return FactorModel(int(self.clustered[: self.p].sum()), self.heavy)

    @cached_property
    def categories(self) -> Categories:
        return Categories(self.levels, tuple(self.clustered[self.p :].tolist()))

    @cached_property
    def response(self) -> Response:
        free = self.regressed * np.array([*[2] * self.p, *self.levels], int) - self.regressed
        shared = int(free[self.has_shared_slope].sum())  # a category's first level has no slope
        own = int(free.sum()) - shared
        return Response(FAMILIES[self.family], own, shared, self.heavy, self.zero_inflated)

    @property
    def parts(self) -> tuple[FactorModel, Categories, Response]:
        return self.factor_model, self.categories, self.response

    @property
    def is_plain(self) -> bool:
        """Whether it is the model of Subedi and others, with nothing added."""
        return self.p > 0 and self == Specification(self.p)

    @property
    def regressors(self) -> int:
        return self.p + sum(self.levels)

    @cached_property
    def lines(self) -> Array:
        """Where the kernels hold each regressor: those that describe the groups come first."""
        return np.argsort(np.argsort(~self.by_regressor(self.clustered), kind="stable"))

    @cached_property
    def absorbed(self) -> tuple[int, range]:
        """The largest category with slopes of each group's own, and its lines if they are many."""
        sizes = np.array(self.levels) * (self.regressed & ~self.has_shared_slope)[self.p :]
        if sizes.max(initial=0) < _MANY_LEVELS:
            return 0, range(0)
        c = int(sizes.argmax())
        first = int(self.lines[self.p + sum(self.levels[:c])])
        return c, range(first, first + self.levels[c])

    @property
    def n_lines(self) -> int:
        """The P of `kernels.layout`."""
        return self.regressors + self.exposure

    @property
    def slopes(self) -> int:
        """Those that a group has for itself."""
        return self.response.own_slopes

    @property
    def least_size(self) -> int:
        """The rows that a group needs: one more than its own regression has coefficients."""
        return min(self.slopes + 2, _LEAST_WITH_RIDGE) if self.ridge else self.slopes + 2

    def n_params(self, model: str, G: int, q: int) -> int:
        tails = self.shared_tails * (bool(self.factor_model.p) + self.response.family.linear)
        of_parts = sum(part.n_params(model, G, q) for part in self.parts)
        return self.knots + (G - 1) * (1 - tails) + of_parts

    def why_not(self, model: str, q: int) -> str:
        """Why no number of rows would let this model be fitted, or an empty string."""
        return self.response.why_not(model) or self.factor_model.why_not(model, q)

    def why_no_room(self, G: int, n: float, known: int, labelled: float) -> str:
        """Why n rows, so many labelled with so many known classes, cannot hold G groups."""
        least = self.least_size
        if known > G:
            return f"fewer groups than the {known} known classes"
        if n < G * least:
            return f"too few rows: each group needs at least {least}"
        if known and n - labelled < (G - known) * least - 1e-6:
            return f"too few unlabelled rows: each further group needs at least {least}"
        return ""

    def simplest(self, model: str, G: int, q: int) -> str:
        """The model that coincides with this one and has the most constraints."""
        return simplest(model, G, q, self.factor_model.p)


@cache
def simplest(model: str, G: int, q: int, p: int) -> str:
    moot = G == 1, G == 1 or q == 0, G == 1 or p == 0, p <= 1
    return "".join("C" if empty else letter for letter, empty in zip(model, moot, strict=True))
