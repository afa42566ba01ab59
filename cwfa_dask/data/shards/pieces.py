"""One piece of a table as the kernels take it, in the units and codes of the sample."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cwfa_dask.data import blocks
from cwfa_dask.data.arrangement import arrange, blank_values, select, usable_response
from cwfa_dask.data.categories import distinct
from cwfa_dask.data.encoder import census_of, encode, piece_of, read_rows
from cwfa_dask.data.extremes import beyond
from cwfa_dask.data.mapping import for_kernels
from cwfa_dask.data.metadata import Metadata
from cwfa_dask.data.observations import Observations
from cwfa_dask.data.recipe import Census, Recipe
from cwfa_dask.data.resampling import count_units
from cwfa_dask.data.shards.survey import (
    MOST_LEVELS,
    OF_EACH_LEVEL,
    digest,
    hashed,
    located,
    stacked,
)
from cwfa_dask.kernels.table import PreparedTable
from cwfa_dask.model.shapes import Shapes
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError, SearchError


class Encoding(NamedTuple):
    recipe: Recipe
    roles: dict[str, str]
    missing: str


class Layout(NamedTuple):
    encoding: Encoding
    metadata: Metadata
    like: PreparedTable  # with the parts, the prior and the variances, and no rows
    plain: bool


class Counted(NamedTuple):
    census: Census
    lacking: pd.DataFrame  # used rows of kinds that the sample has none of


class Totals(NamedTuple):
    """They add up over the pieces."""

    n_rows: Any  # that are used
    n: Any
    labelled: Array
    offset: Any  # see `Metadata`
    scatter: Array  # see `Rows`
    n_subjects: Any
    n_trimmed: Any
    subjects: Array  # a hash of each


class Piece(NamedTuple):
    table: PreparedTable | None  # None if no row is used
    totals: Totals

    def __sizeof__(self) -> int:  # what Dask weighs when it spills
        return (
            0
            if self.table is None
            else self.table.rows.values.nbytes + 5 * self.table.rows.weights.nbytes
        )


@contextlib.contextmanager
def _unchanged(frame: pd.DataFrame, name: str, expected: str) -> Iterator[None]:
    """Check a piece against its digest, and put its name before any error."""
    if digest(frame) != expected:
        raise SearchError(
            f"The rows of {name} have changed since the search began. Restore them, or search "
            "again with a new store."
        )
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def count(frame: pd.DataFrame, name: str, expected: str, how: Encoding, sample: Census) -> Counted:
    """A piece's census, and its rows with a missing value or a level that `sample` has not seen."""
    with _unchanged(frame, name, expected):
        table = piece_of(frame, how.roles)
        numbers = read_rows(table, how.recipe, how.missing)
        census = census_of(table, how.recipe, numbers)
    coded = [
        (how.recipe.category(frame, key), own, sample.levels[key])
        for key, own in census.levels.items()
    ]
    coded += [(table.roles["y"], census.outcomes, sample.outcomes)]
    coded += [(table.roles.get("labels"), census.classes, sample.classes)]
    rows = [np.flatnonzero(numbers.incomplete)[: not sample.incomplete]]
    for column, own, seen in coded:
        if new := own.keys() - seen.keys():
            codes, values = distinct(name, column)
            found = np.flatnonzero(np.array([*(v in new for v in values), False])[codes])
            found = pd.Series(found[numbers.weights[found] > 0])
            rows.append(found.groupby(codes[found]).head(OF_EACH_LEVEL).to_numpy())
    lacking = frame.iloc[np.unique(np.concatenate(rows))[:MOST_LEVELS]]
    return Counted(census, located(lacking, [name] * len(lacking)))


def counted(*parts: Counted) -> Counted:
    census = functools.reduce(Census.plus, (part.census for part in parts))
    return Counted(census, stacked([part.lacking for part in parts]).head(MOST_LEVELS))


def _laid_out(data: Observations, layout: Layout) -> tuple[PreparedTable, float]:
    """The kernels' table, and the log-likelihood's offset."""
    (centres, scales, spec), rows = layout.metadata.units, select(data, merge=False)
    whole = len(rows.order) == len(data.weights) and data.subjects is None
    values, padded = blank_values(spec, rows), np.zeros(rows.place.shape)
    columns = [column if whole else column[rows.order] for column in data.columns[:-1]]
    columns.append(usable_response(data, spec, rows.order))
    for j, line in enumerate([*spec.lines[: data.p], -1]):
        padded.reshape(-1)[rows.place.places] = (columns[j] - centres[j]) / scales[j]
        values[:, line] = padded
    variances = layout.like.rows.variances
    made, absent, offset = arrange(
        values, data, rows, layout.metadata.units, variances, layout.plain
    )
    return layout.like._replace(rows=made, missing=absent, subjects=rows.subjects), offset


def observed(frame: pd.DataFrame, name: str, expected: str, layout: Layout) -> Observations:
    """`name` is the piece's, and `expected` its digest."""
    (recipe, roles, missing), spec = layout.encoding, layout.metadata.spec
    with _unchanged(frame, name, expected):
        given = piece_of(frame, roles)
        numbers = read_rows(given, recipe, missing)
        rows = encode(given, recipe, numbers, spec.family, spec.zero_inflated)
    weights, names = numbers.weights * (recipe.survey_scale or 1.0), layout.metadata.names
    data = Observations(rows.columns, names, weights, rows.labels, [], None, 0, rows.categories)
    survey = bool(recipe.survey_scale)
    return replace(data, exposure=rows.exposure, subjects=rows.subjects, survey=survey)


def lay_out(frame: pd.DataFrame, name: str, expected: str, layout: Layout) -> Piece:
    data, (recipe, roles, _) = observed(frame, name, expected, layout), layout.encoding
    weights = data.weights * ~beyond(data.columns, layout.metadata.fences)
    trimmed = np.count_nonzero(data.weights) - np.count_nonzero(weights)
    data, jacobian = for_kernels(
        replace(data, weights=weights, shapes=Shapes(layout.metadata.shapes))
    )
    table, offset = _laid_out(data, layout) if weights.any() else (None, 0.0)
    labelled = np.bincount(data.labels + 1, weights, len(recipe.classes) + 1)[1:]
    sums = np.count_nonzero(weights), weights.sum(), labelled, offset + jacobian
    totals = Totals(*sums, np.zeros(()), 0.0, trimmed, np.zeros(0, np.uint64))
    if "subject" in roles and table is not None:
        present = np.unique(hashed(frame[roles["subject"]][weights > 0]))
        totals = totals._replace(n_subjects=count_units(table), subjects=present)
    return Piece(table, totals)


def totals_of(piece: Piece, plain: bool) -> Totals:
    """With the scatter, which a piece that is read for every pass need not compute each time."""
    if piece.table is None or not plain:
        return piece.totals
    rows = piece.table.rows
    return piece.totals._replace(scatter=blocks.scatter_of(rows.values, rows.weights))


def added(*totals: Totals) -> Totals:
    *sums, subjects = zip(*totals, strict=True)
    present, counts = np.unique(np.concatenate(subjects), return_counts=True)
    if (counts > 1).any():
        raise InputError(
            "subject: some subjects have rows in more than one file or partition. Bring each "
            "subject's rows together, for instance with ddf.shuffle(on=the subject's column)."
        )
    return Totals._make([*(sum(terms[1:], terms[0]) for terms in sums), present])
