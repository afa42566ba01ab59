"""A search of a table in shards: explored on a sample, and finished by passes over all rows."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cwfa_dask.data.encoder import Columns, Whole, piece_of
from cwfa_dask.data.metadata import Metadata
from cwfa_dask.data.observations import Observations
from cwfa_dask.data.recipe import Census, Recipe
from cwfa_dask.data.resampling import take_rows
from cwfa_dask.data.shards import survey
from cwfa_dask.data.shards.pieces import Encoding, Layout
from cwfa_dask.execution.passes import Passes
from cwfa_dask.fitting.budget import first_sample
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.model.options import check_options
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError

_LEAST_SAMPLE = 30_000

Built = tuple[Observations, Problem, Metadata]


class AllRows(NamedTuple):
    passes: Passes
    scatter: Array  # see `Rows`
    layout: Layout
    sample: Observations
    n_rows: int


def open_rows(
    passes: Passes, data: Observations, problem: Problem, metadata: Metadata, rows: float
) -> tuple[AllRows, Metadata]:
    """Lay out the shards, of about so many rows, in the units of the sample's problem.

    Returns them, and the metadata of all rows.
    """
    sample, plain = problem.full.table, not problem.engine.general
    like = take_rows(sample, 1.0 * (np.arange(sample.rows.weights.size) == 0))[0]
    roles = {role: name for role, name in passes.shards.roles.items() if role != "init"}
    how = Encoding(Recipe.of(metadata.described()), roles, problem.options.missing)
    layout = Layout(how, metadata, like, plain)
    totals = passes.lay_out(layout, 8.0 * rows * (problem.spec.regressors + 6))
    whole = hashlib.blake2b(" ".join(passes.shards.digests).encode(), digest_size=8).hexdigest()
    metadata = replace(
        metadata,
        n=float(totals.n),
        n_subjects=float(totals.n_subjects) or None,
        n_trimmed=int(totals.n_trimmed),
        labelled=totals.labelled.tolist(),
        offset=float(totals.offset),
        digests=metadata.digests | {"X": whole},
        sampled=True,
        samples=[subset.weight for subset in problem.samples],
        sharded=True,
    )
    scatter = totals.scatter if plain else np.zeros((0, 0))
    return AllRows(passes, scatter, layout, data, int(totals.n_rows)), metadata


def _check_levels(census: Census, max_levels: int | None) -> None:
    for name, levels in census.levels.items():
        if min(len(levels), max_levels or len(levels)) > survey.MOST_LEVELS:
            raise InputError(
                f"Column {name!r} has over {survey.MOST_LEVELS:,} levels, the limit for a table in "
                "shards. Pool the rare ones with max_levels= (--max-levels), or leave it out."
            )


class _Sample:
    """The rows that a survey leaves, which can ask for the census of all rows."""

    def __init__(self, passes: Passes, found: survey.Survey, request: survey.Request) -> None:
        self._passes, self._rows = passes, found.rows
        self._frame = survey.located(found.sample, (passes.shards.names[i] for i in found.pieces))
        self._factors = survey.weight_factors(found, request)

    def table(self, *more: Any) -> Columns:
        """With more rows, each of which stands for itself alone."""
        shards, frame = self._passes.shards, survey.stacked([self._frame, *more])
        rate = self._factors.min(initial=1.0)
        factors = np.append(self._factors, np.full(len(frame) - len(self._frame), rate))
        whole = Whole(self._rows, factors, self._count)
        return piece_of(frame, shards.roles)._replace(
            named=shards.named, reading=shards.reading, whole=whole
        )

    def _count(
        self, recipe: Recipe, missing: str, sample: Census, max_levels: int | None
    ) -> tuple[Columns, Census]:
        """The sample with any kinds of rows that it lacks, and the census of the table."""
        roles, frame = self._passes.shards.roles, self._frame
        plain = all(dtype.kind == "f" for dtype in frame.dtypes) and frame.notna().all(axis=None)
        if plain and len(roles) == 1 and not (sample.levels or sample.outcomes):  # nothing to count
            return self.table(), sample._replace(rows=self._rows, used=self._rows)
        _check_levels(sample, max_levels)
        census, lacking = self._passes.count(Encoding(recipe, roles, missing), sample)
        _check_levels(census, max_levels)
        return self.table(lacking), census


def set_up_shards(
    given: Mapping[str, Any], passes: Passes, set_up: Callable[[Mapping[str, Any]], Built]
) -> tuple[Built, AllRows | None]:
    """`set_up` of a sample, and all the rows. A small table is searched in memory instead."""
    shards, options = passes.shards, check_options(given)
    few = 2 * first_sample(len(shards.columns), max(options.G))
    named = options.categorical if isinstance(options.categorical, tuple) else ()
    request = survey.Request(max(few, _LEAST_SAMPLE), shards.roles, named, options.seed)
    found = passes.survey(request)
    if not found.rows:
        raise InputError("X has no rows.")
    passes.shards = shards._replace(digests=tuple(found.digests))
    table = _Sample(passes, found, request).table()
    if found.rows <= few:
        return set_up({**given, "table": table._replace(whole=None)}), None
    try:
        data, problem, metadata = set_up({**given, "table": table, "keep_data": False})
    except InputError as error:
        if len(found.sample) == found.rows:
            raise
        note = f"Any counts are of a sample of the {found.rows:,} rows."
        raise InputError(f"{error} ({note})") from None
    if problem.engine.few_rows:
        raise InputError(
            f"The table's categories have too many levels for a search in shards: with the "
            f"covariates they make {problem.spec.regressors:,} columns. Merge rare levels."
        )
    rows, metadata = open_rows(passes, data, problem, metadata, found.rows)
    return (data, problem, metadata), rows
