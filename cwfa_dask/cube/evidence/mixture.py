"""A fitted mixture on the rival's scale: the chance of each value, given the columns before it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cwfa_dask.cube import densities
from cwfa_dask.cube.evidence.table import Table
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.model.copula import Copula, fit_copula
from cwfa_dask.model.ranks import log_chance, mixture_quantiles, moments
from cwfa_dask.support.arrays import Array


def _covariates(theta: Mixture, table: Table, free: bool) -> Iterator[tuple[str, Array]]:
    """ln P of each row's interval of ranks in each group, (n, G), by Kalman's filter.

    With `free`, the ranks are laid on the mixture's own margin, whatever the column's shape.
    """
    (G, _, q), n = theta.loadings.shape, len(table.weights)
    factors, doubt = np.zeros((n, G, q)), np.tile(np.eye(q), (n, G, 1, 1))
    df, distance, seen = np.minimum(theta.df_x, 1e30), np.zeros((n, G)), np.zeros((n, 1))
    for name, ranks, _, _, j, is_category, clustered in table.columns:
        known = ranks.index[:, None] >= 0
        if not clustered:
            continue
        if is_category:
            chances = theta.level_probability[:, theta.spans[j]].T[table.rows.codes[:, j]]
            yield name, known * np.log(np.maximum(chances, 1e-300))
            continue
        mu, loadings = theta.mu[:, j], theta.loadings[:, j]
        margin = theta.proportion, mu, np.sqrt(theta.variances[:, j]), theta.df_x
        centre, unit = theta.proportion @ mu, margin[2].max()
        cuts = mixture_quantiles(ranks.cuts, *margin) if free else ranks.edges
        ends = ranks.intervals((cuts - centre) / unit)
        shared = np.einsum("ngab,gb->nga", doubt, loadings)
        spread = np.sqrt(np.maximum((shared * loadings).sum(2), 0) + theta.psi[:, j])
        location, stretch = (
            mu - centre + (factors * loadings).sum(2),
            np.sqrt((df + distance) / (df + seen)),
        )
        low, high = ((unit * end[:, None] - location) / (spread * stretch) for end in ends)
        yield name, known * log_chance(low, high, theta.df_x + seen)
        (mean, variance), gain = moments(low, high), shared / spread[..., None]
        factors += gain * (mean * stretch)[..., None]
        doubt -= gain[..., None] * (gain * (1 - variance)[..., None])[..., None, :]
        distance, seen = distance + known * (mean**2 + variance) * stretch**2, seen + known


def _response(theta: Mixture, table: Table) -> Array:
    """ln P of the response's interval in each group, (n, G)."""
    family, first, parts = theta.response, 0, []
    for part in densities.pieces(table.rows, theta.levels, theta.G):
        block = densities.evaluate(theta, part)
        row, cases, first = first + block.row, block.cases, first + len(part.X)
        y = table.response.filled[row]
        if family.continuous:
            ends = table.response.ends[:, row]
            finite = np.where(np.isinf(ends), y, ends)
            low, high = np.where(
                np.isinf(ends), ends > 0, [family.at_most(e, cases) for e in finite]
            )
            far = np.flatnonzero(low > 1 - 1e-4)  # where the other tail has the digits
            high[far], low[far] = (
                np.isfinite(ends[k, far]) * family.at_least(finite[k, far], cases.take(far))
                for k in (0, 1)
            )
            chances = high - low
        else:
            chances = np.exp(family.log_density(y, cases))
        own = block.row * theta.G + block.group
        parts.append(np.bincount(own, chances * np.exp(block.log_chance)).reshape(-1, theta.G))
    return np.log(np.maximum(np.concatenate(parts), 1e-300))


class Chain(NamedTuple):
    """A mixture's account of a table."""

    logs: dict[str, Array]  # for each column, ln P of each row in each group: (n, G)
    parts: dict[str, float]  # each column's part of the log-likelihood
    memberships: Array


def _chain(proportion: Array, table: Table, logs: dict[str, Array]) -> Chain:
    terms, firsts = np.log(proportion)[None], np.flatnonzero(table.first)
    before, parts = 0.0, {}
    for name, values in logs.items():
        is_response = name == table.response.name
        terms = terms + (np.add.reduceat(values, firsts) if is_response else values[firsts])
        total = float(table.weights[firsts] @ densities.log_sum(terms))
        parts[name], before = total - before, total
    return Chain(logs, parts, densities.posterior(terms)[table.unit])


def as_fitted(theta: Mixture, table: Table) -> Chain:
    logs = dict(_covariates(theta, table, False))
    logs[table.response.name] = _response(theta, table) * (table.response.ranks.index[:, None] >= 0)
    return _chain(theta.proportion, table, logs)


def with_free_margins(
    theta: Mixture, table: Table, model: str, start: Chain
) -> tuple[Chain, Copula]:
    """The factor model fitted again, to the ranks. The other parts stay as in `start`."""
    columns, names = table.numeric, {column.name for column in table.numeric}
    offsets = sum(
        (logs for name, logs in start.logs.items() if name not in names), 0 * start.memberships
    )
    ranks, q = [column.ranks for column in columns], theta.loadings.shape[2]
    copula = fit_copula(ranks, table.weights, start.memberships, offsets, model, q)
    theta = theta._replace(**copula._asdict(), df_x=np.inf + copula.proportion)
    inner = table._replace(columns=[c._replace(position=j) for j, c in enumerate(columns)])
    return _chain(
        copula.proportion, table, start.logs | dict(_covariates(theta, inner, True))
    ), copula
