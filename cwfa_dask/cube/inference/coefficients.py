"""A mixture's coefficients with their errors, and tests that the groups' slopes are equal."""

import json
from dataclasses import replace
from functools import cached_property, reduce
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

from cwfa_dask.cube.inference.covariance import Errors, errors_of, slope_scales
from cwfa_dask.cube.inference.estimable import ALIASED, SEPARATED
from cwfa_dask.cube.inference.information import sums_over
from cwfa_dask.cube.inference.layout import Places
from cwfa_dask.cube.inference.wald import equal_across_groups
from cwfa_dask.cube.intervals import check_level
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.cube.salience import term_slopes
from cwfa_dask.cube.source import Source, rows_of
from cwfa_dask.data.observations import Observations
from cwfa_dask.data.scales import SAMPLE
from cwfa_dask.model.values import switch
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing, warn

INTERCEPT, ALL_SLOPES = "(intercept)", "(all slopes)"
FEW_ROWS = 2.5  # a slope with less support than this rests on one or two rows
_MOST_PARAMETERS = 3000  # whose matrix takes 72 MB, and some seconds to invert
_QUICK = 2e11  # multiplications that a summary may spend unasked: a few seconds
_BOOTSTRAP = "The bootstrap needs no such matrix: cwfa.bootstrap(fit), or --bootstrap."
_REASONS = {
    ALIASED: "There is no estimate of {}: it is constant there, or follows from other regressors.",
    SEPARATED: "There is no estimate of {}: it separates the response there, and so has no bound.",
}


class Regressions:
    """The groups' regressions under `model`'s constraints. `labels` fix the group of every row."""

    def __init__(
        self, theta: Mixture, model: str, source: Source, labels: Array | None = None
    ) -> None:
        self.theta, self.source, self._model, self._labels = theta.with_draws, source, model, labels
        self.groups, self.errors = source.groups(theta.G), Errors(*np.zeros((4, 0)))
        self.is_robust = source.survey or theta.specification.subjects or labels is not None
        kept = json.loads(source._cube.attrs.get("errors", "{}"))  # by a search in shards
        if kept.get("model") == model and kept["intercept"] == theta.intercept.tolist():
            self.errors = Errors(*map(np.array, kept["errors"]))
        names = np.array([*source.covariates, *source.level_labels], object)
        self.terms = np.append(INTERCEPT, names[theta.has_slope]).astype(object)
        self._estimates = np.c_[theta.intercept, term_slopes(theta)[:, theta.has_slope]]

    @cached_property
    def _sample(self) -> Observations:
        if not self.source.has_rows:
            raise InputError(
                "Standard errors need the rows, which this cube does not hold. Search with "
                "keep_data=True. A search in shards keeps the errors of its best fit by BIC, "
                "unless it has a time limit or hundreds of slopes; so for another fit, search that "
                "model, G and q alone."
            )
        sample = self.source.training()
        return sample if self._labels is None else replace(sample, labels=self._labels)

    def prepared(self, sample: Observations, whole: bool = True) -> tuple[Places, Array]:
        """The layout, and the ridge's precision. `whole` says that these are all the rows."""
        theta, used = self.theta, np.flatnonzero(sample.weights > 0)
        spaced = used[np.linspace(0, len(used) - 1, min(len(used), SAMPLE)).astype(int)]
        rows = rows_of(sample.take(spaced))
        known = theta.G == 1 or (whole and (sample.labels[used] >= 0).all())
        missing = self.source.options["missing"] == "model" and (not whole or _missing(sample) > 0)
        layout = Places(theta, self._model, rows, missing or not known)
        if theta.G * layout.size > _MOST_PARAMETERS:
            raise InputError(
                f"The information matrix would have {theta.G * layout.size:,} rows, and the limit "
                f"is {_MOST_PARAMETERS:,}. {_BOOTSTRAP}"
            )
        scales = slope_scales(rows.X, sample.weights[spaced], theta.specification)
        return layout, self.source.ridge * scales

    def _is_quick(self) -> bool:
        """Whether the errors are at hand, or take no more than a few seconds."""
        if self.errors.plain.size or not self.source.has_rows:
            return True
        layout, sample = self.prepared(self._sample)[0], self._sample
        # Incomplete rows take a pass for each parameter, which is slow in NumPy.
        rows = len(sample.weights) + 150 / self.theta.G * _missing(sample)
        return rows * (self.theta.G * layout.size) ** 2 <= _QUICK

    def _errors(self, robust: bool) -> Errors:
        if not (self.errors.robust if robust else self.errors.plain).size:
            layout, precision = self.prepared(self._sample)
            with threadpool_limits(1, "blas"):  # whose threads would change the last bits
                sums = sums_over(layout, self._sample, robust)
                assert sums is not None
                self.errors = errors_of(layout, sums, precision)
        return self.errors

    def _by_term(self, name: str) -> Array:
        """One of the `Errors`' flat fields, as (G, terms)."""
        return np.reshape(getattr(self._errors(self.is_robust), name), self._estimates.shape)

    @property
    def estimates(self) -> Array:
        return np.where(self._by_term("reasons") > 0, np.nan, self._estimates)

    @property
    def fragile(self) -> Array:
        """Flags of the estimates that rest on one or two rows."""
        return (self._by_term("support") < FEW_ROWS) & (self._by_term("reasons") == 0)

    def covariance(self, robust: Any = None) -> Array:
        robust = self.is_robust if robust is None else switch("robust", robust)
        errors = self._errors(robust)
        if np.isnan(errors.plain).all():
            raise InputError(
                "The information matrix is singular, so this fit has no standard errors: its "
                "groups may not be distinct, or its run may have stopped short of the maximum. "
                f"Try fewer groups or a smaller tol. {_BOOTSTRAP}"
            )
        return errors.robust if robust else errors.plain

    def cautions(self) -> list[str]:
        """Which terms have no estimate and why, and which rest on very few rows."""
        kinds = {text: self._by_term("reasons") == why for why, text in _REASONS.items()}
        names = np.array([[f"{term} in group {g}" for term in self.terms] for g in self.groups])
        kinds["The estimate of {} rests on one or two rows."] = self.fragile
        return [text.format(listing(names[flags])) for text, flags in kinds.items() if flags.any()]

    def method(self, robust: bool | None = None) -> str:
        """What the errors are, and what they leave out."""
        kind = "come from the observed information"
        if self.is_robust if robust is None else robust:
            kind = f"are sandwich estimates{' by subject' * self.theta.specification.subjects}"
        sentences = [
            f"Standard errors {kind}, and take ",
            "the model and its numbers of groups and factors as given."
            if self._labels is None
            else "each row's group as known. They leave out the doubt about the groups and the "
            "choice of them, so they are too small where groups overlap.",
            " With the ridge, an interval is the posterior's under the prior that the penalty "
            "stands for: it is for the shrunken slope, and may miss a large true one."
            * bool(self.source.ridge),
        ]
        return "".join(sentences)

    def _noted(self, table: pd.DataFrame, robust: bool | None, quiet: bool) -> pd.DataFrame:
        table.attrs = {"method": self.method(robust), "warnings": self.cautions()}
        for note in () if quiet else table.attrs["warnings"]:
            warn(note)
        return table

    def _table(self, estimates: Array, se: Array | float, level: float) -> pd.DataFrame:
        estimate, reach = estimates.ravel(), special.ndtri((1 + level) / 2)
        se = np.where(np.isnan(estimate), np.nan, se)
        columns = {
            "estimate": estimate,
            "se": se,
            "lower": estimate - reach * se,
            "upper": estimate + reach * se,
            "p_value": 2 * special.ndtr(-np.abs(estimate / se)),
        }
        index = pd.MultiIndex.from_product([self.groups, self.terms], names=["group", "term"])
        return pd.DataFrame(columns, index)

    def coefficients(
        self, level: Any = 0.95, robust: Any = None, quiet: bool = False
    ) -> pd.DataFrame:
        """See `Fit.coefficients`."""
        level, variances = check_level(level), self.covariance(robust).diagonal()
        se = np.sqrt(np.where(variances > 0, variances, np.nan))
        return self._noted(self._table(self.estimates, se, level), robust, quiet)

    def at_hand(self, patient: bool = False) -> pd.DataFrame:
        """`coefficients`; or if errors are slow or impossible to get, the estimates and why."""
        why = "Standard errors take a while here: ask for coefficients(), or for the report."
        try:
            if patient or self._is_quick():
                return self.coefficients(quiet=True)
        except InputError as error:
            why = str(error)
        judged = self.errors.reasons.size
        table = self._table(self.estimates if judged else self._estimates, np.nan, 0.95)
        table.attrs = {"method": why, "warnings": self.cautions() if judged else []}
        return table

    def compare_slopes(self, robust: Any = None, quiet: bool = False) -> pd.DataFrame:
        """See `Fit.compare_slopes`."""
        covariance, estimates, source = self.covariance(robust), self.estimates, self.source
        tested = {term: np.array([j]) for j, term in enumerate(self.terms)}
        for name, span in zip(source.levels, self.theta.spans, strict=True):
            if len(own := np.flatnonzero(np.isin(self.terms, source.level_labels[span]))):
                tested[name] = own
        tested[ALL_SLOPES] = np.arange(1, len(self.terms))
        places = np.arange(estimates.size).reshape(estimates.shape)
        blocks = (covariance[np.ix_(*[places[:, own].ravel()] * 2)] for own in tested.values())
        rows = map(equal_across_groups, (estimates[:, own] for own in tested.values()), blocks)
        table = pd.DataFrame(rows, pd.Index(tested, name="term"), ["statistic", "df", "p_value"])
        return self._noted(table, robust, quiet)


def _missing(data: Observations) -> int:
    """How many rows that are used lack a covariate."""
    flags = chain(map(np.isnan, data.columns[:-1]), (own.codes < 0 for own in data.categories))
    return int((reduce(np.logical_or, flags) & (data.weights > 0)).sum())
