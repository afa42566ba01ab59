"""What is usable, but may not be what the user meant. Each kind gets one warning at most."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cwfa_dask.data import kinds
from cwfa_dask.data.categories import Category, is_blank, spelt_alike
from cwfa_dask.data.extremes import Extremes
from cwfa_dask.data.observations import Observations
from cwfa_dask.model.options import Options
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.messages import listing, quoted, warn

_LEAVE_OUT = "leave it out (--ignore)"


def _dropped(data: Observations, options: Options) -> Iterator[str]:
    if data.n_dropped:
        why = "in which nothing is observed" if options.missing == "model" else "for missing values"
        yield f"Dropped {data.n_dropped:,} of {len(data.weights):,} rows {why}."


def _observed(column: Array, used: Array) -> Array:
    kept = used & ~np.isnan(column)
    return column if kept.all() else column[kept]


def _not_measurements(data: Observations, options: Options, wild: set[str]) -> Iterator[str]:
    used, few, identifiers, sparse = data.weights > 0, {}, [], []
    rows = np.count_nonzero(used)
    for name, column in zip(data.names[:-1], data.columns[:-1], strict=True):
        if name in wild:
            continue
        values = _observed(column, used)
        if len(values) < min(kinds.SPARSE, rows / 2):
            sparse.append(name)
        elif count := kinds.few_values(values):
            few[name] = count
        elif kinds.identifier(name, values):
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
    if few:
        counts = listing(f"{name!r} has only {n} distinct values" for name, n in few.items())
        harm = (
            "may form for a single value" if options.ridge else "collapses if it is constant there"
        )
        yield (
            f"Column {counts}. The models take such a column to be continuous, and a group {harm}. "
            f"Name it in categorical= (--categorical), or {_LEAVE_OUT}."
        )


def _odd_response(data: Observations, options: Options) -> Iterator[str]:
    name, values = data.names[-1], _observed(data.columns[-1], data.weights > 0)
    if options.family != "gaussian":
        return
    if count := kinds.few_values(values):
        advice = "Use family='binomial'" if count == 2 else "If it is a count, use family='poisson'"
        yield (
            f"The response {name!r} has only {count} distinct values, but is taken to be "
            f"continuous, and a group in which it is constant collapses. {advice} (--family)."
        )
    elif kinds.identifier(name, values):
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
            twins = [j for j, x in enumerate(data.columns) if (x == data.weights)[used].all()]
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


def _odd_labels(labels: pd.Series, classes: list[Any]) -> Iterator[str]:
    marked = labels.astype(object).isin([-1, "-1"])
    is_signed = classes in ([1], ["1"], ["+1"]) or any(str(c).startswith("-") for c in classes)
    if marked.any() and classes and (is_signed or labels.isna().any()):
        yield (
            f"The label -1 means unknown, so its {marked.sum():,} rows are taken as unlabelled, "
            f"which leaves the classes {quoted(classes)}. If -1 is a class, recode it, say as 0 "
            "or as a name. If not, write None for unknown."
        )
    if labels.dtype.kind not in "biuf" and any(map(is_blank, labels.unique())):
        yield "Empty labels are taken as unknown. If they are a class, give it a name."


def _odd_weights(weights: Array) -> Iterator[str]:
    weights = weights[weights > 0]
    mean, are_counts = weights.mean(), (weights == weights.round()).all()
    if 0.5 <= mean <= (10 if are_counts else 2):
        return
    harm = "many groups and too small" if mean > 1 else "few groups and too large"
    yield (
        f"sample_weight averages {mean:,.4g}, and a weight counts as that many rows, so these "
        f"{len(weights):,} rows stand for {weights.sum():,.0f}. For survey weights that gives too "
        f"{harm} standard errors. Unless they count repeated rows, scale them by dividing by "
        "their mean: w / w.mean()."
    )


def warn_of_suspects(data: Observations, options: Options, extremes: list[Extremes]) -> None:
    """`extremes` have a warning of their own, and their columns get no other."""
    roles = data.roles
    messages = [
        *_dropped(data, options),
        *(_in_two_roles(data, roles) if roles else ()),
        *_not_measurements(data, options, {found.name for found in extremes}),
        *_odd_response(data, options),
        *_odd_categories(data, options),
        *_spelt_twice(data),
        *(_odd_labels(roles["labels"], data.classes) if "labels" in roles else ()),
        *(_odd_weights(data.weights) if "sample_weight" in roles else ()),
    ]
    for message in messages:
        warn(message)
