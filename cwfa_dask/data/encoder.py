"""From a frame to coded rows, by a recipe. A whole table and a shard go the same way.

The steps are `draft`, which decides the columns' types; `read_rows`, which converts the numbers
and finds the rows to use; `census_of`, whose counts complete the recipe; and `encode`.
"""

from collections import Counter
from collections.abc import Callable, Container, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cwfa_dask.data.categories import (
    UNKNOWN,
    Category,
    coded,
    distinct,
    holds_names,
    level_weights,
    missing_in,
    recoded,
)
from cwfa_dask.data.dummies import members
from cwfa_dask.data.inputs import as_floats, as_frame, is_indexed, is_named, per_row, unused_name
from cwfa_dask.data.missing import check_some_complete, count_missing, find_missing, listed, where
from cwfa_dask.data.quantities import number_format
from cwfa_dask.data.recipe import ROLES, Census, Levels, Recipe
from cwfa_dask.data.response import check_response, has_outcomes
from cwfa_dask.data.roles import (
    check_subject_weights,
    exposure_values,
    labels_by_subject,
    repeated_identifier,
    subject_codes,
)
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import quoted

READING = "cwfa_reading"  # in a frame's attrs: how the file that it came from was read
_NO_COVARIATES = "X has no covariates. Give at least one column beside the response."
_TEXT_REMEDY = (
    "If it is a category, name it in categorical=, or pass categorical=True for all such columns "
    "(--categorical). If it is numbers with a unit, name it in numeric= (--numeric). Otherwise "
    "correct those values, or leave it out."
)


class Whole(NamedTuple):
    """What a sample knows of the table in shards that it was drawn from."""

    rows: int
    factors: Array  # on the weight of each row of the sample
    census: Callable[..., tuple["Columns", Census]]  # see `api.sharded`


class Columns(NamedTuple):
    """A table as the caller gave it."""

    frame: pd.DataFrame
    covariates: list[str]
    roles: dict[str, pd.Series]  # those of `ROLES` that are given
    named: bool = True  # whether the covariates' names are the caller's own
    reading: dict[str, Any] | None = None
    whole: Whole | None = None  # if these rows are a sample
    left_out: tuple[str, ...] = ()  # former covariates, which options may still name

    def without(self, left_out: Container[str]) -> "Columns":
        gone = (*self.left_out, *(name for name in self.covariates if name in left_out))
        kept = [name for name in self.covariates if name not in left_out]
        return self._replace(covariates=kept, left_out=gone)

    @property
    def share(self) -> float:
        return len(self.frame) / self.whole.rows if self.whole else 1.0

    @property
    def response(self) -> str:
        name = self.roles["y"].name
        return unused_name("y" if name is None else str(name), self.covariates)

    @property
    def decimal(self) -> str:
        """The decimal mark to assume where a column of text allows both."""
        return "," if (self.reading or {}).get("decimal") == "," else "."


class Numbers(NamedTuple):
    """The part of a table that needs no list of levels."""

    columns: list[Array]  # the numeric covariates, then y
    weights: Array  # zero in the rows that are dropped
    incomplete: Array  # flags the used rows with a missing value
    n_dropped: int


def split_roles(arguments: Mapping[str, Any]) -> Columns:
    """A call's X with the column of each role that is given, unless the call brings its `table`."""
    if isinstance(table := arguments.get("table"), Columns):
        return table
    X, given = arguments["X"], {role: arguments.get(role) for role in ROLES}
    frame, y = as_frame(X), given["y"]
    if y is None:
        raise InputError("y is None. Pass the response's values, or its name if X is a DataFrame.")
    if is_named(X) and np.isscalar(y) and str(y) in frame.columns:
        given["y"] = str(y)
    roles = {k: per_row(k, v, frame, is_indexed(X)) for k, v in given.items() if v is not None}
    taken = {value for value in given.values() if isinstance(value, str)}
    covariates = [name for name in frame.columns.tolist() if name not in taken]
    if not covariates:
        raise InputError(_NO_COVARIATES)
    if not len(frame):
        raise InputError("X has no rows.")
    reading = X.attrs.get(READING) if is_indexed(X) else None
    return Columns(frame, covariates, roles, is_named(X), reading)


def piece_of(frame: pd.DataFrame, roles: Mapping[str, str]) -> Columns:
    """A shard, in which each role is a column."""
    covariates = [name for name in frame.columns.tolist() if name not in roles.values()]
    if not covariates:
        raise InputError(_NO_COVARIATES)
    return Columns(frame, covariates, {role: frame[name] for role, name in roles.items()})


def _named(option: str, names: Any, allowed: list[str], what: str, table: Columns) -> set[str]:
    if strangers := sorted(set(names or ()) - {*allowed, *table.left_out}):
        raise InputError(
            f"{option} names {quoted(strangers)}, but the {what} are {quoted(allowed, 12)}. "
            "Name only those."
        )
    return set(names or ()).intersection(allowed)


def draft(table: Columns, categorical: Any, numeric: Any, family: str) -> Recipe:
    """The type of each column, by the options of those names."""
    frame, covariates, response = table.frame, table.covariates, table.response
    as_text = _named("numeric", numeric, [*covariates, response], "columns", table)
    named = () if categorical is True else categorical or ()
    dummies = {name: own for name in named if (own := members(name, covariates))}
    owners = {column: name for name, own in dummies.items() for column in own}
    covariates = list(dict.fromkeys(owners.get(name, name) for name in covariates))
    if categorical is True:
        types = dict(zip(frame.columns.tolist(), frame.dtypes, strict=True))
        chosen = {n for n in covariates if types[n].kind not in "iuf" and holds_names(frame[n])}
        chosen -= as_text
    else:
        chosen = _named("categorical", categorical, covariates, "covariates", table)
    if both := sorted(chosen & as_text):
        raise InputError(f"numeric and categorical both name {quoted(both)}. Choose one.")
    numbers = {}
    for name in sorted(as_text):
        values = distinct(f"Column {name!r}", table.roles["y"] if name == response else frame[name])
        numbers[name] = number_format(name, values[1], table.decimal)
    return Recipe(
        [name for name in covariates if name not in chosen],
        response,
        tuple(Levels(name, j) for j, name in enumerate(covariates) if name in chosen),
        () if has_outcomes(family) else None,
        numbers=numbers,
        reading=table.reading,
        dummies=dummies,
        role_names={
            role: unused_name(role if own.name is None else str(own.name), [*covariates, response])
            for role, own in table.roles.items()
            if role in ("exposure", "subject")
        },
        repeats="" if "subject" in table.roles else repeated_identifier(frame),
    )


def _weights(table: Columns, dropped: Array, missing: str) -> tuple[Array, Array]:
    """The weights, and the dropped rows with those that have no weight."""
    if "sample_weight" not in table.roles:
        return 1.0 - dropped, dropped
    index = table.frame.index
    weights = np.where(dropped, 0.0, as_floats("sample_weight", table.roles["sample_weight"]))
    if (absent := np.isnan(weights)).any() and missing != "drop":
        raise InputError(
            f"sample_weight is missing in {where(absent, index)}. Give those rows a weight, which "
            "may be 0, or drop them with missing='drop' (--missing drop)."
        )
    weights[absent] = 0.0
    if (unsuitable := np.isinf(weights) | (weights < 0)).any():
        raise InputError(
            f"sample_weight must be finite and not negative in every row, but is "
            f"{weights[unsuitable][0]:g} in {where(unsuitable, index)}."
        )
    return weights, dropped | absent


def read_rows(table: Columns, recipe: Recipe, missing: str, whole: bool = False) -> Numbers:
    """`whole` says that these are all the rows, so that some of them must be usable."""
    frame, index = table.frame, table.frame.index
    columns = recipe.numeric_columns(frame, _TEXT_REMEDY)
    columns.append(recipe.response_values(table.roles["y"])[0])
    flags = find_missing([*recipe.covariates, recipe.response], columns, index)
    for name, *_ in recipe.categories:
        if (absent := missing_in(name, recipe.category(frame, name))).any():
            flags[name] = absent
    if exposure := recipe.role_names.get("exposure"):
        flags |= find_missing([exposure], [as_floats("exposure", table.roles["exposure"])], index)
    counts = count_missing(flags, len(index))
    if whole:
        check_some_complete(flags, counts, index, missing)
    if flags and missing == "error":
        raise InputError(
            f"{listed(flags, index)} Use those {np.count_nonzero(counts):,} of {len(index):,} rows "
            "as they are with missing='model' (--missing model), drop them with missing='drop' "
            "(--missing drop), or fill them in."
        )
    width = len(columns) + len(recipe.categories) + ("exposure" in table.roles)
    dropped = counts == width if missing == "model" else counts > 0
    weights, dropped = _weights(table, dropped, missing)
    if whole and not weights.any():
        raise InputError("sample_weight is zero in every row. Give some rows a positive weight.")
    return Numbers(columns, weights, (counts > 0) & (weights > 0), int(dropped.sum()))


def census_of(table: Columns, recipe: Recipe, numbers: Numbers) -> Census:
    weights, classes, outcomes = numbers.weights, Counter[Any](), Counter[Any]()
    unlabelled = 0
    if (labels := table.roles.get("labels")) is not None:
        classes = level_weights("labels", labels, weights)
        unlabelled = int(labels.astype(object).isin([-1, "-1"]).sum())
        del classes[-1], classes["-1"]  # unknown; a NumPy array of names holds it as text
    if recipe.outcomes is not None:
        outcomes = level_weights(f"Column {recipe.response!r}", table.roles["y"], weights)
    levels = {
        name: level_weights(f"Column {name!r}", recipe.category(table.frame, name), weights)
        for name, *_ in recipe.categories
    }
    counts = len(weights), numbers.n_dropped, int((weights > 0).sum()), numbers.incomplete.sum()
    units = weights[weights > 0]
    if "subject" in table.roles:
        units = units[~table.roles["subject"][weights > 0].duplicated()]
    sums = float(weights.sum()), np.array([units.sum(), units @ units])
    return Census(*counts, unlabelled, *sums, outcomes, classes, levels)


class Encoded(NamedTuple):
    columns: list[Array]
    categories: tuple[Category, ...]
    labels: Array
    init: Array | None
    exposure: Array | None
    subjects: Array | None


def encode(
    table: Columns, recipe: Recipe, numbers: Numbers, family: str, zero_inflated: bool
) -> Encoded:
    """By a completed recipe. A role with a value for each row gets its array here."""
    frame, roles, used = table.frame, table.roles, numbers.weights > 0
    *columns, y = numbers.columns
    if recipe.outcomes:
        y = recipe.response_values(roles["y"])[0]
    check_response(recipe.response, y, used & ~(zero_inflated & (y == 0)), frame.index, family)
    categories = tuple(
        Category(own.name, own.levels, codes, own.position)
        for own, codes in zip(recipe.categories, recipe.level_codes(frame)[0], strict=True)
    )
    labels, init = np.full(len(frame), UNKNOWN, np.int32), None
    if "labels" in roles:
        labels[used] = recoded("labels", roles["labels"], recipe.classes)[0][used]
    if "init" in roles:
        init, _ = coded("init", roles["init"].astype(object).where(used), used, blanks=True)
        if (init[used] == UNKNOWN).any():
            raise InputError(
                "init has missing values. Give every row a group, or use labels instead."
            )
    exposure = exposure_values(roles["exposure"], used) if "exposure" in roles else None
    subjects = subject_codes(roles["subject"], used) if "subject" in roles else None
    if subjects is not None:
        labels = labels_by_subject(labels, subjects, frame.index)
        if recipe.survey_scale:
            check_subject_weights(numbers.weights, subjects, frame.index)
    return Encoded([*columns, y], categories, labels, init, exposure, subjects)
