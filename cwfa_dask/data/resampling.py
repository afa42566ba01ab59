"""Samples of a prepared table. They draw its independent units: subjects, or else rows."""

from typing import NamedTuple

import numpy as np

from cwfa_dask.data import blocks
from cwfa_dask.data.missing_index import take_missing
from cwfa_dask.kernels.table import COPIES, FIRST, PreparedTable
from cwfa_dask.support.arrays import Array


class _Units(NamedTuple):
    first: Array  # the position of each unit's first row
    weights: Array  # how many times each unit occurs
    owner: Array  # each row's unit
    copies: Array  # of each row in its unit


def _units(table: PreparedTable) -> _Units:
    weights = table.rows.weights.ravel()
    if not table.subjects.size:
        return _Units(every := np.arange(weights.size), weights, every, np.ones(weights.size))
    flags, copies = table.subjects[:, FIRST].ravel() > 0, table.subjects[:, COPIES].ravel()
    first = np.flatnonzero(flags)
    counts = weights[first] / np.where(copies[first] > 0, copies[first], 1.0)
    return _Units(first, counts, np.cumsum(flags) - 1, copies)


def count_units(table: PreparedTable) -> float:
    return float(_units(table).weights.sum())


def subsample(
    table: PreparedTable, distances: Array, size: int, least_of_class: float, seed: int
) -> Array:
    """Each row's weight in a systematic sample, which no labelled class is lost to.

    A few far rows decide much of a log-likelihood. So half of a row's chance goes by its squared
    distance from the mean, and its weight makes up for that (a lightweight coreset).
    """
    rows, units = table.rows, _units(table)
    far = np.bincount(units.owner, distances * units.copies) / np.maximum(
        np.bincount(units.owner, units.copies), 1e-300
    )
    rates = np.full(len(units.first), size / rows.weights.sum())
    if rows.labels.size:
        labels = rows.labels.ravel()[units.first]
        known = labels >= 0
        in_class = np.bincount(rows.labels.ravel() + 1, rows.weights.ravel())[labels[known] + 1]
        rates[known] = np.maximum(rates[known], np.minimum(1.0, least_of_class / in_class))
    importance = (1 + far / max(np.average(far, weights=units.weights), 1e-300)) / 2
    chances = np.minimum(rates * importance, np.maximum(rates, 1.0))
    order, counts = np.random.default_rng(seed).permutation(len(rates)), np.empty(len(rates))
    counts[order] = np.diff(
        np.floor(np.cumsum((chances * units.weights)[order]) + 0.5), prepend=0.0
    )
    return np.asarray((counts * rates / chances)[units.owner] * units.copies)


def resample(table: PreparedTable, rng: np.random.Generator, survey: bool = False) -> Array:
    """Each row's weight in a bootstrap sample, in blocks."""
    units = _units(table)
    present, whole = np.flatnonzero(units.weights), units.weights.sum()
    counts = np.zeros(len(units.first))
    if survey:  # units are drawn alike, and keep their weights
        counts[present] = rng.multinomial(len(present), np.full(len(present), 1 / len(present)))
        counts *= units.weights
    else:
        counts[present] = rng.multinomial(round(whole), units.weights[present] / whole)
    return (counts[units.owner] * units.copies).reshape(table.rows.weights.shape)


def take_rows(
    table: PreparedTable, weights: Array
) -> tuple[PreparedTable, Array, blocks.Placement]:
    """The table of the rows with these weights, their old positions, and their new places."""
    positions, subjects, first = np.flatnonzero(weights), table.subjects, None
    if subjects.size:
        first = subjects[:, FIRST].ravel()[positions] > 0
    place = blocks.placement(len(positions), first)
    if first is not None:
        subjects = blocks.subject_lines(first, subjects[:, COPIES].ravel()[positions], place)
    rows = blocks.take(table.rows, positions, weights[positions], place)
    missing = take_missing(table.missing, positions, place)
    return table._replace(rows=rows, missing=missing, subjects=subjects), positions, place
