"""The categorical covariates: independent multinomials, whose levels shift the regression."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cwfa_dask.support.arrays import Array

MOST_COMBINATIONS = 512  # of the levels that a row lacks, if its response is to be used


class Completions(NamedTuple):
    """The m ways to fill in some rows' missing categories, in the order of the rows."""

    row: Array  # (m,)
    log_chance: Array  # (G, m) given the row's group
    shift: Array  # (G, m) the levels' part of the linear predictor
    variance: Array  # (G, m) of that part, in a row that has too many ways to list


def _logs(probabilities: Array) -> Array:
    return np.log(np.maximum(probabilities, np.finfo(float).tiny))


@dataclass(frozen=True)
class Categories:
    """Its twin is `kernels.parts.categories`. `probabilities` and `slopes` are (G, L)."""

    levels: tuple[int, ...]  # how many each category has
    clustered: tuple[bool, ...]  # whether it describes the groups, and so has a distribution

    @property
    def spans(self) -> list[slice]:
        """Where each category's levels lie among all levels."""
        ends = np.cumsum(self.levels, dtype=int).tolist()
        return [slice(end - count, end) for end, count in zip(ends, self.levels, strict=True)]

    @property
    def modelled(self) -> list[tuple[int, slice]]:
        """The number and the span of each category that has a distribution."""
        return [(c, span) for c, span in enumerate(self.spans) if self.clustered[c]]

    def n_params(self, model: str, G: int, q: int) -> int:
        return G * sum(n - 1 for n, on in zip(self.levels, self.clustered, strict=True) if on)

    def log_densities(self, probabilities: Array, codes: Array) -> Array:
        """Of each row's observed levels, (n, G)."""
        logs, terms = _logs(probabilities).T, np.zeros((len(codes), len(probabilities)))
        for c, span in self.modelled:
            terms += np.where(codes[:, c, None] >= 0, logs[span][codes[:, c]], 0.0)
        return terms

    def combinations(self, codes: Array) -> Array:
        """In how many ways each row's missing categories can be filled in; 0 if too many."""
        sizes = np.where(self.clustered, self.levels, 1.0)
        with np.errstate(over="ignore"):
            counts = np.where(codes < 0, sizes, 1.0).prod(1)
        return np.where(counts > MOST_COMBINATIONS, 0, counts).astype(int)

    def allow_response(self, codes: Array) -> Array:
        """Flag the rows whose missing categories can be summed over, so that their y counts."""
        undescribed = (codes < 0) & ~np.array(self.clustered, bool)
        return np.asarray((self.combinations(codes) > 0) & ~undescribed.any(1))

    def completions(self, probabilities: Array, slopes: Array, codes: Array) -> Completions:
        """A row with too many ways gets one, with the mean and variance of them all."""
        counts = self.combinations(codes)
        ways = np.maximum(counts, 1)
        row = np.repeat(np.arange(len(codes)), ways)
        digits = np.arange(len(row)) - (np.cumsum(ways) - ways)[row]
        log_chance, shift, variance = np.zeros((3, len(slopes), len(row)))
        for c, (span, column) in enumerate(zip(self.spans, codes[row].T, strict=True)):
            chances, own = probabilities[:, span], slopes[:, span]
            if not self.clustered[c]:
                shift += own[:, column]
                continue
            pooled = (column < 0) & (counts[row] == 0)
            listed = (column < 0) & ~pooled
            level = np.where(listed, digits % self.levels[c], column)
            digits = np.where(listed, digits // self.levels[c], digits)
            mean = (chances * own).sum(1, keepdims=True)
            log_chance += np.where(listed, _logs(chances)[:, level], 0.0)
            shift += np.where(pooled, mean, own[:, level])
            variance += pooled * (chances * (own - mean) ** 2).sum(1, keepdims=True)
        return Completions(row, log_chance, shift, variance)

    def draw(self, rng: np.random.Generator, probabilities: Array, codes: Array) -> Array:
        """These codes, with new ones for the categories that one group's `probabilities` cover."""
        for c, span in self.modelled:
            chances = probabilities[span]
            codes[:, c] = rng.choice(len(chances), len(codes), p=chances / chances.sum())
        return codes
