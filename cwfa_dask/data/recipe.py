"""The table's recipe: how each column becomes numbers.

It is decided once, from the whole table, and kept in the cube. Its methods encode the searched
rows, every shard and every new row.
"""

import operator
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from cwfa_dask.data.categories import UNKNOWN, in_order, missing_in, recoded
from cwfa_dask.data.classes import decode_class, encode_class
from cwfa_dask.data.dummies import joined
from cwfa_dask.data.inputs import as_floats, float_columns, unused_name
from cwfa_dask.data.quantities import NumberFormat, as_numbers
from cwfa_dask.data.response import response_remedy, two_outcomes
from cwfa_dask.support.arrays import Array

# The arguments that have a value for each row, or name the column that has.
ROLES = ("y", "labels", "sample_weight", "init", "exposure", "subject")
POOLED = "(other)"


class Levels(NamedTuple):
    """Of a categorical covariate."""

    name: str
    position: int | None  # among all covariates, as the caller ordered them
    levels: tuple[Any, ...] = ()
    pooled: bool = False  # whether the last level stands for all that are not listed


class Census(NamedTuple):
    """Counts over rows. Those of a table are the sums of those of its pieces."""

    rows: int
    dropped: int  # rows that are left out for missing values
    used: int  # rows of positive weight
    incomplete: int  # used rows with a missing value
    unlabelled: int  # rows with the label -1
    weight: float
    of_units: Array  # Σw and Σw² over the subjects, or else the rows
    outcomes: Counter[Any]  # the weight of each value in the used rows
    classes: Counter[Any]
    levels: dict[str, Counter[Any]]

    def plus(self, other: "Census") -> "Census":
        levels = {name: own + other.levels[name] for name, own in self.levels.items()}
        return Census._make([*map(operator.add, self[:-1], other[:-1]), levels])


def _chosen_levels(own: Levels, weights: Counter[Any], most: int | None) -> Levels:
    """Sorted. If they are over `most`, the commonest, and one level for all the others."""
    levels = in_order(weights)
    pooled = most is not None and len(levels) > most
    if most and pooled:
        # In single precision, so that the order of summation decides no tie.
        levels = in_order(sorted(levels, key=lambda level: -np.float32(weights[level]))[: most - 1])
        levels.append(unused_name(POOLED, weights))
    stored = tuple(decode_class(encode_class(level)) for level in levels)
    return own._replace(levels=stored, pooled=pooled)


@dataclass(frozen=True)
class Recipe:
    """The columns' types are decided first, and `completed` then adds the values that they take."""

    covariates: list[str]  # the numeric ones
    response: str
    categories: tuple[Levels, ...] = ()
    outcomes: tuple[Any, ...] | None = None  # what 0 and 1 stand for, or None for a number
    classes: list[Any] = field(default_factory=list)
    numbers: dict[str, NumberFormat] = field(default_factory=dict)  # of columns written as text
    reading: dict[str, Any] | None = None  # how the file was read; the command line's own
    role_names: dict[str, str] = field(default_factory=dict)  # of the exposure and the subject
    dummies: dict[str, dict[str, str]] = field(default_factory=dict)  # see `dummies.members`
    survey_scale: float | None = None  # Σw / Σw², by which survey weights are multiplied
    repeats: str = ""  # a column that seems to name subjects, where none were given

    @classmethod
    def of(cls, about: Mapping[str, Any]) -> Self:
        """From a cube's `data` attribute, which before format 3 has no entry `recipe`."""
        stored = about.get("recipe", {})
        categories = tuple(
            Levels(
                own["name"],
                own.get("position"),
                tuple(map(decode_class, own["levels"])),
                own["name"] in stored.get("pooled", ()),
            )
            for own in about.get("categories", ())
        )
        return cls(
            list(about["covariates"]),
            about["response"],
            categories,
            tuple(map(decode_class, about.get("outcomes", ()))) or None,
            list(map(decode_class, about.get("classes", ()))),
            {name: NumberFormat(**form) for name, form in stored.get("numbers", {}).items()},
            stored.get("reading"),
            stored.get("roles", {}),
            stored.get("dummies", {}),
            stored.get("survey_scale"),
            stored.get("repeats", ""),
        )

    def stored(self) -> dict[str, Any]:
        """That entry: what the names, levels, outcomes and classes beside it do not say."""
        parts = {
            "reading": self.reading,
            "roles": self.role_names,
            "dummies": self.dummies,
            "survey_scale": self.survey_scale,
            "repeats": self.repeats,
            "numbers": {name: form._asdict() for name, form in self.numbers.items()},
            "pooled": {own.name: own.levels[-1] for own in self.categories if own.pooled},
        }
        return {name: part for name, part in parts.items() if part}

    def completed(self, census: Census, max_levels: int | None) -> Self:
        categories = tuple(
            _chosen_levels(own, census.levels[own.name], max_levels) for own in self.categories
        )
        outcomes = None if self.outcomes is None else two_outcomes(self.response, census.outcomes)
        return replace(
            self, categories=categories, outcomes=outcomes, classes=in_order(census.classes)
        )

    def numeric_columns(self, frame: pd.DataFrame, remedy: str) -> list[Array]:
        """The numeric covariates, with NaN for missing values. `remedy` is the advice on text."""
        plain = [name for name in self.covariates if name not in self.numbers]
        found = dict(zip(plain, float_columns(frame, plain, remedy), strict=True))
        return [
            found[name] if name in found else as_numbers(name, frame[name], self.numbers[name])
            for name in self.covariates
        ]

    def category(self, frame: pd.DataFrame, name: str) -> pd.Series:
        return joined(frame, self.dummies[name]) if name in self.dummies else frame[name]

    def level_codes(self, frame: pd.DataFrame) -> tuple[list[Array], dict[str, list[Any]]]:
        """Each category's codes, and the values that are none of its levels. Those are UNKNOWN."""
        columns, unseen = [], {}
        for name, _, levels, pooled in self.categories:
            other = len(levels) - 1 if pooled else UNKNOWN
            codes, new = recoded(name, self.category(frame, name), levels, other)
            columns.append(codes)
            if new and not pooled:
                unseen[name] = new
        return columns, unseen

    def response_values(self, series: pd.Series) -> tuple[Array, list[Any]]:
        """The response as floats, and the values that are neither of its outcomes, if it has those.

        Until the recipe is completed, any outcome is 0.
        """
        name = self.response
        if self.outcomes:
            codes, new = recoded(name, series, self.outcomes)
            return np.where(codes == UNKNOWN, np.nan, codes), new
        if self.outcomes is not None and series.dtype.kind not in "iufcmM":
            return np.where(missing_in(name, series), np.nan, 0.0), []
        if name in self.numbers:
            return as_numbers(name, series, self.numbers[name]), []
        return as_floats(name, series, response_remedy(series)), []
