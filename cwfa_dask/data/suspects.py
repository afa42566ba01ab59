"""What is usable, but may not be what the user meant. Each kind gets one warning at most."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cwfa_dask.data import kinds
from cwfa_dask.data.categories import Category, is_blank, recoded, spelt_alike
from cwfa_dask.data.encoder import Columns
from cwfa_dask.data.extremes import Extremes
from cwfa_dask.data.inputs import as_floats
from cwfa_dask.data.observations import Observations
from cwfa_dask.data.recipe import Census
from cwfa_dask.model.families import FAMILIES
from cwfa_dask.model.options import Options
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.messages import listing, quoted, warn

_LEAVE_OUT = "leave it out (--ignore)"


def _dropped(data: Observations, options: Options) -> Iterator[str]:
    if data.n_dropped and data.census:
        why = "in which nothing is observed" if options.missing == "model" else "for missing values"
        yield f"Dropped {data.n_dropped:,} of {data.census.rows:,} rows {why}."


def _observed(column: Array, used: Array) -> Array:
    kept = used & ~np.isnan(column)
    return column if kept.all() else column[kept]


def _not_measurements(data: Observations, options: Options, outlying: set[str]) -> Iterator[str]:
    used, few, identifiers, sparse = data.weights > 0, {}, [], []
    rows, described = np.count_nonzero(used), data.spec(options).clustered
    for name, column, has_density in zip(data.names, data.columns[:-1], described, strict=False):
        if name in outlying or not has_density:  # a mere regressor may have any distribution
            continue
        values = _observed(column, used)
        if len(values) < min(kinds.SPARSE, rows / 2):
            sparse.append(name)
        elif count := kinds.few_values(values):
            few[name] = count
        elif kinds.identifier(name, values, data.share):
            identifiers.append(name)
    if sparse:
        yield (
            f"Fewer than {kinds.SPARSE} values are observed of {quoted(sparse)}, and groups may "
            f"form around them. Fill such a column, or {_LEAVE_OUT}."
        )
    if identifiers:
        many = len(identifiers) > 1
        yield (
            f"{'Each of the columns' if many else 'Column'} {quoted(identifiers)} looks like an "
            f"identifier or a row number, which would distort the groups. If so, {_LEAVE_OUT}."
        )
    if few and options.shapes != "free":
        counts = listing(f"{name!r} has only {n} distinct values" for name, n in few.items())
        harm = (
            "may form for a single value" if options.ridge else "collapses if it is constant there"
        )
        yield (
            f"Column {counts}. The models take such a column to be continuous, and a group {harm}. "
            "Use shapes='free' (--shapes free) if its values are ordered; otherwise name it in "
            f"categorical= (--categorical), or {_LEAVE_OUT}."
        )


def _odd_response(data: Observations, options: Options) -> Iterator[str]:
    name, values = data.names[-1], _observed(data.columns[-1], data.weights > 0)
    if not FAMILIES[options.family].linear:
        return
    if count := kinds.few_values(values):
        advice = "Use family='binomial'" if count == 2 else "If it is a count, use family='poisson'"
        yield (
            f"The response {name!r} has only {count} distinct values, but is taken to be "
            f"continuous, and a group in which it is constant collapses. {advice} (--family)."
        )
    elif kinds.identifier(name, values, data.share):
        yield f"The response {name!r} looks like an identifier or a row number."


def _numbers_with_words(category: Category) -> str:
    """A word that keeps a column of numbers from being numeric, or an empty string."""
    texts = pd.Series([level for level in category.levels if isinstance(level, str)], dtype=object)
    words = texts[pd.to_numeric(texts, errors="coerce").isna()]
    return str(words.iloc[0]) if len(texts) > 10 and 0 < len(words) <= 0.2 * len(texts) else ""


def _odd_categories(data: Observations, options: Options) -> Iterator[str]:
    words = {category.name: _numbers_with_words(category) for category in data.categories}
    if found := [f"{name!r} ({word!r})" for name, word in words.items() if word]:
        yield (
            f"Taken as a category, though it holds numbers but for some text: {listing(found)}. "
            "If it is a measurement, correct the text or mark it as missing (--na-values)."
        )


def _spelt_twice(data: Observations) -> Iterator[str]:
    """They are not merged: 'AA' and 'Aa' may well be two."""
    columns = {f"column {category.name!r}": category.levels for category in data.categories}
    found = [
        f"{' and '.join(map(repr, alike))} in {where}"
        for where, levels in (columns | {"the labels": tuple(data.classes)}).items()
        for alike in spelt_alike(levels)
    ]
    if found:
        yield (
            f"Values that are spelt almost alike count as different ones: {listing(found)}. "
            "If they mean the same, give them one spelling."
        )


def _declared_first(series: pd.Series, levels: tuple[Any, ...]) -> Any:
    """The level that a pandas category puts first, if that is not the first in sorted order."""
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return None
    codes = recoded("", series.cat.categories.to_series(), levels)[0]
    first = next(iter(codes[codes >= 0]), 0)
    return levels[first] if first else None


def _declared_otherwise(data: Observations, table: Columns) -> Iterator[str]:
    if _declared_first(table.roles["y"], data.outcomes) is not None:
        other, predicted = data.outcomes
        yield (
            f"The values of {data.names[-1]!r} are taken in sorted order, not in their declared "
            f"order, so probabilities and log-odds are those of {predicted!r}. To predict "
            f"{other!r}, recode it as 1 and {predicted!r} as 0."
        )
    if found := [
        f"{levels[0]!r} and not {first!r} in column {name!r}"
        for name, levels, *_ in data.categories
        if name in table.frame and (first := _declared_first(table.frame[name], levels)) is not None
    ]:
        yield (
            "Levels are taken in sorted order, not in their declared order, so the baseline of "
            f"the slopes is {listing(found)}. To change that, rename the levels."
        )


def _in_two_roles(data: Observations, roles: dict[str, pd.Series]) -> Iterator[str]:
    """The response, labels or weights that were passed as values, and are still in X too."""
    covariates = [*data.names[:-1], *(category.name for category in data.categories)]
    others = data.columns[:-1] if len(covariates) > 1 else []  # a lone one may well be a trend
    doubles = [data.names[j] for j in kinds.doubles_of(data.columns[-1], others)]
    if (name := roles["y"].name) is not None and str(name) in covariates:
        doubles = [str(name), *(other for other in doubles if other != str(name))]
    if doubles:
        yield (
            f"The response seems to be among the covariates, as {quoted(doubles)}, so that it is "
            f"regressed on itself. Unless that is another quantity, {_LEAVE_OUT}."
        )
    labels = np.where(data.labels < 0, np.nan, data.labels)
    for role in ("labels", "sample_weight", "init"):
        if role not in roles:
            continue
        name, twins = roles[role].name, []
        if role == "labels":
            twins = kinds.doubles_of(labels, data.columns)
        elif role == "sample_weight":
            used = data.weights > 0
            weights = as_floats(role, roles[role])
            twins = [j for j, x in enumerate(data.columns) if (x == weights)[used].all()]
        if name is not None and str(name) == data.names[-1] and data.p in twins:
            yield f"Column {str(name)!r} is both the response and {role}. Give it one role."
        elif name is not None and str(name) in covariates:
            yield _also_a_covariate(str(name), role)
        elif twins and twins[0] < data.p:
            yield _also_a_covariate(data.names[twins[0]], role)


def _also_a_covariate(name: str, role: str) -> str:
    return (
        f"Column {name!r} is a covariate, and seems to be given as {role} too. To use it as "
        f"{role} alone, pass {role}={name!r}, or {_LEAVE_OUT}."
    )


def _odd_labels(labels: pd.Series, classes: list[Any], marked: int) -> Iterator[str]:
    is_signed = classes in ([1], ["1"], ["+1"]) or any(str(c).startswith("-") for c in classes)
    if marked and classes and (is_signed or labels.isna().any()):
        yield (
            f"The label -1 means unknown, so its {marked:,} rows are taken as unlabelled, "
            f"which leaves the classes {quoted(classes)}. If -1 is a class, recode it, say as 0 "
            "or as a name. If not, write None for unknown."
        )
    if labels.dtype.kind not in "biuf" and any(map(is_blank, labels.unique())):
        yield "Empty labels are taken as unknown. If they are a class, give it a name."


def _odd_weights(weights: Array, census: Census) -> Iterator[str]:
    are_counts = (weights == weights.round()).all()
    if not are_counts or census.weight > 10 * census.used:
        yield (
            f"sample_weight averages {census.weight / census.used:,.4g}"
            f"{'' if are_counts else ' and has values that are not whole'}. A weight counts as "
            f"that many rows, so these {census.used:,} rows stand for {census.weight:,.0f}. Survey "
            "weights then give false groups and wrong standard errors, even if their mean is 1. "
            "For those, pass weight_type='survey' (--weight-type survey)."
        )


def repeats_note(name: str) -> str:
    return (
        f"The values of {name!r} repeat, but the rows are taken to be independent. If they are "
        "repeated measures of subjects, there may be too many groups, and standard errors are too "
        f"small. Pass subject={name!r} (--subject)."
    )


def warn_of_suspects(data: Observations, options: Options, extremes: list[Extremes]) -> None:
    """`extremes` have a warning of their own, and their columns get no other."""
    assert data.given
    assert data.census
    roles, census = data.given.roles, data.census
    messages = [
        *_dropped(data, options),
        *_in_two_roles(data, roles),
        *_not_measurements(data, options, {found.name for found in extremes}),
        *_odd_response(data, options),
        *_odd_categories(data, options),
        *_spelt_twice(data),
        *_declared_otherwise(data, data.given),
    ]
    if "labels" in roles:
        messages += _odd_labels(roles["labels"], data.classes, census.unlabelled)
    if data.recipe and data.recipe.repeats:
        messages.append(repeats_note(data.recipe.repeats))
    if "sample_weight" in roles and not data.survey:
        given = as_floats("sample_weight", roles["sample_weight"])
        messages += _odd_weights(given[data.weights > 0], census)
    for message in messages:
        warn(message)
