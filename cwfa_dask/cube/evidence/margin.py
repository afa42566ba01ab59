"""The mixtures' lead in BIC over the best single population."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from cwfa_dask.cube.evidence.mixture import Chain, as_fitted, with_free_margins
from cwfa_dask.cube.evidence.rival import Rival, margin_cost
from cwfa_dask.cube.evidence.table import RankedTable
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.model import regression as r
from cwfa_dask.model.peaks import two_lines
from cwfa_dask.support.arrays import Array

_EM_STEPS = 5
_MOST_COLUMNS = 40  # of the covariates' regressions, for any fit that is not the cube's own
_SLOPES = 12  # that may differ between two regressions
_DECISIVE = 100  # a lead after which no other mixture is tried


class Scales:
    """Weighs cells against the rival. All BICs are of the ranks, and of the sample's size."""

    def __init__(self, table: RankedTable, rival: Rival, n: float) -> None:
        self.table, self.rival, self.n, self.y = table, rival, n, table.response.name
        # On a sample, a parameter must also outweigh the sample's own noise.
        self.penalty = max(np.log(max(n, 3)) / table.stands_for, 2.0 * (table.stands_for > 1))
        self.costs = {c.name: margin_cost(c, table.weights * table.first) for c in table.numeric}
        models = rival.covariates | {self.y: [rival.response]}
        self.chain = {name: sum(map(self._bic, own)) for name, own in models.items()}
        self.best = self.chain | {
            name: self.chain[name] - rival.search / len(self.costs) for name in self.costs
        }

    def _bic(self, model: r.Regression) -> float:
        return float(2 * model.weights @ model.loglik - model.size * self.penalty)

    def _prices(self, theta: Mixture, cell: Any, model: str) -> tuple[float, float]:
        """Of the covariates' parameters and the response's, less what the ridge takes off."""
        specification, key = theta.specification, (theta.G, cell.q)
        of_y = specification.response.n_params(cell.model, *key)
        of_x = cell.n_params - of_y + specification.factor_model.n_params(model, *key)
        of_x -= specification.factor_model.n_params(cell.model, *key)
        refund = max(cell.n_params - (2 * cell.loglik - cell.bic) / np.log(max(self.n, 3)), 0)
        from_y = min(refund, of_y - theta.G)
        return (of_x - refund + from_y) * self.penalty, (of_y - from_y) * self.penalty

    def _accounts(
        self, theta: Mixture, cell: Any
    ) -> Iterator[tuple[dict[str, float], float, Chain]]:
        """A cell as fitted and with free margins: its BIC by column, but for a common penalty."""
        chain, model, saved = as_fitted(theta, self.table), cell.model, self.costs
        for free in [False, True][: 1 + (0 < len(self.costs) <= _MOST_COLUMNS)]:
            if free:  # a free margin has a scale of its own, so the noise is not isotropic
                model, saved = cell.model[:3] + "U", {}
                chain = with_free_margins(theta, self.table, model, chain)
            of_x, of_y = self._prices(theta, cell, model)
            of_x -= theta.specification.knots * self.penalty * free
            parts = {name: 2 * part + saved.get(name, 0) for name, part in chain.parts.items()}
            yield parts | {self.y: parts[self.y] - of_y}, of_x, chain

    def add_single(self, theta: Mixture, cell: Any) -> None:
        """Let the rival take the factor model or the regression of a fit with one group."""
        of_levels = theta.specification.categories.n_params(cell.model, 1, 0) * self.penalty
        for parts, penalty, _ in self._accounts(theta, cell):
            own = {
                name: parts[name] - (penalty - of_levels) / len(self.costs) for name in self.costs
            }
            if sum(own.values()) > sum(self.best[name] for name in own):
                self.best |= own
            self.best[self.y] = max(self.best[self.y], parts[self.y])

    def _nested(self, memberships: Array) -> float:
        """The rival's own covariates in groups: with their own means, and then spreads too."""
        table, G, best = self.table, memberships.shape[1], -np.inf
        singles = [model for own in self.rival.covariates.values() for model in own]
        if not 0 < len(singles) <= _MOST_COLUMNS:
            return -np.inf
        models, weights = [r.in_groups(model, G) for model in singles], table.weights * table.first
        flags = np.repeat(np.eye(G)[1:], len(weights), axis=1)
        for parameter in r.LOCATION, r.SPREAD:
            terms = [r.Term(own, parameter=parameter) for own in flags]
            models = [
                m.plus(*terms) if parameter in {t.parameter for t in m.terms} else m for m in models
            ]
            for _ in range(_EM_STEPS):
                logs = np.log(weights @ memberships / weights.sum() + 1e-12)
                for k, single in enumerate(singles):
                    shares = (memberships.T * single.weights).ravel()
                    models[k] = r.maximised(models[k]._replace(weights=shares), 2)
                    logs = logs + (models[k].loglik.reshape(G, -1) * (single.weights > 0)).T
                memberships = special.softmax(logs, axis=1)
            size = G - 1 + sum(model.size for model in models)
            best = max(best, 2 * weights @ special.logsumexp(logs, axis=1) - size * self.penalty)
        rest = sum(self.best[name] for name in self.rival.covariates)
        return float(best - self.rival.search - rest)

    def _two_lines(self, memberships: Array) -> float:
        """Two regressions of the response that may share the rival's curves, and some slopes."""
        if self.table.has_subjects or not (model := self.rival.normal):
            return -np.inf
        used = {name for term in model.terms for name in term.columns}
        straight = sorted(self.rival.straight, key=lambda term: used.isdisjoint(term.columns))[
            :_SLOPES
        ]
        terms = [term for term in model.terms if term.parameter == r.LOCATION]
        errors = model.target - model.parameters[r.LOCATION]
        # Crossing lines show as errors that grow with the square of a regressor.
        fan = max(
            straight, key=lambda term: (errors**2 - errors.var()) @ term.values**2, default=terms[0]
        )
        starts = errors > 0, errors * fan.values > 0, memberships[:, 0]
        bic = max(
            two_lines(model, terms + straight, terms[:1] + straight, 1.0 * own) for own in starts
        )
        return bic - self.rival.response.bic - 2 * np.log(1 + len(straight))

    def margin(self, thetas: list[Mixture], cells: pd.DataFrame) -> float:
        """The best of these cells' leads. A mixture may leave any column to the rival."""
        # One population has one peak, whatever else the mixtures miss.
        peaks = [column.valley - 2 * np.log(len(self.costs)) for column in self.table.numeric]
        leads, starts = [], {}
        for theta, cell in zip(thetas, cells.itertuples(), strict=True):
            for parts, penalty, chain in self._accounts(theta, cell):
                gain = sum(max(part - self.best[name], 0) for name, part in parts.items())
                leads.append(gain - penalty)
                starts[theta.G] = chain.memberships
                if leads[-1] > _DECISIVE:
                    break
            if max(leads) > _DECISIVE:
                break
        else:
            leads.append(self._nested(starts[min(starts)]))
            peaks.append(self._two_lines(starts[min(starts)]))
        return float(max(leads + [lead for lead in peaks if lead > 0]) * self.table.stands_for)
