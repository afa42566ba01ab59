"""A mixture's densities and predictions from its parts.

All is NumPy, so that using a saved cube never waits for the compiler.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.data.matching import Matched
from cwfa_dask.model.families import Cases
from cwfa_dask.model.parts.categories import Categories
from cwfa_dask.model.parts.covariates import Given
from cwfa_dask.support.arrays import Array

_ENTRIES_AT_ONCE = 1 << 19


class Block(NamedTuple):
    """Some rows under every component, before their response is seen.

    A case is a row with one completion of its categories, in one component.
    """

    terms: Array  # (n, G) ln π_g f_g(x)
    givens: list[Given]  # for each component
    cases: Cases
    row: Array  # of each case
    group: Array  # likewise
    log_chance: Array  # of each case, given its row and component

    @property
    def chances(self) -> Array:
        """Of each case, given its row."""
        return posterior(self.terms)[self.row, self.group] * np.exp(self.log_chance)

    def predictors(self) -> tuple[Array, Array]:
        """The centre and scale of η for each row and component, (n, G)."""
        location, spread, *_ = self.cases
        own, chances = self.row * self.terms.shape[1] + self.group, np.exp(self.log_chance)
        centres = np.bincount(own, chances * location)
        squares = np.bincount(own, chances * ((location - centres[own]) ** 2 + spread**2))
        return centres.reshape(self.terms.shape), np.sqrt(squares).reshape(self.terms.shape)


def log_sum(terms: Array) -> Array:
    largest = terms.max(1)
    return largest + np.log(np.exp(terms - largest[:, None]).sum(1))


def posterior(terms: Array) -> Array:
    shares = np.exp(terms - terms.max(1, keepdims=True))
    return shares / shares.sum(1, keepdims=True)


def some_rows(rows: Matched, which: Array | slice) -> Matched:
    return Matched(rows.X[which], rows.codes[which], None if rows.y is None else rows.y[which])


def has_gaps(rows: Matched) -> Array:
    """Flag the rows that lack a covariate."""
    return np.asarray(np.isnan(rows.X).any(1) | (rows.codes < 0).any(1))


def pieces(rows: Matched, levels: tuple[int, ...], copies: int) -> Iterator[Matched]:
    """Runs of rows that are short enough to hold for so many components at once. At least one."""
    ways = Categories(levels, (True,) * len(levels)).combinations(rows.codes)
    sizes = copies * (rows.X.shape[1] + 8 * np.maximum(ways, 1))
    cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // _ENTRIES_AT_ONCE)) + 1
    for first, last in pairwise([0, *cuts, len(sizes)]):
        yield some_rows(rows, slice(first, last))


def evaluate(theta: Mixture, rows: Matched) -> Block:
    factor_model, categories, _ = theta.specification.parts
    givens = [factor_model.given(theta.group(g), theta.slope[g], rows.X) for g in range(theta.G)]
    terms = np.column_stack([given.log_density for given in givens]) + np.log(theta.proportion)
    terms += categories.log_densities(theta.level_probability, rows.codes)
    ways = categories.completions(theta.level_probability, theta.level_slope, rows.codes)
    row, group = np.tile(ways.row, theta.G), np.repeat(np.arange(theta.G), len(ways.row))

    def by_case(values: list[Array]) -> Array:
        return np.array(values)[group, row]

    lines = by_case(
        [given.filled @ slope for given, slope in zip(givens, theta.slope, strict=True)]
    )
    cases = Cases(
        theta.intercept[group] + lines + ways.shift.ravel(),
        np.sqrt(by_case([given.spread for given in givens]) ** 2 + ways.variance.ravel()),
        theta.df_x[group] + givens[0].observed[row],
        theta.sigma2[group],
        theta.df_y[group],
    )
    return Block(terms, givens, cases, row, group, ways.log_chance.ravel())


def by_blocks(theta: Mixture, rows: Matched, work: Callable[[Matched, Block], Array]) -> Array:
    """Something for each row, in bounded memory."""
    parts = pieces(rows, theta.levels, theta.G)
    return np.concatenate([work(part, evaluate(theta, part)) for part in parts])


def joint_terms(theta: Mixture, rows: Matched, block: Block) -> Array:
    """The block's terms with the response's density, in the rows where that counts."""
    if rows.y is None:
        return block.terms
    counts = ~np.isnan(rows.y) & (theta.specification.categories.combinations(rows.codes) > 0)
    own = counts[block.row]
    logs = theta.response.log_density(rows.y[block.row[own]], block.cases.take(own))
    sums = np.full(block.terms.size, -np.inf)
    np.logaddexp.at(sums, (block.row * theta.G + block.group)[own], logs + block.log_chance[own])
    return block.terms + np.where(counts[:, None], sums.reshape(block.terms.shape), 0.0)


def log_terms(theta: Mixture, rows: Matched) -> Array:
    """ln π_g f_g of each row's observed entries, (n, G)."""
    return by_blocks(theta, rows, lambda part, block: joint_terms(theta, part, block))


def memberships(theta: Mixture, rows: Matched, labels: Array | None = None) -> Array:
    """The posterior, (n, G), but for the rows whose label is a component's number."""
    shares = posterior(log_terms(theta, rows))
    if labels is not None:
        shares[labels >= 0] = np.eye(theta.G)[labels[labels >= 0]]
    return shares


def means(theta: Mixture, rows: Matched) -> Array:
    """E[y | x], (n,)."""

    def work(part: Matched, block: Block) -> Array:
        values = block.chances * theta.response.mean(block.cases)
        return np.bincount(block.row, values, len(part.X)).astype(float)

    return by_blocks(theta, rows, work)


def fitted_values(theta: Mixture, rows: Matched, groups: Array) -> Array:
    """The mean of y for each row under the regression of its own group."""
    etas = by_blocks(theta, rows, lambda _, block: block.predictors()[0])
    return theta.response.inverse_link(etas[np.arange(len(groups)), groups])


def expected(theta: Mixture, rows: Matched, what: Callable[[Given], Array]) -> Array:
    """The mean over components, given x, of a table that each has for the rows."""

    def work(_: Matched, block: Block) -> Array:
        pairs = zip(posterior(block.terms).T, block.givens, strict=True)
        return np.sum([share[:, None] * what(given) for share, given in pairs], axis=0)

    return by_blocks(theta, rows, work)


def filled(theta: Mixture, rows: Matched) -> Matched:
    """The rows with conditional means in the gaps of x, and likeliest levels in the categories'."""
    X, codes = rows.X.copy(), rows.codes.copy()
    part = some_rows(rows, has_gaps(rows))._replace(y=None)
    X[np.isnan(X)] = expected(theta, part, lambda given: given.filled)[np.isnan(part.X)]
    chances = memberships(theta, part) @ theta.level_probability
    for c, span in enumerate(theta.spans):
        codes[codes[:, c] < 0, c] = chances[part.codes[:, c] < 0, span].argmax(1)
    return Matched(X, codes, rows.y)
