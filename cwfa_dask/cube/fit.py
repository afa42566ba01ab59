"""One cell of a cube as a model that can be used."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cwfa_dask.cube import densities
from cwfa_dask.cube.description import cautions, summarise
from cwfa_dask.cube.evidence.verdict import Evidence
from cwfa_dask.cube.inference.coefficients import Regressions
from cwfa_dask.cube.inference.outside import relate
from cwfa_dask.cube.intervals import check_level, intervals
from cwfa_dask.cube.outliers import tail_probabilities
from cwfa_dask.cube.parameters import ARRAYS, Mixture, read_parameters
from cwfa_dask.cube.rotation import varimax
from cwfa_dask.cube.sampling import drawn_like, simulate
from cwfa_dask.cube.schema import check_cube, variables_of
from cwfa_dask.cube.source import Source, likeliest, rows_of
from cwfa_dask.cube.streaming import streamed
from cwfa_dask.cube.summary import Summary
from cwfa_dask.data.inputs import unused_name
from cwfa_dask.data.observations import Observations
from cwfa_dask.model.values import whole_number
from cwfa_dask.support.arrays import Array


class Fit:
    """A fitted mixture, from `cube.cwfa.best()` or `cube.cwfa.fit(...)`.

    Parameters are NumPy arrays in the data's own units, with components first. New data is an
    array, or a DataFrame whose columns are matched by name. A row with missing values is answered
    from the entries that it has, and a level that the fit has not seen counts as a missing value.
    But if the search had `missing="drop"`, an incomplete row gives NaN, and the group -1 or None;
    `impute` fills it.

    Attributes
    ----------
    model : str
        The four letters.
    G, q, n_params : int
        The numbers of groups, factors and free parameters.
    loglik, bic, icl, aic : float
        As in the cube.
    response : str
        The response's name.
    covariates : list of str
        The names of the p numeric covariates.
    levels : dict of str to list
        Each categorical covariate's levels. In this order they are the L levels below.
    groups : array of shape (G,)
        The groups' names: the known classes first.
    proportion, intercept, sigma2 : arrays of shape (G,)
        `sigma2` is NaN unless the response is linear in the covariates.
    dispersion, zero_probability : arrays of shape (G,)
        σ², the α of overdispersed counts or 1/shape of amounts, and NaN if the family has no
        dispersion; the probability of an extra zero.
    mu, slope, psi : arrays of shape (G, p)
        `slope` is 0 outside `regress_on`; the others and `loadings` are NaN outside `cluster_on`.
    loadings : array of shape (G, p, q)
    df_x, df_y : arrays of shape (G,)
        Degrees of freedom, infinite for normal tails. `df_y` is NaN where `sigma2` is.
    level_probability, level_slope : arrays of shape (G, L)
        The slope of each category's first level is 0.
    warnings : list of str
        What to distrust.
    """

    proportion: Array
    intercept: Array
    sigma2: Array
    dispersion: Array
    zero_probability: Array
    mu: Array
    slope: Array
    psi: Array
    loadings: Array
    df_x: Array
    df_y: Array
    level_probability: Array
    level_slope: Array
    _weigh: Callable[[], Evidence | None] | None = None
    _advice: Sequence[str] = ()

    def __init__(self, cell: xr.Dataset) -> None:
        check_cube(cell)
        check_cube(cell, variables=variables_of(cell))
        self._cell, self._source = cell, Source(cell)
        self.model, self.G, self.q = str(cell.model.values), int(cell.G), int(cell.q)
        self.loglik, self.n_params = float(cell.loglik), int(cell.n_params)
        self.bic, self.icl, self.aic = float(cell.bic), float(cell.icl), float(cell.aic)
        self.response, self.covariates = self._source.response, self._source.covariates
        self.levels, self.groups = self._source.levels, self._source.groups(self.G)
        (theta,) = read_parameters(cell, pd.DataFrame({"G": [self.G], "q": [self.q]}))
        for name in (*ARRAYS, "sigma2"):
            setattr(self, name, getattr(theta, name))
        self._as_fitted = theta

    @cached_property
    def warnings(self) -> list[str]:
        """What to distrust. For a best fit, this weighs the evidence for its groups."""
        evidence = self._weigh() if self._weigh and self.G > 1 else None
        objections = evidence._warnings(self.G) if evidence else []
        return [*objections, *cautions(self._cell, not objections), *self._advice]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"warnings": self.warnings, "_weigh": None}  # without the whole cube

    def __repr__(self) -> str:
        return f"Fit({self.model}, G={self.G}, q={self.q}, BIC={self.bic:.2f})"

    @property
    def _theta(self) -> Mixture:
        arrays = {name: getattr(self, name) for name in ARRAYS}
        if self._as_fitted.response.linear:
            arrays["dispersion"] = self.sigma2
        return self._as_fitted._replace(**arrays)

    def _training(self) -> Observations:
        """The rows of the search."""
        return self._source.training()

    def summary(self) -> Summary:
        """Describe the groups, their regressions and any warnings.

        Returns
        -------
        str
            Text, which a notebook shows as tables. Of very many covariates it has those that
            matter most.
        """
        return summarise(self._cell, self._regressions, self.warnings)

    @property
    def covariances(self) -> Array:
        """ΛΛ' + Ψ for each group, (G, p, p). With t tails, these are scale matrices."""
        return self.loadings @ self.loadings.mT + self.psi[:, None] * np.eye(len(self.covariates))

    def varimax(self) -> Array:
        """Rotate the loadings by varimax, with Kaiser's normalisation.

        Returns
        -------
        array of shape (G, p, q)
        """
        rotated, own, spreads = self.loadings.copy(), self._theta.described, self._theta.spreads
        rotated[:, own] = [varimax(loadings[own], spreads[own]) for loadings in self.loadings]
        return rotated

    @cached_property
    def memberships(self) -> Array:
        """The probability of each group for each row of the search, (n, G). Known labels hold."""
        return self._source.memberships(partial(densities.memberships, self._theta))

    @property
    def labels(self) -> Array:
        """The likeliest group of each row of the search, by its name in `groups`."""
        return likeliest(self.groups, self.memberships)

    @streamed
    def predict(self, X: Any, *, exposure: Any = None, subject: Any = None) -> Array:
        """Predict the mean of y: the groups' regressions, weighted by the posterior given x.

        Parameters
        ----------
        X : DataFrame or array
            New rows.
        exposure, subject : array or str, optional
            For a fit that has them, unless X holds them under their names. One number is that of
            all rows.

        Returns
        -------
        array of shape (n,)
            For a response with two values, the probability of the second.

        Notes
        -----
        With t tails, a rate has no finite mean in a row with missing values. The missing values
        then count as normal.
        """
        work, ranges = partial(densities.means, self._theta), self._theta.ranges
        return self._source.prediction(work, X, ranges, exposure=exposure, subject=subject)

    @streamed
    def predict_interval(
        self, X: Any, level: float = 0.9, *, exposure: Any = None, subject: Any = None
    ) -> Array:
        """Bound a new y by quantiles of its distribution given x, at the fitted parameters.

        Parameters
        ----------
        X : DataFrame or array
            New rows.
        level : float, default 0.9
            The probability inside, with equal tails; at least that for a discrete response.
        exposure, subject
            As for `predict`.

        Returns
        -------
        array of shape (n, 2)
            The lower and upper ends.
        """
        work = partial(intervals, [self._theta], np.ones(1), level=check_level(level))
        ranges = self._theta.ranges
        return self._source.prediction(work, X, ranges, exposure=exposure, subject=subject)

    @streamed
    def predict_proba(
        self, X: Any, y: Any = None, *, exposure: Any = None, subject: Any = None
    ) -> Array:
        """Give the probability of each group.

        Parameters
        ----------
        X : DataFrame or array
            New rows.
        y : array or str, optional
            Their response, or its column in X, to be used as evidence too.
        exposure, subject
            As for `predict`.

        Returns
        -------
        array of shape (n, G)
        """
        work = partial(densities.memberships, self._theta)
        return self._source.answer(work, X, y, exposure=exposure, subject=subject)

    @streamed
    def classify(
        self, X: Any, y: Any = None, *, exposure: Any = None, subject: Any = None
    ) -> Array:
        """Give the likeliest group of each row.

        Parameters
        ----------
        X, y, exposure, subject
            As for `predict_proba`.

        Returns
        -------
        array of shape (n,)
            Names from `groups`.
        """
        return likeliest(self.groups, self.predict_proba(X, y, exposure=exposure, subject=subject))

    @streamed
    def score_samples(
        self, X: Any, y: Any = None, *, exposure: Any = None, subject: Any = None
    ) -> Array:
        """Give the log-density of each row's observed entries.

        Parameters
        ----------
        X, y, exposure, subject
            As for `predict_proba`.

        Returns
        -------
        array of shape (n,)
            ln f(x, y), or ln f(x) without y. So too in a row whose missing categories have more
            than 512 combinations of levels. A subject's is shared equally among its rows.
        """
        work = partial(densities.log_likelihoods, self._theta)
        return self._source.answer(work, X, y, exposure=exposure, subject=subject)

    @streamed
    def transform(self, X: Any, *, subject: Any = None) -> Array:
        """Give factor scores E[u | x]: the groups' scores, weighted by the posterior given x.

        Parameters
        ----------
        X : DataFrame or array
            New rows.
        subject
            As for `predict`.

        Returns
        -------
        array of shape (n, q)
        """
        work = partial(densities.expected, self._theta, what=lambda given: given.scores)
        return self._source.answer(work, X, subject=subject)

    @streamed
    def impute(self, X: Any, *, subject: Any = None) -> Any:
        """Fill each missing value with its mean given the rest of the row, or the likeliest level.

        Parameters
        ----------
        X : DataFrame or array
            Rows with missing values.
        subject
            As for `predict`.

        Returns
        -------
        DataFrame or array
            A copy of X, in which nothing but the missing values in `cluster_on` has changed.
        """
        return self._source.impute(partial(densities.filled, self._theta), X, subject)

    @cached_property
    def _regressions(self) -> Regressions:
        return Regressions(self._theta, self.model, self._source)

    def coefficients(self, level: float = 0.95, robust: bool | None = None) -> pd.DataFrame:
        """Give each group's coefficients, with errors from the whole mixture's information.

        Parameters
        ----------
        level : float, default 0.95
            Of the intervals.
        robust : bool, optional
            Use the sandwich, summed by subject. It is the default with subjects or survey weights.

        Returns
        -------
        DataFrame
            Indexed by (group, term): `estimate`, `se`, `lower`, `upper` and `p_value`, on the
            scale of the link. A term that the group's rows cannot determine is NaN, with a warning.
            `attrs["method"]` says what the errors leave out.
        """
        return self._regressions.coefficients(level, robust)

    def compare_slopes(self, robust: bool | None = None) -> pd.DataFrame:
        """Test that each coefficient is the same in all groups, by Wald's test.

        Parameters
        ----------
        robust : bool, optional
            As for `coefficients`.

        Returns
        -------
        DataFrame
            `statistic`, `df` and `p_value` for each term, each category and `(all slopes)`. A
            shared slope has no test. The p-values do not allow for their number.
        """
        return self._regressions.compare_slopes(robust)

    def relate(self, frame: Any) -> pd.DataFrame:
        """Compare the groups on outside variables, corrected for errors of classification (BCH).

        Parameters
        ----------
        frame : DataFrame or Series
            Variables that took no part in the fit, with a row for each row of the search, in its
            order. A column that is not numeric is a category. Missing values are skipped.

        Returns
        -------
        DataFrame
            Indexed by (variable, group): the `estimate` of the mean, or of the share of
            `column=level`, its `se`, and the `p_value` of Wald's test that the column is alike in
            all groups.
        """
        return relate(self._source, self.memberships, frame)

    def outliers(self) -> pd.DataFrame:
        """Rank the rows of the search by how far out they lie in their group.

        Returns
        -------
        DataFrame
            The oddest row first, indexed by position from 0. `p_x` is the probability of numeric
            covariates farther from the group's centre, and `p_y` the two-sided probability of a
            response farther from its regression. Both are averaged over the row's memberships,
            and NaN where there is nothing to judge. Among n sound rows, the least is about 1/n.
        """
        tails = tail_probabilities(self._theta, rows_of(self._training()), self.memberships)
        table = pd.DataFrame(tails, columns=["p_x", "p_y"]).rename_axis("row")
        return table.iloc[np.argsort(np.fmin(*tails.T), kind="stable")]

    def sample(self, n: int, seed: int = 0) -> pd.DataFrame:
        """Simulate rows. What the model takes as given is drawn from the searched rows.

        Parameters
        ----------
        n : int
            How many.
        seed : int, default 0
            The same seed gives the same rows.

        Returns
        -------
        DataFrame
            The covariates, the response, and last the `group`. A name that is taken gets a "_".
        """
        n = whole_number("n", n, 1, 10**9)
        rng = np.random.default_rng(whole_number("seed", seed, 0, 2**63 - 1))
        model, like = self._theta.specification, None
        if model.not_clustered or model.exposure or model.subjects:
            data = self._training()
            like = drawn_like(self._theta, rows_of(data), data.weights, n, rng)
        rows, groups = simulate(self._theta, n, rng, like)
        table = self._source.as_table(rows)
        table[unused_name("group", table.columns)] = self.groups[groups]
        return table
