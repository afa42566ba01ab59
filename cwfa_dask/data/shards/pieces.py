"""One piece of a table as the kernels take it, in the units and codes of the sample."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cwfa_dask.data import blocks
from cwfa_dask.data.categories import UNKNOWN, gaps_in, recoded
from cwfa_dask.data.classes import decode_class
from cwfa_dask.data.gaps import count_gaps, find_gaps, listed, where
from cwfa_dask.data.holes import NO_GAPS, close_gaps
from cwfa_dask.data.inputs import as_floats
from cwfa_dask.data.matching import match_response
from cwfa_dask.data.outline import Outline
from cwfa_dask.data.preparation import beyond_summing, log_factorials, set_levels
from cwfa_dask.data.response import check_counts
from cwfa_dask.data.shards.survey import digest
from cwfa_dask.kernels.table import PreparedTable
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError, SearchError
from cwfa_dask.support.messages import quoted


class Recipe(NamedTuple):
    outline: Outline
    roles: dict[str, str]
    missing: str
    like: PreparedTable  # with the parts, the prior and the variances, and no rows
    plain: bool


class Totals(NamedTuple):
    """They add up over the pieces."""

    n: Any
    dropped: Any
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


def _codes(name: str, column: pd.Series, known: list[Any], used: Array) -> Array:
    codes, new = recoded(name, column.astype(object).where(used), list(map(decode_class, known)))
    if new:
        raise InputError(
            f"Column {name!r} holds {quoted(new, 3)}, which is too rare to show in a sample of the "
            "rows. Merge its rare values, or leave it out."
        )
    return codes


def _weights(
    frame: pd.DataFrame, gaps: dict[str, Array], width: int, recipe: Recipe
) -> tuple[Array, int]:
    """The weights, and the number of rows that gaps leave without one."""
    name, counts = recipe.roles.get("sample_weight"), count_gaps(gaps, len(frame))
    weights = np.ones(len(frame)) if name is None else as_floats("sample_weight", frame[name])
    if gaps and recipe.missing == "error":
        raise InputError(f"{listed(gaps, frame.index)} Use missing='model' or 'drop' (--missing).")
    dropped = counts == width if recipe.missing == "model" else (counts > 0) | np.isnan(weights)
    weights = np.where(dropped, 0.0, weights)
    if (unsuitable := ~(np.isfinite(weights) & (weights >= 0))).any():
        raise InputError(
            "sample_weight must be finite and not negative in every row, but is "
            f"{weights[unsuitable][0]:g} in {where(unsuitable, frame.index)}."
        )
    return weights, int(dropped.sum())


def _laid_out(
    columns: list[Array], codes: Array, weights: Array, labels: Array, recipe: Recipe
) -> tuple[PreparedTable, float]:
    """The kernels' table and the log-likelihood's offset, from all the rows."""
    (centres, scales, component), used = recipe.outline.units, weights > 0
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
            np.log(scales[j]) * (weights if recipe.plain else weights[~np.isnan(column)]).sum()
        )
        values[:, -1 if j == p else j] = padded
    set_levels(values, p, codes, component.levels)
    gaps = NO_GAPS if recipe.plain else close_gaps(values, p, (codes < 0).sum(1))
    made = blocks.make_rows(values, weights, labels[rows], recipe.like.rows.variances, False)
    return recipe.like._replace(rows=made, gaps=gaps), offset


def _piece(frame: pd.DataFrame, recipe: Recipe) -> Piece:
    outline, names = recipe.outline, recipe.outline.names
    about = {"response": names[-1], "outcomes": outline.outcomes}
    columns = [as_floats(name, frame[name]) for name in names[:-1]]
    columns.append(match_response(frame[recipe.roles["y"]], about))
    gaps, categories = (
        find_gaps(names, columns, frame.index),
        [own["name"] for own in outline.categories],
    )
    gaps |= {name: flags for name in categories if (flags := gaps_in(name, frame[name])).any()}
    weights, dropped = _weights(frame, gaps, len(names) + len(categories), recipe)
    used, known = weights > 0, len(outline.classes)
    if not used.any():
        return Piece(None, Totals(0.0, dropped, np.zeros(known), 0.0, np.zeros(())))
    if outline.family == "poisson":
        check_counts(names[-1], np.where(used, columns[-1], 0), frame.index)

    codes = np.empty((len(frame), len(categories)), np.int32)
    for c, own in enumerate(outline.categories):
        codes[:, c] = _codes(own["name"], frame[own["name"]], own["levels"], used)
    labels = np.full(len(frame), UNKNOWN, np.int32)
    if name := recipe.roles.get("labels"):
        labels = _codes(
            name, frame[name], outline.classes, used & ~frame[name].isin([-1, "-1"]).to_numpy()
        )
    table, offset = _laid_out(columns, codes, weights, labels, recipe)
    labelled = np.bincount(labels + 1, weights, known + 1)[1:]
    return Piece(table, Totals(weights.sum(), dropped, labelled, offset, np.zeros(())))


def lay_out(frame: pd.DataFrame, name: str, expected: str, recipe: Recipe) -> Piece:
    """`name` is the piece's, and `expected` its digest."""
    if digest(frame) != expected:
        raise SearchError(
            f"The rows of {name} have changed since the search began. Restore them, or search "
            "again with a new store."
        )
    try:
        return _piece(frame, recipe)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def totals_of(piece: Piece, plain: bool) -> Totals:
    """With the scatter, which a piece that is read for every visit need not compute each time."""
    if piece.table is None or not plain:
        return piece.totals
    rows = piece.table.rows
    return piece.totals._replace(scatter=blocks.scatter_of(rows.values, rows.weights))


def added(*totals: Totals) -> Totals:
    return Totals._make(sum(terms[1:], terms[0]) for terms in zip(*totals, strict=True))
