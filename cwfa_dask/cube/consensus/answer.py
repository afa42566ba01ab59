"""The consensus as users see it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from cwfa_dask.cube.consensus.averaging import Average
from cwfa_dask.cube.consensus.profile import profile
from cwfa_dask.cube.consensus.smooth_test import mean_square
from cwfa_dask.cube.consensus.subsample import subsample_of
from cwfa_dask.cube.consensus.vote import hold_vote, own_groups
from cwfa_dask.cube.consensus.wording import cautions, summarise
from cwfa_dask.cube.evidence.verdict import Evidence
from cwfa_dask.cube.inference.coefficients import Regressions
from cwfa_dask.cube.intervals import check_level
from cwfa_dask.cube.parameters import Mixture, read_parameters
from cwfa_dask.cube.source import Source, likeliest
from cwfa_dask.cube.streaming import streamed
from cwfa_dask.cube.summary import Summary
from cwfa_dask.model.values import MAX_GRID_VALUE, whole_number
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError

_MOST_FITS = 128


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
            f"G={G} is more groups than any usable fit of this selection has. Give at most "
            f"{most}, or search with a larger G."
        )
    return range(G, G + 1)


def _leading(ranked: pd.DataFrame) -> pd.DataFrame:
    """The better half of each G's fits by BIC, thinned evenly if they are many."""
    by_G = ranked.groupby("G").G
    ranks, sizes = by_G.cumcount(), by_G.transform("size")
    return ranked[(2 * ranks < sizes) & (ranks % (len(ranked) // (2 * _MOST_FITS) + 1) == 0)]


class Consensus:
    """What the usable fits say together, from `cube.cwfa.consensus()`.

    If the groups of the best fit by BIC have the shape that its model says, they are the answer.
    Otherwise the better half of each G's fits vote. Predictions always average many fits. New
    data is taken as by `Fit`.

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
        self._cells = _leading(ranked)
        self._thetas = list(read_parameters(cube, self._cells))
        best = self._thetas[0]
        self._sample = subsample_of(source, best)
        self._mean_square = mean_square(best, self._sample) if source.has_rows else np.nan
        suits = self._mean_square <= 1 or len(self._cells) == 1 or best.G == 1
        self._defers = best.G in counts and suits
        if self._defers or counts[-1] == 1:
            self._vote = own_groups(best, counts[-1])
        else:
            self._vote = hold_vote(self._thetas, self._sample, counts)
        self.G, self.groups = self._vote.G, source.groups(self._vote.G)
        free = G is None and not doubts
        self.warnings = doubts + cautions(cube, source, self._vote, ranked, free)

    def __repr__(self) -> str:
        return f"Consensus(G={self.G}, cells={len(self._cells)})"

    @cached_property
    def _sample_memberships(self) -> Array:
        return self._vote.memberships(self._sample.rows, self._sample.labels)

    @cached_property
    @_one_thread()
    def _theta(self) -> Mixture:
        """The groups in the terms of a fit, for describing them."""
        if self._defers:
            return self._thetas[0]
        groups = self._sample_memberships.argmax(1)
        return profile(self._thetas[0], self._sample, groups, self.G, self._source.ridge)

    @cached_property
    @_one_thread()
    def _average(self) -> Average:
        sample = self._sample if self._source.has_rows else None
        return Average(self._thetas, sample, self._source.ridge)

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
        """Describe how the answer came about, and each group with its regression."""
        evidence = self._cells, self._vote, self._mean_square, self._defers
        shares = self._sample_memberships, self._sample.weights
        return summarise(self._regressions, *evidence, *shares, self.warnings)

    @cached_property
    def memberships(self) -> Array:
        """Each group's share of the vote for each row of the search, (n, G). Known labels hold."""
        return self._source.memberships(self._vote.memberships)

    @property
    def labels(self) -> Array:
        """The group of each row of the search, by its name in `groups`."""
        return likeliest(self.groups, self.memberships)

    @property
    def certainty(self) -> Array:
        """Each row's membership of its own group, from 1/G to 1."""
        return self.memberships.max(1)

    @streamed
    def predict(self, X: Any, *, exposure: Any = None, subject: Any = None) -> Array:
        """Predict the mean of y, weighting the fits by their errors on left-out rows.

        Parameters
        ----------
        X, exposure, subject
            As for `Fit.predict`, whose answer this is like.
        """
        work, ranges = self._average.means, self._thetas[0].ranges
        return self._source.prediction(work, X, ranges, exposure=exposure, subject=subject)

    @streamed
    def predict_interval(
        self, X: Any, level: float = 0.9, *, exposure: Any = None, subject: Any = None
    ) -> Array:
        """Bound a new y by quantiles of the fits' averaged distributions given x.

        With the identity link, they are scaled so that 90% intervals cover 90% of left-out rows.

        Parameters
        ----------
        X, level, exposure, subject
            As for `Fit.predict_interval`, whose answer this is like.
        """
        work, best = partial(self._average.intervals, level=check_level(level)), self._thetas[0]
        return self._source.prediction(work, X, best.ranges, exposure=exposure, subject=subject)

    @streamed
    def predict_proba(
        self, X: Any, y: Any = None, *, exposure: Any = None, subject: Any = None
    ) -> Array:
        """Give each group's share of the vote for each row, (n, G).

        Parameters
        ----------
        X, y, exposure, subject
            As for `Fit.predict_proba`.
        """
        return self._source.answer(self._vote.memberships, X, y, exposure=exposure, subject=subject)

    @streamed
    def classify(
        self, X: Any, y: Any = None, *, exposure: Any = None, subject: Any = None
    ) -> Array:
        """Give the group of each row, by its name in `groups`.

        Parameters
        ----------
        X, y, exposure, subject
            As for `predict_proba`.
        """
        return likeliest(self.groups, self.predict_proba(X, y, exposure=exposure, subject=subject))
