"""A search of a table in shards: explored on a sample, and finished by visits to all rows."""

import hashlib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cwfa_dask.data import blocks
from cwfa_dask.data.holes import NO_GAPS
from cwfa_dask.data.inputs import as_floats, unused_name
from cwfa_dask.data.observations import READING, Observations
from cwfa_dask.data.outline import Outline
from cwfa_dask.data.shards import survey
from cwfa_dask.data.shards.pieces import Recipe
from cwfa_dask.data.shards.source import ROLES
from cwfa_dask.execution.visits import Visitor
from cwfa_dask.fitting.posing import sample_size
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.model.options import check_options
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import DataWarning, InputError
from cwfa_dask.support.messages import warn

_LEAST_SAMPLE = 30_000

Posed = tuple[Observations, Problem, Outline]


class AllRows(NamedTuple):
    visitor: Visitor
    scatter: Array  # see `Rows`


def open_rows(
    visitor: Visitor, problem: Problem, outline: Outline, rows: float
) -> tuple[AllRows, Outline, int]:
    """Lay out the shards, of about so many rows, in the units of the sample's problem.

    Returns them, the outline of all rows, and how many are dropped.
    """
    sample, plain = problem.full.table, problem.engine == "plain"
    like = sample._replace(
        rows=blocks.take(sample.rows, np.zeros(1, int), np.ones(1)), gaps=NO_GAPS
    )
    recipe = Recipe(outline, visitor.shards.roles, problem.options.missing, like, plain)
    totals = visitor.lay_out(recipe, 8.0 * rows * (problem.component.regressors + 6))
    whole = hashlib.blake2b(" ".join(visitor.shards.digests).encode(), digest_size=8).hexdigest()
    outline = replace(
        outline,
        n=float(totals.n),
        labelled=totals.labelled.tolist(),
        offset=float(totals.offset),
        digests=outline.digests | {"X": whole},
        sampled=True,
        sharded=True,
    )
    return AllRows(visitor, totals.scatter if plain else np.zeros((0, 0))), outline, totals.dropped


def _on_sample(
    given: Mapping[str, Any],
    visitor: Visitor,
    found: survey.Survey,
    request: survey.Request,
    set_up: Callable[[Mapping[str, Any]], Posed],
) -> Posed:
    frame, roles = survey.located(found, visitor.shards.names), dict(visitor.shards.roles)
    factors = survey.weight_factors(found, request)
    if (factors < 1).any():
        name = roles.get("sample_weight")
        weights = factors if name is None else factors * as_floats("sample_weight", frame[name])
        roles["sample_weight"] = name or unused_name("weight", frame.columns)
        frame[roles["sample_weight"]] = weights
    caught: list[Any] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            return set_up({**given, **roles, "X": frame, "keep_data": False})
    except InputError as error:
        if len(frame) == found.rows:
            raise
        raise InputError(
            f"{error} (Any counts are of a sample of the {found.rows:,} rows.)"
        ) from None
    finally:
        for note in caught:
            if not str(note.message).startswith("Dropped"):  # which is counted in all rows
                warnings.warn_explicit(note.message, note.category, note.filename, note.lineno)


def set_up_shards(
    given: Mapping[str, Any], visitor: Visitor, set_up: Callable[[Mapping[str, Any]], Posed]
) -> tuple[Posed, AllRows | None]:
    """`set_up` of a sample, and all the rows. A small table is searched in memory instead."""
    shards, options = visitor.shards, check_options(given)
    few = 2 * sample_size(len(shards.columns), max(options.G))
    named = options.categorical if isinstance(options.categorical, tuple) else ()
    request = survey.Request(max(few, _LEAST_SAMPLE), shards.roles, named, options.seed)
    found = visitor.survey(request)
    found.sample.attrs = {READING: shards.reading}
    given = {name: value for name, value in given.items() if name not in ROLES}
    if found.rows <= few:
        frame = survey.located(found, shards.names)
        data, problem, outline = set_up(given | shards.roles | {"X": frame})
        return (data, problem, replace(outline, named=shards.named)), None
    data, problem, outline = _on_sample(given, visitor, found, request, set_up)
    if problem.engine == "wide":
        raise InputError(
            f"The table's categories have too many levels for a search in shards: with the "
            f"covariates they make {problem.component.regressors:,} columns. Merge rare levels."
        )
    visitor.shards = shards._replace(digests=tuple(found.digests))
    rows, outline, dropped = open_rows(
        visitor, problem, replace(outline, named=shards.named), found.rows
    )
    if dropped:
        warn(f"Dropped {dropped:,} of {found.rows:,} rows for missing values.")
    return (data, problem, outline), rows
