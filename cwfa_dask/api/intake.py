"""From a call's arguments to options and rows that are fit to be searched."""

from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cwfa_dask.api.auto import choose
from cwfa_dask.data.checks import check_categories, check_size
from cwfa_dask.data.classes import small_classes_note
from cwfa_dask.data.encoder import split_roles
from cwfa_dask.data.extremes import beyond, described, find_extremes, trimming
from cwfa_dask.data.metadata import Metadata
from cwfa_dask.data.observations import Observations, observe_table
from cwfa_dask.data.roles import check_family, unused_columns
from cwfa_dask.data.suspects import warn_of_suspects
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.model.families import FAMILIES
from cwfa_dask.model.options import ENCODING, Options, check_options, checked
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import warn


def take_in(given: Mapping[str, Any]) -> tuple[Observations, Options, dict[str, Any] | None]:
    """The rows, the options and the record of `auto`, from the arguments that were passed."""
    left_out: Container[str] = ()
    record = None
    if checked("auto", given.get("auto", False)):
        given, left_out, record = choose(given)
    options = check_options(given)
    table = split_roles(given)
    check_family(options, "exposure" in table.roles)
    unused = unused_columns(table.covariates, options)
    encoding = (getattr(options, name) for name in ENCODING)
    data = observe_table(table.without(left_out).without(unused), *encoding)
    position = table.covariates.index
    places = [{"name": name, "position": position(name)} for name in unused if name not in left_out]
    data, p = replace(data, unused=places), data.spec(options).factor_model.p
    if p < 2 and "q" not in given:
        options = replace(options, q=(0,))
    elif p < 2 and options.q[0] > 0:
        raise InputError(
            "Factors need at least two numeric covariates, and "
            f"{'X' if options.cluster_on is None else 'cluster_on'} has {p}. Leave q out, or "
            "use q=0."
        )
    check_categories(data)
    check_size(data, options)
    return data, options, record


def build_checked(
    data: Observations,
    options: Options,
    record: dict[str, Any] | None,
    build_problem: Callable[[Observations], tuple[Problem, Metadata]],
    may_trim: bool,
) -> tuple[Observations, Problem, Metadata]:
    """The rows after any trimming, and `build_problem` of them, with the warnings about the data.

    Extreme values can make columns look collinear, or out of range. They get the blame for that.
    """
    extremes = find_extremes(data.names, data.columns, data.weights > 0)
    fences, used = (
        trimming(extremes, data, options) if may_trim else [],
        np.count_nonzero(data.weights),
    )
    if fences:
        data = replace(data, weights=data.weights * ~beyond(data.columns, fences))
        extremes = [found for found in extremes if found.name not in data.names[: len(fences)]]
    try:
        problem, metadata = build_problem(data)
    except InputError:
        if not extremes:
            raise
        outlying = np.any([found.rows for found in extremes], axis=0)
        if not data.weights[~outlying].any():
            raise
        try:
            build_problem(replace(data, weights=np.where(outlying, 0.0, data.weights)))
        except InputError as other:
            warn(described(extremes, data.index, suggest_t=False))
            raise other from None
        raise InputError(described(extremes, data.index, suggest_t=False)) from None
    if extremes:
        only_a_count = not FAMILIES[options.family].linear and extremes[0].name == data.names[-1]
        warn(described(extremes, data.index, options.tails != "t" and not only_a_count))
    warn_of_suspects(data, options, extremes)
    all_labelled = metadata.n - sum(metadata.labelled) < 1  # so that no class can grow
    if all_labelled and (note := small_classes_note(metadata.described())):
        warn(note)
    recipe = data.recipe.stored() if data.recipe else {}
    names, trimmed = [found.name for found in extremes], int(used - np.count_nonzero(data.weights))
    metadata = replace(metadata, extremes=names, auto=record, recipe=recipe)
    return data, problem, replace(metadata, fences=fences, n_trimmed=trimmed)
