"""The table behind a cube: its rows, and new rows in and out of its terms."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cwfa_dask.cube.densities import has_missing
from cwfa_dask.cube.schema import data_of, options_of
from cwfa_dask.data.categories import Category, level_labels, missing_in
from cwfa_dask.data.classes import decode_class, group_names
from cwfa_dask.data.inputs import as_frame, is_named, unused_name
from cwfa_dask.data.matching import Matched, covariate_order, match_rows, select_columns
from cwfa_dask.data.observations import Observations
from cwfa_dask.data.recipe import Recipe
from cwfa_dask.model.families import FAMILIES
from cwfa_dask.model.shapes import Shapes
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import quoted, warn


def rows_of(data: Observations) -> Matched:
    X = np.array(data.columns[:-1]).reshape(data.p, len(data.weights)).T
    log_exposure = None if data.exposure is None else np.log(data.exposure)
    copies = 1.0 * (data.weights > 0) if data.survey else data.weights
    subjects = () if data.subjects is None else (data.subjects, copies)
    return Matched(X, data.codes, data.columns[-1], log_exposure, *subjects)


def likeliest(groups: Array, memberships: Array) -> Array:
    """Each row's group by name; -1 or None in a row of NaN."""
    labels = groups[memberships.argmax(1)]
    labels[np.isnan(memberships[:, 0])] = None if labels.dtype == object else -1
    return labels


def _decoded(values: Sequence[Any], codes: Array) -> pd.Series:
    return pd.Series(np.fromiter(values, object, len(values))[codes]).infer_objects()


def _with_values(column: pd.Series, missing: Array, values: pd.Series) -> pd.Series:
    """The column with these values for its missing ones, of its own type if that can hold them."""
    mixed = column.astype(object).mask(missing, values.astype(object).to_numpy())
    if isinstance(column.dtype, pd.CategoricalDtype):
        new = pd.Index(mixed.unique()).difference(column.cat.categories, sort=False)
        return mixed.astype(column.cat.add_categories(new).dtype)
    return mixed.infer_objects()


class Source:
    """What a selection of a cube knows of the table that was searched."""

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube, self.about, self.options = cube, data_of(cube), options_of(cube)
        self.response: str = self.about["response"]
        self.covariates: list[str] = self.about["covariates"]
        self.levels: dict[str, list[Any]] = {
            category["name"]: list(map(decode_class, category["levels"]))
            for category in self.about["categories"]
        }
        self.level_labels = level_labels(self.about["categories"])
        self.outcomes = list(map(decode_class, self.about["outcomes"]))
        self._recipe = Recipe.of(self.about)
        self.role_names = self._recipe.role_names
        self.has_rows = "y" in cube.coords
        self.survey = self.options["weight_type"] == "survey"
        ridge = self.about.get("ridge") or self.options["ridge"]
        self.ridge = 0.0 if isinstance(ridge, str) else float(ridge)

    @property
    def slope_labels(self) -> list[str]:
        """For each covariate and level. A level's slope is its difference from the baseline."""
        baselines = [levels[0] for levels in self.levels.values() for _ in levels]
        pairs = zip(self.level_labels, baselines, strict=True)
        return [*self.covariates, *(f"{label} vs {baseline}" for label, baseline in pairs)]

    @property
    def predictor(self) -> str:
        """What the regression is linear in."""
        family, exposure = FAMILIES[self.options["family"]], self.role_names.get("exposure")
        name = family.describe(self.response, self.outcomes[1] if self.outcomes else 1)
        return f"{name} per unit of {exposure}" if exposure else name

    @property
    def unit(self) -> str:
        """What `sample_size` counts."""
        return "effective " * self.survey + ("subject" if "subject" in self.role_names else "row")

    def groups(self, G: int) -> Array:
        return group_names(list(map(decode_class, self.about["classes"])), G)

    def training(self) -> Observations:
        """The rows of the search."""
        cube = self._cube
        if not self.has_rows:
            raise InputError(
                "This cube does not hold its data. Search with keep_data=True, or pass the data "
                "to classify or predict_proba."
            )
        y, weights, labels = (np.atleast_1d(cube[name].values) for name in ("y", "weight", "label"))

        def columns(name: str, dim: str, keys: list[str]) -> list[Array]:
            if not keys:
                return []
            values = cube.variables[name].transpose(dim, ...).values
            return [values[j].reshape(len(y)) for j in cube.indexes[dim].get_indexer(keys)]

        codes = [c.astype(np.int32) for c in columns("category_code", "category", [*self.levels])]
        return Observations(
            [*columns("X", "covariate", self.covariates), y],
            [*self.covariates, self.response],
            weights,
            labels,
            list(map(decode_class, self.about["classes"])),
            None,
            0,
            tuple(
                Category(own["name"], tuple(self.levels[own["name"]]), column, own.get("position"))
                for own, column in zip(self.about["categories"], codes, strict=True)
            ),
            tuple(self.outcomes),
            self.about["named"],
            exposure=np.atleast_1d(cube["exposure"].values) if "exposure" in cube.coords else None,
            subjects=np.atleast_1d(cube["subject"].values) if "subject" in cube.coords else None,
            shapes=Shapes(self.about["shapes"]) if "shapes" in self.about else None,
            survey=self.survey,
        )

    def dropped(self, rows: Matched) -> Array:
        """Flag the rows that missing="drop" leaves without an answer."""
        if self.options["missing"] != "drop":
            return np.zeros(len(rows.X), bool)
        others = [np.isnan(values) for values in (rows.log_exposure, rows.y) if values is not None]
        return np.asarray(np.any([has_missing(rows), *others], axis=0))

    def memberships(self, work: Callable[[Matched, Array], Array]) -> Array:
        """`work(rows, labels)` of the searched rows, with NaN in those that were dropped."""
        data = self.training()
        shares = work(rows := rows_of(data), data.labels)
        shares[self.dropped(rows)] = np.nan
        return shares

    def matched(self, X: Any, y: Any, **roles: Any) -> Matched:
        rows = match_rows(X, y, self.about, **roles)
        if "subject" in self.role_names and rows.subject is None and len(rows.X) > 1:
            warn(
                f"X has no column {self.role_names['subject']!r}, so each row is taken to be a "
                "subject of its own. Add that column, or pass subject= (--subject)."
            )
        return rows

    def with_warnings(self, values: Array, rows: Matched, ranges: Array | None) -> Array:
        """These predictions, after warnings of rows that the regression cannot speak for."""
        blank = np.isnan(values if values.ndim == 1 else values[:, 0]) & ~self.dropped(rows)
        if blank.any():
            warn(
                f"{blank.sum():,} rows get no prediction. They lack the exposure, or a value "
                "or a known level in a column outside cluster_on, which has no distribution."
            )
        low, high = (-np.inf, np.inf) if ranges is None else ranges[:-1].T
        if (far := (2 * low - high > rows.X) | (2 * high - low < rows.X)).any():
            warn(
                f"{far.any(1).sum():,} rows lie far outside the range of the searched rows in "
                f"{quoted(np.array(self.covariates)[far.any(0)].tolist())}. Check those "
                "values, and distrust their predictions."
            )
        return values

    def prediction(
        self, work: Callable[[Matched], Array], X: Any, ranges: Array | None, **roles: Any
    ) -> Array:
        """`answer`, with warnings of the rows whose predictions are missing or doubtful."""
        return self.answer(lambda rows: self.with_warnings(work(rows), rows, ranges), X, **roles)

    def answer(
        self, work: Callable[[Matched], Array], X: Any, y: Any = None, **roles: Any
    ) -> Array:
        """Something for each new row. `roles` are the exposure and the subject."""
        rows = self.matched(X, y, **roles)
        values, dropped = work(rows), self.dropped(rows)
        if dropped.any() and self.levels:  # a new level is no reason to drop a row
            frame = select_columns(X, self.about)
            blank = np.column_stack(
                [missing_in(name, self._recipe.category(frame, name)) for name in self.levels]
            )
            dropped = self.dropped(rows._replace(codes=-blank.astype(int)))
        values[dropped] = np.nan
        return values

    def as_table(self, rows: Matched) -> pd.DataFrame:
        """Complete rows in the table's own columns and values."""
        assert rows.y is not None
        named = {
            name: _decoded(levels, codes)
            for (name, levels), codes in zip(self.levels.items(), rows.codes.T, strict=True)
        }
        numbers = pd.DataFrame(rows.X, columns=self.covariates)
        table = pd.concat([numbers, pd.DataFrame(named)], axis=1)
        for name, own in self._recipe.dummies.items():
            table[list(own)] = 1 * (table[[name]].to_numpy() == list(own.values()))
        table = table[covariate_order(self.about)]
        y = _decoded(self.outcomes, rows.y) if self.outcomes else rows.y
        table[unused_name(self.response, table.columns)] = y
        if rows.log_exposure is not None:
            table[self.role_names["exposure"]] = np.exp(rows.log_exposure)
        if rows.subject is not None:
            table[self.role_names["subject"]] = rows.subject
        return table

    def impute(self, fill: Callable[[Matched], Matched], X: Any, subject: Any = None) -> Any:
        """X as it came, but with `fill`'s values where a covariate is missing."""
        rows = self.matched(X, None, subject=subject)
        whole, given = fill(rows), select_columns(X, self.about)
        columns = dict(enumerate(column for _, column in given.items()))
        place = {name: j for j, name in enumerate(given.columns)}
        for j in np.flatnonzero(np.isnan(rows.X).any(0)):
            columns[place[self.covariates[j]]] = pd.Series(whole.X[:, j], given.index)
        for (name, levels), codes in zip(self.levels.items(), whole.codes.T, strict=True):
            for column, level in self._recipe.dummies.get(name, {}).items():
                flags = 1.0 * (_decoded(levels, codes) == level)
                columns[place[column]] = _with_values(given[column], given[column].isna(), flags)
            if name in place and (missing := missing_in(name, given[name]) & (codes >= 0)).any():
                columns[place[name]] = _with_values(given[name], missing, _decoded(levels, codes))
        table = pd.concat(columns, axis=1)
        if isinstance(X, pd.Series):
            return table[0].rename(X.name)
        if is_named(X) or isinstance(X, dict):
            frame = X if isinstance(X, pd.DataFrame) else as_frame(X)
            return table.set_axis(frame.columns, axis=1)
        return table.infer_objects().to_numpy().reshape(np.shape(X))
