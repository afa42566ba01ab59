"""The categorical covariates: independent multinomials, whose levels shift the regression."""

from typing import NamedTuple

import numpy as np

from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.support.arrays import Array

MOST_COMBINATIONS = 512


class Completions(NamedTuple):
    """The m ways to fill the gaps in some rows' categories, in the order of the rows."""

    row: Array  # (m,)
    log_chance: Array  # (G, m) given the row's component
    shift: Array  # (G, m) the levels' part of the linear predictor
    variance: Array  # (G, m) of that part, in a row that has too many ways to list


def _log_probabilities(theta: Mixture) -> Array:
    return np.log(np.maximum(theta.level_probability, np.finfo(float).tiny))


def log_densities(theta: Mixture, codes: Array) -> Array:
    """Of each row's observed levels, (n, G)."""
    logs, terms = _log_probabilities(theta).T, np.zeros((len(codes), theta.G))
    for span, column in zip(theta.spans, codes.T, strict=True):
        terms += np.where(column[:, None] >= 0, logs[span][column], 0.0)
    return terms


def combinations(levels: tuple[int, ...], codes: Array) -> Array:
    """In how many ways each row's gaps can be filled; 0 if they are too many to list."""
    with np.errstate(over="ignore"):
        counts = np.where(codes < 0, np.array(levels, float), 1.0).prod(1)
    return np.where(counts > MOST_COMBINATIONS, 0, counts).astype(int)


def completions(theta: Mixture, codes: Array) -> Completions:
    """A row with too many ways gets one, with the mean and variance of them all."""
    counts, logs = combinations(theta.levels, codes), _log_probabilities(theta)
    ways = np.maximum(counts, 1)
    row = np.repeat(np.arange(len(codes)), ways)
    digits = np.arange(len(row)) - (np.cumsum(ways) - ways)[row]
    log_chance, shift, variance = np.zeros((3, theta.G, len(row)))
    for span, count, column in zip(theta.spans, theta.levels, codes[row].T, strict=True):
        chances, slopes = theta.level_probability[:, span], theta.level_slope[:, span]
        pooled = (column < 0) & (counts[row] == 0)
        listed = (column < 0) & ~pooled
        level = np.where(listed, digits % count, column)
        digits = np.where(listed, digits // count, digits)
        mean = (chances * slopes).sum(1, keepdims=True)
        log_chance += np.where(listed, logs[:, span][:, level], 0.0)
        shift += np.where(pooled, mean, slopes[:, level])
        variance += pooled * (chances * (slopes - mean) ** 2).sum(1, keepdims=True)
    return Completions(row, log_chance, shift, variance)
