"""The evidence as users see it."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from cwfa_dask.cube import densities
from cwfa_dask.cube.evidence.margin import Scales
from cwfa_dask.cube.evidence.reasons import FREED, carriers, causes_of, regressions_differ
from cwfa_dask.cube.evidence.rival import best_single_population
from cwfa_dask.cube.evidence.table import table_of
from cwfa_dask.cube.parameters import read_parameters
from cwfa_dask.cube.schema import sample_size
from cwfa_dask.cube.source import Source
from cwfa_dask.cube.summary import Summary, compose
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import quoted

_WEAK = 10  # a margin that is not yet strong evidence, on Kass and Raftery's scale
_SHOWN = 10
LIMIT = "A skewed population and two overlapping groups can be the same distribution."


class Evidence:
    """Whether the groups are more than the shape of one population, from `cube.cwfa.evidence()`.

    Attributes
    ----------
    supported : bool
        Whether `margin` is positive.
    margin : float
        The leading mixture's BIC less that of the best single population. It is NaN if no usable
        cell has several groups.
    causes : list of str
        Without support: what in the data passes for groups, the most important first.
    """

    def __init__(self, cube: xr.Dataset, ranked: pd.DataFrame) -> None:
        source = Source(cube)
        if not source.has_rows:
            raise InputError(
                "The evidence needs the rows, and this cube does not hold them. Search with "
                "keep_data=True; for a table in shards, search a sample of it in memory."
            )
        self._known = len(source.about["classes"])
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            self._weigh(cube, ranked, source)

    def _weigh(self, cube: xr.Dataset, ranked: pd.DataFrame, source: Source) -> None:
        # The groups that chase a shape may hide fewer that are real, so those are weighed too.
        single, leaders = ranked[ranked.G == 1][:1], ranked[ranked.G > 1].drop_duplicates("G")
        cells = leaders[leaders.G.isin([*leaders.G[:1], *leaders.G.nsmallest(2)])]
        ones, thetas = (list(read_parameters(cube, own)) for own in (single, cells))
        theta = (thetas + ones)[0]
        self._table = table = table_of(source, theta)
        rival = best_single_population(table, theta.family)
        lead = np.nan
        if thetas:
            scales = Scales(table, rival, sample_size(source.about))
            for one, cell in zip(ones, single.itertuples(), strict=True):
                scales.add_single(one, cell)
            lead = scales.margin(thetas, cells)
        # The cube's own fit with one group is a single population too.
        self.margin = float(np.min([lead, *(cells.bic.max() - single.bic)]))
        self.supported, self._best_G = bool(self.margin > 0), int(ranked.G.iloc[0])
        self._causes = [] if self.supported else causes_of(table, rival, theta.specification)
        self.causes = [cause.finding for cause in self._causes]
        self._memberships = densities.memberships(theta, table.rows)
        self._carriers, self._repeated = carriers(table, self._memberships)
        self._levels, slopes = source.levels, theta.slope.std(0) * np.nanstd(table.rows.X, 0)
        self._steepest = [source.covariates[j] for j in np.argsort(-slopes)[:1] if slopes[j] > 0]
        self._differ = self.supported and regressions_differ(theta, table, self._memberships)

    def __repr__(self) -> str:
        return f"Evidence(supported={self.supported}, margin={self.margin:.1f})"

    @property
    def _verdict(self) -> str:
        """In a few sentences."""
        size, y = f"{abs(self.margin):,.0f} in BIC", self._table.response.name
        if self.supported:
            told = {name: share for name, share in self._carriers.items() if name != y}
            leading = [
                name for name, share in told.items() if share >= max(max(told.values()) / 2, 0.05)
            ]
            sentences = [
                f"Groups are {'weakly ' * (self.margin < _WEAK)}supported: a mixture leads the "
                f"best single population by {size}.",
                f"They differ most in {quoted(leading, 4)}." if leading else "",
                f"Their regressions of {y!r} {'differ' if self._differ else 'look alike'}.",
            ]
        else:
            sentences = [
                "Groups are not supported: no usable fit has more than one."
                if np.isnan(self.margin)
                else f"Groups are not supported: one population leads the best mixture by {size}."
            ]
            open_causes = [cause for cause in self._causes if cause.remedy != FREED][:3]
            open_causes[1:] = [cause for cause in open_causes[1:] if cause.gain > _WEAK]
            if open_causes and self._best_G > 1:
                findings = ", and that ".join(cause.finding for cause in open_causes)
                sentences.append(f"What passes for groups is that {findings}.")
                sentences += dict.fromkeys(cause.remedy for cause in open_causes)
        if self._repeated and self._best_G > 1:
            sentences.append(
                f"The groups only repeat {quoted(self._repeated)}, which the table already has."
            )
        return " ".join(filter(None, sentences))

    def _warnings(self, G: int) -> list[str]:
        """For an answer with so many groups. Known classes need no support."""
        return [self._verdict] * (not self.supported and max(self._known, 1) < G)

    def _as_dict(self) -> dict[str, Any]:
        margin = None if np.isnan(self.margin) else self.margin
        return {
            "verdict": self._verdict,
            "supported": self.supported,
            "margin": margin,
            "causes": self.causes,
        }

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        if self.supported:
            told = pd.Series(self._carriers).head(_SHOWN).map("{:.0%}".format).to_frame("share")
            return {"How much of a row's group each column tells by itself": told}
        rows = [(f"{c.gain * self._table.stands_for:,.0f}", c.remedy) for c in self._causes]
        needs = pd.DataFrame(rows, self.causes, ["gain in BIC", "remedy"]).head(_SHOWN)
        return {"What one population needs": needs} if rows else {}

    def summary(self) -> Summary:
        """Give the verdict, with its causes and remedies or the columns that carry the groups.

        Returns
        -------
        str
            Text, which a notebook shows as tables.
        """
        facts = [textwrap.fill(self._verdict, 100), *[LIMIT] * (self.margin < _WEAK)]
        return compose("Are there groups?", facts, self._tables, [])
