"""The search as a scikit-learn regressor."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from cwfa_dask.api.search import search
from cwfa_dask.cube.queries import check_criterion
from cwfa_dask.data.inputs import as_frame, per_row
from cwfa_dask.model.options import OPTIONS, documenting
from cwfa_dask.support.arrays import Array

# scikit-learn's conventions leave no choice in these.
FIXED = {"keep_data": True, "progress": False}


@documenting(name for name in OPTIONS if name not in FIXED)
class CWFA(RegressorMixin, BaseEstimator):
    """Runs `search` in `fit`, and predicts with the best fit by `criterion`.

    Parameters
    ----------
    criterion : {"bic", "icl", "aic"}, default "bic"
        What to choose the fit by.
    client : str, optional
        A scheduler's address or file. Not a Client, since scikit-learn copies parameters.
    {options}

    Attributes
    ----------
    cube_ : xarray.Dataset
        All fits.
    best_ : Fit
        The best of them.
    labels_ : array of shape (n,)
        The group of each training row.
    n_iter_ : int
        The iterations of the winning run.
    """

    def __init__(
        self,
        G: int | Iterable[int] = (1, 2, 3, 4, 5),
        q: int | Iterable[int] = (1, 2, 3),
        *,
        models: str | Iterable[str] | None = None,
        criterion: str = "bic",
        standardize: bool = False,
        missing: str = "error",
        ridge: float | str = 0,
        tails: str = "normal",
        categorical: bool | str | Iterable[str] | None = None,
        family: str = "gaussian",
        n_starts: int = 10,
        refine: bool = True,
        keep_spurious: bool = False,
        tol: float = 0.01,
        max_iter: int = 1000,
        seed: int = 0,
        n_threads: int | None = None,
        client: Any = None,
    ) -> None:
        self.G = G
        self.q = q
        self.models = models
        self.criterion = criterion
        self.standardize = standardize
        self.missing = missing
        self.ridge = ridge
        self.tails = tails
        self.categorical = categorical
        self.family = family
        self.n_starts = n_starts
        self.refine = refine
        self.keep_spurious = keep_spurious
        self.tol = tol
        self.max_iter = max_iter
        self.seed = seed
        self.n_threads = n_threads
        self.client = client

    def fit(self, X: Any, y: Any, sample_weight: Any = None, labels: Any = None) -> Self:
        options = self.get_params(deep=False)
        check_criterion(options.pop("criterion"))
        if isinstance(X, pd.DataFrame):  # scikit-learn would pair rows by position without a word
            for name, values in {"y": y, "sample_weight": sample_weight, "labels": labels}.items():
                if isinstance(values, pd.Series):
                    per_row(name, values, as_frame(X), indexed=True)
        response = getattr(y, "name", None)
        X, y = validate_data(
            self,
            X,
            y,
            y_numeric=True,
            dtype=np.float64,
            ensure_min_samples=4,
            ensure_min_features=2,
        )
        if hasattr(self, "feature_names_in_"):
            X = pd.DataFrame(X, columns=self.feature_names_in_, copy=False)
        weights, labels = (
            v.to_numpy() if isinstance(v, pd.Series) else v for v in (sample_weight, labels)
        )
        self.cube_ = search(
            X,
            pd.Series(y, name=response),
            sample_weight=weights,
            labels=labels,
            **options | FIXED,
        )
        self.best_ = self.cube_.cwfa.best(self.criterion)
        self.labels_ = self.best_.labels
        self.n_iter_ = int(
            self.cube_.n_iter.sel(model=self.best_.model, G=self.best_.G, q=self.best_.q)
        )
        return self

    def predict(self, X: Any) -> Array:
        """E[y | x] under the best fit."""
        check_is_fitted(self)
        return self.best_.predict(validate_data(self, X, dtype=np.float64, reset=False))
