"""One piece of a table as the kernels take it, in the units and codes of the sample."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cwfa_dask.data import blocks
from cwfa_dask.data.categories import distinct
from cwfa_dask.data.encoder import census_of, encode, piece_of, read_rows
from cwfa_dask.data.holes import NO_GAPS, close_gaps
from cwfa_dask.data.outline import Outline
from cwfa_dask.data.preparation import beyond_summing, log_factorials, set_levels
from cwfa_dask.data.recipe import Census, Recipe
from cwfa_dask.data.shards.survey import MOST_LEVELS, OF_EACH_LEVEL, digest, located, stacked
from cwfa_dask.kernels.table import PreparedTable
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError, SearchError


class Encoding(NamedTuple):
    recipe: Recipe
    roles: dict[str, str]
    missing: str


class Layout(NamedTuple):
    encoding: Encoding
    outline: Outline
    like: PreparedTable  # with the parts, the prior and the variances, and no rows
    plain: bool


class Counted(NamedTuple):
    census: Census
    lacking: pd.DataFrame  # used rows of kinds that the sample has none of


class Totals(NamedTuple):
    """They add up over the pieces."""

    n: Any
    labelled: Array
    offset: Any  # see `Outline`
    scatter: Array  # see `Rows`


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
    coded = [(frame[key], own, sample.levels[key]) for key, own in census.levels.items()]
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


def _laid_out(
    columns: list[Array], codes: Array, weights: Array, labels: Array, layout: Layout
) -> tuple[PreparedTable, float]:
    """The kernels' table and the log-likelihood's offset, from all the rows."""
    (centres, scales, component), used = layout.outline.units, weights > 0
    rows: Any = slice(None) if used.all() else used
    weights, codes, p = weights[rows], codes[rows], component.p
    n_blocks, length = blocks.block_shape(len(weights))
    values, offset = np.empty((n_blocks, component.regressors + 1, length)), 0.0
    padded = np.zeros((n_blocks, length))  # one for all columns, since fresh memory is slow
    column = padded.reshape(-1)[: len(weights)]
    for j, given in enumerate(columns):
        np.divide(np.subtract(given[rows], centres[j], out=column), scales[j], out=column)
        if j == p:
            column[beyond_summing(codes, component.levels)] = np.nan
            offset -= log_factorials(column, weights) if component.family == "poisson" else 0.0
        offset -= (
            np.log(scales[j]) * (weights if layout.plain else weights[~np.isnan(column)]).sum()
        )
        values[:, -1 if j == p else j] = padded
    set_levels(values, p, codes, component.levels)
    gaps = NO_GAPS if layout.plain else close_gaps(values, p, (codes < 0).sum(1))
    made = blocks.make_rows(values, weights, labels[rows], layout.like.rows.variances, False)
    return layout.like._replace(rows=made, gaps=gaps), offset


def lay_out(frame: pd.DataFrame, name: str, expected: str, layout: Layout) -> Piece:
    """`name` is the piece's, and `expected` its digest."""
    recipe, roles, missing = layout.encoding
    with _unchanged(frame, name, expected):
        given = piece_of(frame, roles)
        numbers = read_rows(given, recipe, missing)
        columns, categories, labels, _ = encode(given, recipe, numbers, layout.outline.family)
    weights, table, offset = numbers.weights, None, 0.0
    if weights.any():
        codes = np.array([own.codes for own in categories], np.int32).reshape(-1, len(frame)).T
        table, offset = _laid_out(columns, codes, weights, labels, layout)
    labelled = np.bincount(labels + 1, weights, len(recipe.classes) + 1)[1:]
    return Piece(table, Totals(weights.sum(), labelled, offset, np.zeros(())))


def totals_of(piece: Piece, plain: bool) -> Totals:
    """With the scatter, which a piece that is read for every visit need not compute each time."""
    if piece.table is None or not plain:
        return piece.totals
    rows = piece.table.rows
    return piece.totals._replace(scatter=blocks.scatter_of(rows.values, rows.weights))


def added(*totals: Totals) -> Totals:
    return Totals._make(sum(terms[1:], terms[0]) for terms in zip(*totals, strict=True))
