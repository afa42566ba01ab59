"""Checks of a whole cube against SciPy and the rules of the method."""

from itertools import product

import numpy as np
import pytest
from scipy.special import xlogy

from tests import naive


def _check_constraints(model, theta, standardized):
    for letter, name in zip(model, ("sigma2", "loadings", "psi"), strict=False):
        assert letter == "U" or (theta[name] == theta[name][0]).all(), name
    if model[3] == "C":
        psi = theta["psi"] / standardized
        np.testing.assert_allclose(psi, psi[:, :1] + 0 * psi, rtol=1e-12)
    assert theta["proportion"].sum() == pytest.approx(1)


def _check_not_collapsed(theta, z, X, labels):
    p, sizes = X.shape[1], z.sum(0)
    assert sizes.min() >= p + 2 - 1e-6
    tight = theta["sigma2"] < 0.1 * theta["proportion"] @ theta["sigma2"]
    agreement = (z * naive.e_step(theta, X, None)[0]).sum(0) / sizes
    few = (sizes < 2 * (p + 1)) | ((sizes < 5 * (p + 1)) & (agreement < 0.9))
    assert labels is not None or not (tight & few).any()


def check_sound(cube, X, y, weights=None, labels=None):
    """Check every cell, and return how many are usable."""
    weights = np.ones(len(y)) if weights is None else weights
    variances = np.cov(X.T, aweights=weights, ddof=0).diagonal()
    standardized = variances if '"standardize": true' in cube.options else 1.0
    usable = cube.status.isin(["converged", "max_iter"])
    assert not cube.status.isin(["error", "pending"]).any()
    assert (usable == cube.bic.notnull()).all()
    assert (usable == (cube.reason == "")).all()
    assert (cube.proportion.notnull() == (usable & (cube.component < cube.G))).all()
    for cell in (
        cube[["loglik", "bic", "aic", "icl", "entropy", "n_params"]]
        .to_dataframe(["model", "G", "q"])
        .dropna()
        .itertuples()
    ):
        theta = naive.parameters(cube, *cell.Index)
        z, loglik = naive.e_step(theta, X, y, weights, labels)
        assert cell.loglik == pytest.approx(loglik, abs=1e-4), cell.Index
        assert cell.bic == pytest.approx(
            2 * loglik - cell.n_params * np.log(weights.sum()), abs=1e-3
        )
        assert cell.aic == pytest.approx(2 * loglik - 2 * cell.n_params, abs=1e-3)
        assert cell.icl == pytest.approx(cell.bic + 2 * weights @ np.log(z.max(1)), abs=1e-3)
        assert cell.entropy == pytest.approx(-weights @ xlogy(z, z).sum(1), abs=1e-3)
        _check_constraints(cell.Index[0], theta, standardized)
        _check_not_collapsed(theta, z * weights[:, None], X, labels)
    for older, model in product(cube.model.values, repeat=2):
        if naive.is_ancestor(older, model):
            assert not (cube.loglik.sel(model=model) < cube.loglik.sel(model=older)).any()
    return int(usable.sum())
