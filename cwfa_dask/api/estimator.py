"""The search as a scikit-learn regressor."""

import inspect
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags, check_consistent_length, column_or_1d
from sklearn.utils.validation import check_is_fitted, validate_data

from cwfa_dask.api.arguments import remembering_passed
from cwfa_dask.api.search import search
from cwfa_dask.cube.queries import check_criterion
from cwfa_dask.cube.schema import data_of
from cwfa_dask.data.categories import recoded
from cwfa_dask.data.inputs import as_frame, as_series
from cwfa_dask.data.matching import column_order, match_response, select_columns
from cwfa_dask.data.recipe import Recipe
from cwfa_dask.data.shards.source import is_lazy
from cwfa_dask.model.families import DEFAULT_FAMILY, FAMILIES
from cwfa_dask.model.options import CHOSEN, OPTIONS, checked, documenting
from cwfa_dask.model.values import switch
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError

# scikit-learn's conventions leave no choice in these.
FIXED: dict[str, Any] = {"keep_data": True, "progress": False}


@documenting(name for name in OPTIONS if name not in FIXED)
@remembering_passed
@dataclass(eq=False, repr=False)
class CWFA(RegressorMixin, BaseEstimator):
    """Runs `search` in `fit`, and predicts with the best fit by `criterion`.

    Parameters
    ----------
    criterion : {"bic", "icl", "aic"}, default "bic"
        What to choose the fit by.
    consensus : bool, default False
        Predict and label with the consensus of all usable cells instead.
    client : str, optional
        A scheduler's address or file. Not a Client, since scikit-learn copies parameters.
    {options}

    Attributes
    ----------
    cube_ : xarray.Dataset
        All fits.
    best_ : Fit
        The best of them.
    consensus_ : Consensus or None
        What they say together, if that was asked for.
    labels_ : array of shape (n,)
        The group of each training row.
    n_iter_ : int
        The iterations of the winning run.
    """

    G: int | Iterable[int] = (1, 2, 3, 4, 5)
    q: int | Iterable[int] = (1, 2, 3)
    _: KW_ONLY
    models: str | Iterable[str] | None = None
    criterion: str = "bic"
    consensus: bool = False
    standardize: bool = False
    missing: str = "error"
    ridge: float | str = 0
    tails: str = "normal"
    categorical: bool | str | Iterable[str] | None = None
    numeric: str | Iterable[str] | None = None
    max_levels: int | None = None
    cluster_on: str | Iterable[str] | None = None
    regress_on: str | Iterable[str] | None = None
    shared_slopes: bool | str | Iterable[str] | None = None
    shapes: str = "normal"
    family: str = DEFAULT_FAMILY
    zero_inflated: bool = False
    weight_type: str = "frequency"
    grow: bool = False
    n_starts: int = 10
    refine: bool | str = True
    keep_spurious: bool = False
    tol: float = 0.01
    max_iter: int = 1000
    seed: int = 0
    auto: bool = False
    time_limit: float | None = None
    n_threads: int | None = None
    client: Any = None

    _passed = frozenset[str]()  # see `remembering_passed`

    def set_params(self, **params: Any) -> Self:
        """Set parameters, which then count as given."""
        super().set_params(**params)
        self._passed = self._passed.union(params)
        return self

    def __sklearn_clone__(self) -> Self:
        copy: Self = super().__sklearn_clone__()
        copy._passed = self._passed
        return copy

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._takes_missing()
        tags.input_tags.string = self._takes_text()
        family = FAMILIES.get(str(self.family))
        tags.target_tags.positive_only = family is not None and family.link == "log"
        return tags

    def _given(self) -> dict[str, Any]:
        """The parameters, but for those that are left to the data."""
        defaults = inspect.signature(CWFA).parameters
        return {
            name: value
            for name, value in self.get_params(deep=False).items()
            if name not in CHOSEN
            or name in self._passed
            or not np.array_equal(value, defaults[name].default)
        }

    def _takes_missing(self) -> bool:
        return bool(self._given().get("missing", "model" if self.auto else "error") != "error")

    def _takes_text(self) -> bool:
        choice = self._given().get("categorical", self.auto)
        return choice is not None and choice is not False

    def _checked(self, X: Any, fitting: bool) -> Any:
        """X after scikit-learn's checks. A table with names keeps them, and its columns' types."""
        if hasattr(X, "columns"):
            like = X._meta if is_lazy(X) else X
            validate_data(self, like, reset=fitting, skip_check_array=True)
            return X
        if self._takes_text() and isinstance(X, list | tuple):
            X = np.array(X, dtype=object)
        return validate_data(
            self,
            X,
            reset=fitting,
            dtype=None if self._takes_text() else np.float64,
            ensure_all_finite=False,
            ensure_min_samples=4 if fitting else 1,
            ensure_min_features=2 if fitting and self._needs_factors() else 1,
        )

    def _needs_factors(self) -> bool:
        return "q" in self._given() and checked("q", self.q)[0] > 0

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        labels: Any = None,
        *,
        exposure: Any = None,
        subject: Any = None,
    ) -> Self:
        """Search, and keep the best fit.

        Parameters
        ----------
        X : DataFrame or array of shape (n, p)
            The covariates.
        y : array of shape (n,)
            The response.
        sample_weight : array of shape (n,), optional
            A weight counts as that many copies of the row.
        labels : array of shape (n,), optional
            Known classes. None, NaN, empty text or -1 means unknown.
        exposure, subject : str or array of shape (n,), optional
            As for `search`. Columns of X that are named here are found again in new rows.

        Returns
        -------
        CWFA
            This estimator.
        """
        options = self._given()
        check_criterion(options.pop("criterion"))
        together = switch("consensus", options.pop("consensus"))
        if y is None:
            raise InputError("CWFA requires y to be passed, but the target y is None.")
        if not (isinstance(y, pd.Series) or is_lazy(y)):
            column = column_or_1d(y, warn=True)
            y = column if isinstance(y, pd.DataFrame | np.ndarray) else as_series("y", y).to_numpy()
        X = self._checked(X, fitting=True)
        roles = {"exposure": exposure, "subject": subject}
        options |= FIXED | roles
        self.cube_ = search(X, y, sample_weight=sample_weight, labels=labels, **options)
        self.best_ = self.cube_.cwfa.best(self.criterion)
        self.consensus_ = self.cube_.cwfa.consensus() if together else None
        self.labels_ = self._training_labels(X, y, labels, roles)
        self.n_iter_ = int(self.best_._cell.n_iter)
        return self

    def _training_labels(self, X: Any, y: Any, labels: Any, roles: dict[str, Any]) -> Array:
        answer = self.consensus_ or self.best_
        if "obs" in self.cube_.dims:
            return answer.labels
        found = np.array(answer.classify(X, y, **roles))  # a cube of shards holds no rows
        if labels is not None:
            known = as_series("labels", X[labels] if isinstance(labels, str) else labels)
            codes = recoded("labels", known, Recipe.of(data_of(self.cube_)).classes)[0]
            found[codes >= 0] = answer.groups[codes[codes >= 0]]
        return found

    def _new_rows(self, X: Any) -> Any:
        check_is_fitted(self)
        X, about = self._checked(X, fitting=False), data_of(self.cube_)
        if is_lazy(X):  # whose answers are lazy too
            return X
        if hasattr(X, "columns"):
            # scikit-learn takes only text for names, and has warned if one side alone has those.
            has_text = all(isinstance(name, str) for name in X.columns)
            if not about["named"] or has_text != hasattr(self, "feature_names_in_"):
                X = as_frame(X).set_axis(column_order(about), axis=1)
        if not self._takes_missing() and select_columns(X, about).isna().any(axis=None):
            raise InputError(
                "X has missing values (NaN). Use missing='model', or call best_.predict(X)."
            )
        return X

    def predict(self, X: Any, *, exposure: Any = None, subject: Any = None) -> Array:
        """The mean of y given x: for a response with two values, the second's probability.

        Parameters
        ----------
        X : DataFrame or array of shape (n, p)
            New rows.
        exposure, subject : array or str, optional
            As for `Fit.predict`.

        Returns
        -------
        array of shape (n,)
        """
        X = self._new_rows(X)
        return (self.consensus_ or self.best_).predict(X, exposure=exposure, subject=subject)

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        exposure: Any = None,
        subject: Any = None,
    ) -> float:
        """R² of the predictions, over the rows that have a response and a prediction.

        Parameters
        ----------
        X : DataFrame or array of shape (n, p)
            New rows.
        y : array of shape (n,)
            Their response. If it has two values, they count as 0 and 1.
        sample_weight : array of shape (n,), optional
            The weight of each row.
        exposure, subject : array or str, optional
            As for `Fit.predict`.

        Returns
        -------
        float
        """
        predicted = np.asarray(self.predict(X, exposure=exposure, subject=subject))
        y = match_response(as_series("y", y), data_of(self.cube_))
        check_consistent_length(predicted, y, sample_weight)
        known = ~np.isnan(y + predicted)
        weights = None if sample_weight is None else np.asarray(sample_weight)[known]
        return float(r2_score(y[known], predicted[known], sample_weight=weights))
