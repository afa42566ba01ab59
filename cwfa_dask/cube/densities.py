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
from cwfa_dask.support.errors import InputError

_ENTRIES_AT_ONCE = 1 << 19
_MOST_OVER_OBSERVED = 10.0


class Block(NamedTuple):
    """Some rows under every component, before their response is seen.

    A case is a row with one completion of its categories, in one component.
    """

    terms: Array  # (n, G) ln π_g f_g(x)
    shares: Array  # (n, G) the posterior given x: that of all the subject's rows, if there is one
    givens: list[Given]  # for each component
    cases: Cases
    row: Array  # of each case
    group: Array  # likewise
    log_chance: Array  # of each case, given its row and component

    @property
    def chances(self) -> Array:
        """Of each case, given its row."""
        return self.shares[self.row, self.group] * np.exp(self.log_chance)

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
    return Matched._make(None if part is None else part[which] for part in rows)


def has_missing(rows: Matched) -> Array:
    """Flag the rows that lack a covariate."""
    return np.asarray(np.isnan(rows.X).any(1) | (rows.codes < 0).any(1))


def pieces(rows: Matched, levels: tuple[int, ...], copies: int) -> Iterator[Matched]:
    """Runs of rows that are short enough to hold for so many components at once. At least one.

    Neighbours that have one subject stay together.
    """
    ways = Categories(levels, (True,) * len(levels)).combinations(rows.codes)
    sizes = copies * (rows.X.shape[1] + 8 * np.maximum(ways, 1))
    cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // _ENTRIES_AT_ONCE)) + 1
    if rows.subject is not None:
        starts = np.append(np.flatnonzero(np.diff(rows.subject)) + 1, len(sizes))
        cuts = np.setdiff1d(starts[np.searchsorted(starts, cuts)], len(sizes))
    for first, last in pairwise([0, *cuts, len(sizes)]):
        yield some_rows(rows, slice(first, last))


def in_pieces(
    rows: Matched, levels: tuple[int, ...], copies: int, work: Callable[[Matched], Array]
) -> Array:
    """Something for each row, from pieces that hold whole subjects."""
    if rows.subject is None:
        return np.concatenate([work(part) for part in pieces(rows, levels, copies)])
    order = np.argsort(rows.subject, kind="stable")
    parts = pieces(some_rows(rows, order), levels, copies)
    return np.concatenate([work(part) for part in parts])[np.argsort(order)]


def pooled(theta: Mixture, rows: Matched, terms: Array) -> Array:
    """From each row's ln π_g f_g, its subject's: ln π_g + the sum of its rows' ln f_g."""
    if rows.subject is None:
        return terms
    owner, prior = np.unique(rows.subject, return_inverse=True)[1], np.log(theta.proportion)
    copies = np.ones(len(owner)) if rows.copies is None else rows.copies
    own = np.where(copies[:, None] > 0, terms - prior, 0.0) * copies[:, None]
    return np.asarray(np.column_stack([np.bincount(owner, of)[owner] for of in own.T]) + prior)


def predictable(theta: Mixture, rows: Matched) -> Array:
    """Flag the rows that have all that the regression needs and the model cannot supply."""
    described, p = theta.specification.clustered, theta.specification.p
    known = ~np.isnan(rows.X[:, ~described[:p]]).any(1)
    known &= (rows.codes[:, ~described[p:]] >= 0).all(1)
    if theta.specification.exposure and rows.log_exposure is None:
        raise InputError(
            "The fit has an exposure, and X has no column of its name. Add that column, or pass "
            "exposure=; exposure=1 gives rates."
        )
    return np.asarray(known if rows.log_exposure is None else known & ~np.isnan(rows.log_exposure))


def answered(theta: Mixture, rows: Matched) -> Array:
    """Flag the rows that add a term for y."""
    if rows.y is None:
        return np.zeros(len(rows.X), bool)
    summable = theta.specification.categories.combinations(rows.codes) > 0
    return np.asarray(~np.isnan(rows.y) & summable & predictable(theta, rows))


def evaluate(theta: Mixture, rows: Matched) -> Block:
    """The cases of a row that is not `predictable` are finite, and mean nothing."""
    (factor_model, categories, _), own = theta.specification.parts, theta.described
    Z, X, log_jacobian = theta.shapes.apply(rows.X, rows.y)
    others: Array = ~theta.specification.clustered[: X.shape[1]]  # or mapped: regressors alone
    others[list(theta.shapes.maps)] = True
    Z, slope = Z[:, own], np.where(others, 0.0, theta.slope)[:, own]
    givens = [factor_model.given(theta.group(g), slope[g], Z) for g in range(theta.G)]
    terms = np.column_stack([given.log_density for given in givens]) + np.log(theta.proportion)
    terms += categories.log_densities(theta.level_probability, rows.codes) + log_jacobian[:, None]
    ways = categories.completions(theta.level_probability, theta.level_slope, rows.codes)
    row, group = np.tile(ways.row, theta.G), np.repeat(np.arange(theta.G), len(ways.row))

    def by_case(values: list[Array]) -> Array:
        return np.array(values)[group, row]

    fixed = theta.slope[:, others] @ np.nan_to_num(X[:, others]).T
    if rows.log_exposure is not None:
        fixed += np.nan_to_num(rows.log_exposure)
    lines = by_case([givens[g].filled @ slope[g] + fixed[g] for g in range(theta.G)])
    cases = Cases(
        theta.intercept[group] + lines + ways.shift.ravel(),
        np.sqrt(by_case([given.spread for given in givens]) ** 2 + ways.variance.ravel()),
        theta.df_x[group] + givens[0].observed[row],
        theta.dispersion[group],
        theta.df_y[group],
        theta.zero_probability[group],
    )
    shares = posterior(pooled(theta, rows, terms))
    return Block(terms, shares, givens, cases, row, group, ways.log_chance.ravel())


def plausible_cases(theta: Mixture, rows: Matched, block: Block) -> Cases:
    """The block's cases, held to what the searched rows make plausible, for predictions.

    A value within a range has a standard deviation of at most half that range, whatever its tails
    suggest. And with the log link, no mean exceeds ten times the largest rate that was observed.
    """
    cases = block.cases
    if theta.ranges is None or theta.response.link != "log":
        return cases
    widest = np.isnan(rows.X) @ (np.abs(theta.slope) * np.diff(theta.ranges[:-1])[:, 0] / 2).T
    widest += np.any(rows.codes < 0, axis=1, keepdims=True) * np.abs(theta.level_slope).sum(1)
    highest = np.log(_MOST_OVER_OBSERVED * theta.ranges[-1, 1])
    if rows.log_exposure is not None:
        highest = highest + np.nan_to_num(rows.log_exposure)[block.row]
    room = np.sqrt(2 * np.maximum(highest - cases.location, 0.0))  # the mean has exp(spread²/2)
    spread = np.minimum(cases.spread, np.minimum(widest[block.row, block.group], room))
    return cases._replace(location=np.minimum(cases.location, highest), spread=spread)


def by_blocks(theta: Mixture, rows: Matched, work: Callable[[Matched, Block], Array]) -> Array:
    """Something for each row, in bounded memory."""
    return in_pieces(rows, theta.levels, theta.G, lambda part: work(part, evaluate(theta, part)))


def joint_terms(theta: Mixture, rows: Matched, block: Block) -> Array:
    """The block's terms with the response's density, in the rows where that counts."""
    if rows.y is None:
        return block.terms
    counts = answered(theta, rows)
    own = counts[block.row]
    logs = theta.response.log_density(rows.y[block.row[own]], block.cases.take(own))
    sums = np.full(block.terms.size, -np.inf)
    np.logaddexp.at(sums, (block.row * theta.G + block.group)[own], logs + block.log_chance[own])
    return block.terms + np.where(counts[:, None], sums.reshape(block.terms.shape), 0.0)


def log_terms(theta: Mixture, rows: Matched) -> Array:
    """ln π_g f_g of each row's observed entries, (n, G)."""
    return by_blocks(theta, rows, lambda part, block: joint_terms(theta, part, block))


def log_likelihoods(theta: Mixture, rows: Matched) -> Array:
    """Each row's part of the log-likelihood, (n,). A subject's is shared equally by its rows."""
    logs = log_sum(pooled(theta, rows, log_terms(theta.with_draws, rows)))
    if rows.subject is None:
        return logs
    owner = np.unique(rows.subject, return_inverse=True)[1]
    return np.asarray(logs / np.maximum(np.bincount(owner, rows.copies), 1e-300)[owner])


def memberships(theta: Mixture, rows: Matched, labels: Array | None = None) -> Array:
    """The posterior, (n, G), but for the rows whose label is a component's number."""
    shares = posterior(pooled(theta, rows, log_terms(theta, rows)))
    if labels is not None:
        shares[labels >= 0] = np.eye(theta.G)[labels[labels >= 0]]
    return shares


def means(theta: Mixture, rows: Matched) -> Array:
    """E[y | x], (n,)."""

    def work(part: Matched, block: Block) -> Array:
        values = block.chances * theta.response.mean(plausible_cases(theta, part, block))
        return np.bincount(block.row, values, len(part.X)).astype(float)

    return np.where(predictable(theta, rows), by_blocks(theta, rows, work), np.nan)


def fitted_values(theta: Mixture, rows: Matched, groups: Array) -> Array:
    """The mean of y for each row under the regression of its own group."""
    etas = by_blocks(theta, rows, lambda _, block: block.predictors()[0])
    ordinary = theta.response.inverse_link(etas[np.arange(len(groups)), groups])
    fitted = (1 - theta.zero_probability[groups]) * ordinary
    return np.where(predictable(theta, rows), fitted, np.nan)


def expected(theta: Mixture, rows: Matched, what: Callable[[Given], Array]) -> Array:
    """The mean over components, given x, of a table that each has for the rows."""

    def work(_: Matched, block: Block) -> Array:
        pairs = zip(block.shares.T, block.givens, strict=True)
        return np.sum([share[:, None] * what(given) for share, given in pairs], axis=0)

    return by_blocks(theta, rows, work)


def filled(theta: Mixture, rows: Matched) -> Matched:
    """The rows with conditional means for missing numbers, and the likeliest missing levels.

    A column that has no distribution keeps its missing values.
    """
    X, codes = rows.X.copy(), rows.codes.copy()
    which = has_missing(rows) | (rows.subject is not None)
    part = some_rows(rows, which)._replace(y=None)
    whole = part.X.copy()
    whole[:, theta.described] = expected(theta, part, lambda given: given.filled)
    X[np.isnan(X)] = theta.shapes.inverse(whole)[np.isnan(part.X)]
    chances = memberships(theta, part) @ theta.level_probability
    for c, span in theta.specification.categories.modelled:
        codes[codes[:, c] < 0, c] = chances[part.codes[:, c] < 0, span].argmax(1)
    return rows._replace(X=X, codes=codes)
