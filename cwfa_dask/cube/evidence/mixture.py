"""A fitted mixture on the rival's scale: the chance of each value, given the columns before it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cwfa_dask.cube import densities
from cwfa_dask.cube.evidence.table import RankedTable
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.model.copula import Copula, fit_copula, rank_intervals
from cwfa_dask.support.arrays import Array


def _covariates(theta: Mixture, table: RankedTable) -> Iterator[tuple[str, Array]]:
    """ln P of each row's level or interval in each group, (n, G)."""
    for column in (own for own in table.columns if own.clustered and own.is_category):
        codes = table.rows.codes[:, column.position]
        chances = theta.level_probability[:, theta.spans[column.position]].T[codes]
        yield column.name, (codes[:, None] >= 0) * np.log(np.maximum(chances, 1e-300))
    if columns := table.numeric:
        at, maps = [column.position for column in columns], theta.shapes.maps
        cuts = [
            maps[j](c.ranks.edges) if j in maps else c.ranks.edges
            for j, c in zip(at, columns, strict=True)
        ]
        ends = np.stack([c.ranks.intervals(own) for c, own in zip(columns, cuts, strict=True)], 2)
        model = Copula(theta.proportion, theta.mu[:, at], theta.psi[:, at], theta.loadings[:, at])
        logs = model.filtered(ends[0], ends[1], theta.df_x)[0]
        yield from zip([column.name for column in columns], logs, strict=True)


def _response(theta: Mixture, table: RankedTable) -> Array:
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


def _chain(proportion: Array, table: RankedTable, logs: dict[str, Array]) -> Chain:
    terms, firsts = np.log(proportion)[None], np.flatnonzero(table.first)
    before, parts = 0.0, {}
    for name, values in logs.items():
        is_response = name == table.response.name
        terms = terms + (np.add.reduceat(values, firsts) if is_response else values[firsts])
        total = float(table.weights[firsts] @ densities.log_sum(terms))
        parts[name], before = total - before, total
    return Chain(logs, parts, densities.posterior(terms)[table.unit])


def as_fitted(theta: Mixture, table: RankedTable) -> Chain:
    logs = dict(_covariates(theta, table))
    logs[table.response.name] = _response(theta, table) * (table.response.ranks.codes[:, None] >= 0)
    return _chain(theta.proportion, table, logs)


def with_free_margins(theta: Mixture, table: RankedTable, model: str, start: Chain) -> Chain:
    """The factor model fitted again, to the ranks. The other parts stay as in `start`."""
    names, ranks = [own.name for own in table.numeric], [own.ranks for own in table.numeric]
    others = [logs for name, logs in start.logs.items() if name not in names]
    q = theta.loadings.shape[2]
    copula = fit_copula(ranks, table.weights, start.memberships, np.sum(others, 0), model, q)
    logs = copula.filtered(*rank_intervals(copula, ranks))[0]
    return _chain(copula.proportion, table, start.logs | dict(zip(names, logs, strict=True)))
