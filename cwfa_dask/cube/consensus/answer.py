"""The consensus as users see it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from cwfa_dask.cube.consensus import blend
from cwfa_dask.cube.consensus.misfit import misfit
from cwfa_dask.cube.consensus.panel import panel_of
from cwfa_dask.cube.consensus.profile import profile
from cwfa_dask.cube.consensus.vote import deferring_to, hold_vote
from cwfa_dask.cube.consensus.wording import cautions, summarise
from cwfa_dask.cube.evidence.verdict import Evidence
from cwfa_dask.cube.inference.coefficients import Regressions
from cwfa_dask.cube.intervals import check_level, intervals
from cwfa_dask.cube.parameters import Mixture, read_parameters
from cwfa_dask.cube.source import Source, likeliest, rows_of
from cwfa_dask.cube.streaming import streamed
from cwfa_dask.cube.summary import Summary
from cwfa_dask.model.values import MAX_GRID_VALUE, whole_number
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError

_MOST_CELLS = 256


@contextmanager
def _one_thread() -> Iterator[None]:
    """The products are small. BLAS's threads would only slow them, and change their last bits."""
    with threadpool_limits(1, "blas"):
        yield


def _numbers_of_groups(G: int | None, ranked: pd.DataFrame, known: int) -> range:
    """Where a model is wrong, BIC buys further groups to mend it. So its G is an upper bound."""
    best, fewest, most = int(ranked.G.iloc[0]), int(ranked.G.min()), int(ranked.G.max())
    if G is None:
        return range(min(max(2, fewest), best), best + 1)
    G = whole_number("G", G, 1, MAX_GRID_VALUE)
    if known > G:
        raise InputError(f"G={G} is fewer than the {known} known classes. Give {known} or more.")
    if most < G:
        raise InputError(
            f"G={G} is more groups than any usable cell of this selection has. Give at most "
            f"{most}, or search with a larger G."
        )
    return range(G, G + 1)


class Consensus:
    """What the usable cells say together, from `cube.cwfa.consensus()`.

    If the groups of the best fit by BIC have the shape that its model says, they are the answer.
    Otherwise every cell votes. Predictions always average many cells. New data is taken as by
    `Fit`.

    Attributes
    ----------
    G : int
        The number of groups.
    groups : array of shape (G,)
        Their names: the known classes first, and then the others by their mean response.
    proportion, intercept, slope : arrays
        As those of a `Fit`.
    warnings : list of str
        What to distrust.
    """

    @_one_thread()
    def __init__(
        self, cube: xr.Dataset, ranked: pd.DataFrame, G: int | None, evidence: Evidence | None
    ) -> None:
        self._source = source = Source(cube)
        counts = _numbers_of_groups(G, ranked, len(source.about["classes"]))
        doubts = evidence._warnings(counts[-1]) if evidence else []
        if doubts and G is None and ranked.G.min() == 1:  # the answer follows the evidence
            counts = range(1, 2)
        spaced = np.linspace(0, len(ranked) - 1, min(len(ranked), _MOST_CELLS)).astype(int)
        self._cells = ranked.iloc[np.union1d(spaced, [ranked.G.argmax()])]
        self._thetas = list(read_parameters(cube, self._cells))
        best = self._thetas[0]
        self._panel = panel_of(source, best)
        self._misfit = misfit(best, self._panel) if source.has_rows else np.nan
        self._defers = best.G in counts and (self._misfit <= 1 or len(ranked) == 1 or best.G == 1)
        if self._defers or counts[-1] == 1:
            self._vote = deferring_to(best, counts[-1])
        else:
            self._vote = hold_vote(self._thetas, self._panel, counts)
        self.G, self.groups = self._vote.G, source.groups(self._vote.G)
        self.warnings = doubts + cautions(
            cube, source, self._vote, ranked, G is None and not doubts
        )

    def __repr__(self) -> str:
        return f"Consensus(G={self.G}, cells={len(self._cells)})"

    @cached_property
    def _panel_memberships(self) -> Array:
        return self._vote.memberships(self._panel.rows, self._panel.labels)

    @cached_property
    @_one_thread()
    def _theta(self) -> Mixture:
        """The groups in the terms of a fit, for describing them."""
        best, groups = self._thetas[0], self._panel_memberships.argmax(1)
        if self._defers:
            return best
        return profile(best, self._panel, groups, self.G, self._source.ridge)

    @cached_property
    @_one_thread()
    def _blend(self) -> blend.Blend:
        if not self._source.has_rows:
            return blend.by_rank(self._thetas)
        return blend.by_error(self._thetas, self._panel, self._source.ridge)

    @cached_property
    def _regressions(self) -> Regressions:
        if self._defers:
            return Regressions(self._theta, self._cells.model.iloc[0], self._source)
        known = self.memberships.argmax(1) if self._source.has_rows else None
        return Regressions(self._theta, "UUUU", self._source, known)

    proportion = property(lambda self: self._theta.proportion)
    intercept = property(lambda self: self._theta.intercept)
    slope = property(lambda self: self._theta.slope)

    def coefficients(self, level: float = 0.95, robust: bool | None = None) -> pd.DataFrame:
        """Give each group's coefficients. After a vote, their errors take the groups as known.

        Parameters
        ----------
        level, robust
            As for `Fit.coefficients`, whose table this is like.
        """
        return self._regressions.coefficients(level, robust)

    def summary(self) -> Summary:
        """Describe how the answer came about, and each group with its regression.

        Returns
        -------
        str
            Text, which a notebook shows as tables.
        """
        evidence = self._cells, self._vote, self._misfit, self._defers
        shares = self._panel_memberships, self._panel.weights
        return summarise(self._regressions, *evidence, *shares, self.warnings)

    @cached_property
    def memberships(self) -> Array:
        """Each group's share of the vote for each row of the search, (n, G). Known labels hold."""
        data = self._source.training()
        rows = rows_of(data)
        memberships = self._vote.memberships(rows, data.labels)
        memberships[self._source.dropped(rows)] = np.nan
        return memberships

    @property
    def labels(self) -> Array:
        """The group of each row of the search, by its name in `groups`."""
        return likeliest(self.groups, self.memberships)

    @property
    def certainty(self) -> Array:
        """Each row's membership of its own group, from 1/G to 1."""
        return self.memberships.max(1)

    @streamed
    def predict(self, X: Any) -> Array:
        """Predict the mean of y, weighting the cells by their errors on left-out rows.

        Parameters
        ----------
        X : DataFrame or array
            New rows.

        Returns
        -------
        array of shape (n,)
            For a binomial response the probability of its second value; for counts the rate.
        """
        return self._source.answer(self._blend.means, X)

    @streamed
    def predict_interval(self, X: Any, level: float = 0.9) -> Array:
        """Bound a new y by quantiles of the cells' averaged distributions given x.

        For a continuous response, their scale is such that 90% intervals cover 90% of left-out
        rows.

        Parameters
        ----------
        X : DataFrame or array
            New rows.
        level : float, default 0.9
            The probability inside, with equal tails; at least that for a discrete response.

        Returns
        -------
        array of shape (n, 2)
            The lower and upper ends.
        """
        level = check_level(level)
        return self._source.answer(partial(intervals, *self._blend, level=level), X)

    @streamed
    def predict_proba(self, X: Any, y: Any = None) -> Array:
        """Give each group's share of the vote.

        Parameters
        ----------
        X : DataFrame or array
            New rows.
        y : array or str, optional
            Their response, or its column in X, to be used as evidence too.

        Returns
        -------
        array of shape (n, G)
        """
        return self._source.answer(self._vote.memberships, X, y)

    @streamed
    def classify(self, X: Any, y: Any = None) -> Array:
        """Give the group of each row.

        Parameters
        ----------
        X, y
            As for `predict_proba`.

        Returns
        -------
        array of shape (n,)
            Names from `groups`.
        """
        return likeliest(self.groups, self.predict_proba(X, y))
