"""The rows that a search works on: converted, and with their classes coded."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cwfa_dask.data.categories import Category
from cwfa_dask.data.encoder import Columns, census_of, draft, encode, read_rows, split_roles
from cwfa_dask.data.recipe import Census, Recipe
from cwfa_dask.model.families import DEFAULT_FAMILY
from cwfa_dask.model.options import Options
from cwfa_dask.model.shapes import Shapes
from cwfa_dask.model.specification import Specification
from cwfa_dask.support.arrays import Array


@dataclass(frozen=True)
class Observations:
    """A row of positive weight has missing values only with missing="model", and never all."""

    columns: list[Array]  # the numeric covariates, then y; may be views of the caller's data
    names: list[str]  # likewise
    weights: Array  # zero in the rows that are dropped
    labels: Array  # positions in `classes`, or UNKNOWN
    classes: list[Any]
    init: Array | None  # the user's partition, coded from 0
    n_dropped: int
    categories: tuple[Category, ...] = ()
    outcomes: tuple[Any, ...] = ()  # what 0 and 1 in a response with two values stand for
    named: bool = False  # whether the covariates' names are the caller's own
    index: pd.Index | None = None  # what messages call the rows
    given: Columns | None = None
    recipe: Recipe | None = None
    census: Census | None = None  # of the whole table, of which these rows may be a sample
    exposure: Array | None = None
    subjects: Array | None = None  # coded from 0
    survey: bool = False  # whether the weights are those of sampled units, and not copies
    shapes: Shapes | None = None  # once they are estimated
    unused: list[dict[str, Any]] = field(default_factory=list)  # the columns that have no role

    def spec(self, options: Options) -> Specification:
        """The model that these options declare for these columns."""
        names = [*self.names[:-1], *(category.name for category in self.categories)]

        def outside(chosen: Any) -> tuple[int, ...]:
            chosen = set(names if chosen is None else chosen)
            return tuple(j for j, name in enumerate(names) if name not in chosen)

        shared, maps = options.shared_slopes or (), self.shapes.maps if self.shapes else {}
        not_regressed = outside(options.regress_on)
        not_shared = set(not_regressed if shared is True else outside(shared))
        return Specification(
            self.p,
            tuple(len(category.levels) for category in self.categories),
            options.family,
            options.tails == "t",
            bool(options.ridge),
            not_clustered=outside(options.cluster_on),
            not_regressed=not_regressed,
            shared=tuple(j for j in range(len(names)) if j not in not_shared),
            zero_inflated=options.zero_inflated,
            exposure=self.exposure is not None,
            subjects=self.subjects is not None,
            mapped=tuple(maps),
            knots=sum(len(own.knots) - 2 for own in maps.values()),
        )

    @property
    def p(self) -> int:
        return len(self.columns) - 1

    @property
    def share(self) -> float:
        """Of the table's rows that these are."""
        return self.given.share if self.given else 1.0

    @property
    def codes(self) -> Array:
        """The categories' codes side by side, (n, C)."""
        codes = [category.codes for category in self.categories]
        return np.stack(codes, 1) if codes else np.empty((len(self.weights), 0), np.int32)

    @property
    def units(self) -> tuple[Array, Array, Array]:
        """Each row's unit, which is its subject or itself; its copies there; the units' weights."""
        if self.subjects is None:
            return np.arange(len(self.weights)), 1.0 * (self.weights > 0), self.weights
        unit = np.unique(self.subjects, return_inverse=True)[1]
        own = pd.Series(self.weights).groupby(unit).max().to_numpy()
        return (unit, self.weights > 0, own) if self.survey else (unit, self.weights, 1 * (own > 0))

    @property
    def unit_shares(self) -> Array:
        """Each unit's weight, divided among its rows."""
        unit, copies, weights = self.units
        return weights[unit] * copies / np.maximum(np.bincount(unit, copies), 1e-300)[unit]

    def take(self, rows: Array) -> "Observations":
        """The rows at these positions."""
        arrays: dict[str, Any] = {
            name: own[rows] for name, own in vars(self).items() if isinstance(own, np.ndarray)
        } | dict.fromkeys(["index", "given", "census"])
        return replace(
            self,
            columns=[column[rows] for column in self.columns],
            categories=tuple(own._replace(codes=own.codes[rows]) for own in self.categories),
            **arrays,
        )

    def digests(self) -> dict[str, str]:
        """A hash of each part, by the name under which the user knows it."""

        def digest(*arrays: Array, meaning: Any = None) -> str:
            text = json.dumps(meaning, default=str) if meaning else ""
            state = hashlib.blake2b(text.encode(), digest_size=8)
            for array in map(np.ascontiguousarray, arrays):
                absent = np.isnan(array)  # NaN has many bit patterns
                state.update((np.where(absent, np.inf, array) if absent.any() else array).data)
            return state.hexdigest()

        levels = [(category.name, category.levels) for category in self.categories]
        return {
            "X": digest(*self.columns[:-1], *self.codes.T, meaning=levels),
            "y": digest(self.columns[-1], meaning=self.outcomes),
            "sample_weight": digest(self.weights),
            "labels": digest(self.labels),
            "init": "" if self.init is None else digest(self.init),
            **({} if self.exposure is None else {"exposure": digest(self.exposure)}),
            **({} if self.subjects is None else {"subject": digest(self.subjects)}),
        }


def observe_table(
    table: Columns,
    missing: str,
    categorical: tuple[str, ...] | bool | None = None,
    family: str = DEFAULT_FAMILY,
    numeric: tuple[str, ...] | None = None,
    max_levels: int | None = None,
    zero_inflated: bool = False,
    weight_type: str = "frequency",
) -> Observations:
    """Decide the recipe, by the options of these names, and apply it."""
    recipe = draft(table, categorical, numeric, family)
    numbers = read_rows(table, recipe, missing, whole=True)
    census = census_of(table, recipe, numbers)
    if table.whole:
        larger, census = table.whole.census(recipe, missing, census, max_levels)
        table = larger._replace(covariates=table.covariates)
        numbers = read_rows(table, recipe, missing)
    recipe = recipe.completed(census, max_levels)
    if survey := weight_type == "survey":
        recipe = replace(recipe, survey_scale=float(census.of_units[0] / census.of_units[1]))
    rows = encode(table, recipe, numbers, family, zero_inflated)
    scale = (recipe.survey_scale or 1.0) * (table.whole.factors if table.whole else 1.0)
    return Observations(
        rows.columns,
        [*recipe.covariates, recipe.response],
        numbers.weights * scale,
        rows.labels,
        recipe.classes,
        rows.init,
        census.dropped,
        rows.categories,
        recipe.outcomes or (),
        table.named,
        table.frame.index,
        table,
        recipe,
        census,
        rows.exposure,
        rows.subjects,
        survey,
    )


def observe(
    X: Any, y: Any, labels: Any, sample_weight: Any, init: Any, *options: Any
) -> Observations:
    """From the table's arguments as `search` takes them, and the options of `observe_table`."""
    given = {"X": X, "y": y, "labels": labels, "sample_weight": sample_weight, "init": init}
    return observe_table(split_roles(given), *options)
