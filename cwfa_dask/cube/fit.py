"""One cell of a cube as a model that can be used."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cwfa_dask.cube import densities
from cwfa_dask.cube.description import Summary, cautions, summarise
from cwfa_dask.cube.schema import PARAMETERS, VARIABLES, check_cube, data_of, options_of
from cwfa_dask.data.classes import decode_class, group_names
from cwfa_dask.data.inputs import unused_name
from cwfa_dask.data.matching import match_rows
from cwfa_dask.model.values import whole_number
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError


class Fit:
    """A fitted mixture, from `cube.cwfa.best()` or `cube.cwfa.fit(...)`.

    Parameters are NumPy arrays in the data's own units, with components first. New data is an
    array, or a DataFrame whose columns are matched by name. If the search had `missing="drop"`,
    an incomplete row gives NaN, and the group -1 or None.
    """

    proportion: Array  # (G,)
    intercept: Array  # (G,)
    sigma2: Array  # (G,)
    mu: Array  # (G, p)
    slope: Array  # (G, p)
    psi: Array  # (G, p)
    loadings: Array  # (G, p, q)

    def __init__(self, cell: xr.Dataset) -> None:
        check_cube(cell)
        about = data_of(cell)
        self._cell, self._options = cell, options_of(cell)
        self.model, self.G, self.q = str(cell.model.values), int(cell.G), int(cell.q)
        self.loglik, self.n_params = float(cell.loglik), int(cell.n_params)
        self.bic, self.icl, self.aic = float(cell.bic), float(cell.icl), float(cell.aic)
        self.response: str = about["response"]
        self.covariates: list[str] = about["covariates"]
        self.groups = group_names([decode_class(name) for name in about["classes"]], self.G)
        own = {"component": range(self.G), "covariate": self.covariates, "factor": range(self.q)}
        try:
            places = {dim: [cell.indexes[dim].get_loc(key) for key in own[dim]] for dim in own}
        except KeyError as error:
            raise InputError(
                "A fit needs all of its components, covariates and factors. Select by model, G "
                "and q only."
            ) from error
        for name in PARAMETERS:
            dims = VARIABLES[name].dims[3:]
            values = cell.variables[name].transpose(*dims).values
            setattr(self, name, values[np.ix_(*map(places.get, dims))])
        self.warnings = cautions(cell)

    def __repr__(self) -> str:
        return f"Fit({self.model}, G={self.G}, q={self.q}, BIC={self.bic:.2f})"

    def summary(self) -> Summary:
        """The groups, their regressions and any warnings: text that is a table in a notebook."""
        return summarise(self)

    @property
    def covariances(self) -> Array:
        """ΛΛ' + Ψ for each group, (G, p, p)."""
        return self.loadings @ self.loadings.mT + self.psi[:, None] * np.eye(len(self.covariates))

    def varimax(self) -> Array:
        """The loadings after varimax rotation with Kaiser's normalisation, (G, p, q)."""
        spreads = densities.spreads(self)
        return np.stack([densities.varimax(loadings, spreads) for loadings in self.loadings])

    def _training(self) -> tuple[Array, Array, Array, Array]:
        """X, y, weights and labels of the search."""
        cell = self._cell
        if "X" not in cell.coords:
            raise InputError(
                "This cube does not hold its data. Search with keep_data=True, or pass the data "
                "to classify or predict_proba."
            )
        X = cell.X.sel(covariate=self.covariates).transpose(..., "covariate").values
        y, weight, label = (np.atleast_1d(cell[name].values) for name in ("y", "weight", "label"))
        return np.atleast_2d(X), y, weight, label

    @cached_property
    def memberships(self) -> Array:
        """The probability of each group for each row of the search, (n, G). Known labels hold."""
        X, y, _, labels = self._training()
        memberships = densities.posterior(densities.log_terms(self, X, y))
        memberships[labels >= 0] = np.eye(self.G)[labels[labels >= 0]]
        return memberships

    @property
    def labels(self) -> Array:
        """The likeliest group of each row of the search, by its name in `groups`."""
        return self._likeliest(self.memberships)

    def _likeliest(self, memberships: Array) -> Array:
        labels = self.groups[memberships.argmax(1)]
        labels[np.isnan(memberships[:, 0])] = None if labels.dtype == object else -1
        return labels

    def _rows(self, X: Any, y: Any = None) -> tuple[Array, Array | None]:
        rows = match_rows(X, y, data_of(self._cell))
        return rows.X, rows.y

    def predict(self, X: Any) -> Array:
        """E[y | x]: the groups' regressions, weighted by the posterior given x alone."""
        X, _ = self._rows(X)
        lines = np.column_stack([densities.regression(self, g, X) for g in range(self.G)])
        return (densities.posterior(densities.log_terms(self, X, None)) * lines).sum(1)

    def predict_proba(self, X: Any, y: Any = None) -> Array:
        """The probability of each group given x, and given y too if that is passed, (n, G)."""
        return densities.posterior(densities.log_terms(self, *self._rows(X, y)))

    def classify(self, X: Any, y: Any = None) -> Array:
        """The likeliest group of each row, by its name in `groups`."""
        return self._likeliest(self.predict_proba(X, y))

    def score_samples(self, X: Any, y: Any = None) -> Array:
        """ln f(x, y) of each row, or ln f(x) without y."""
        return densities.log_sum(densities.log_terms(self, *self._rows(X, y)))

    def transform(self, X: Any) -> Array:
        """Factor scores E[u | x], (n, q): the groups' scores, weighted by the posterior given x."""
        X, _ = self._rows(X)
        weights = densities.posterior(densities.log_terms(self, X, None))
        gains = np.linalg.solve(self.covariances, self.loadings)
        return np.sum(
            [weights[:, g, None] * ((X - self.mu[g]) @ gains[g]) for g in range(self.G)], axis=0
        )

    def sample(self, n: int, seed: int = 0) -> pd.DataFrame:
        """Simulate n rows: the covariates, the response, and last the `group`."""
        n = whole_number("n", n, 1, 10**9)
        rng = np.random.default_rng(whole_number("seed", seed, 0, 2**63 - 1))
        groups = rng.choice(self.G, n, p=self.proportion / self.proportion.sum())
        X, y = rng.standard_normal((n, len(self.covariates))), rng.standard_normal(n)
        for g in range(self.G):
            own = groups == g
            common = rng.standard_normal((own.sum(), self.q)) @ self.loadings[g].T
            X[own] = self.mu[g] + common + X[own] * np.sqrt(self.psi[g])
            y[own] = densities.regression(self, g, X[own]) + y[own] * np.sqrt(self.sigma2[g])
        table = pd.DataFrame(np.column_stack([X, y]), columns=[*self.covariates, self.response])
        table[unused_name("group", table.columns)] = self.groups[groups]
        return table
