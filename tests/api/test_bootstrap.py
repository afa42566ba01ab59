import numpy as np
import pytest
import xarray as xr

import cwfa_dask as cwfa
from cwfa_dask.fitting.alignment import aligned
from cwfa_dask.kernels.codec import Units
from cwfa_dask.model.specification import Specification
from tests import naive
from tests.support import mixture


def test_one_group_agrees_with_least_squares_theory():
    X, y, _ = mixture(n=2000, G=1)
    X *= [1, 10, 100, 0.1, 1]
    result = cwfa.bootstrap(cwfa.search(X, y, G=1, q=1).cwfa.best(), n_boot=1000).isel(component=0)
    design = np.column_stack([np.ones(2000), X])
    beta, squares = np.linalg.lstsq(design, y)[:2]
    sigma2 = squares[0] / 1994
    errors = np.sqrt(sigma2 * np.diag(np.linalg.inv(design.T @ design)))
    np.testing.assert_allclose(result.slope, beta[1:])
    np.testing.assert_allclose(np.append(result.intercept_se, result.slope_se), errors, rtol=0.12)
    np.testing.assert_allclose(
        result.slope_upper - result.slope_lower, 2 * 1.96 * errors[1:], rtol=0.15
    )
    np.testing.assert_allclose(result.mu_se, X.std(0) / np.sqrt(2000), rtol=0.1)
    assert result.sigma2_se == pytest.approx(sigma2 * np.sqrt(2 / 2000), rel=0.12)


def test_errors_are_those_of_aligned_groups_and_repeatable():
    X, y, _ = mixture(n=600, G=3, gap=5.0)
    fit = cwfa.search(X, y, G=3, q=1, models="UUUU").cwfa.best()
    result = cwfa.bootstrap(fit, 400)
    np.testing.assert_allclose(result.proportion_se, np.sqrt(2 / 9 / 600), rtol=0.15)
    np.testing.assert_allclose(
        result.mu_se, np.sqrt(np.einsum("gjj->gj", fit.covariances) / 200), rtol=0.2
    )
    assert result.n_collapsed == 0
    xr.testing.assert_identical(result, cwfa.bootstrap(fit, 400, n_threads=1))


def test_components_that_differ_only_in_slope_are_put_back_in_order(cube):
    theta = naive.parameters(cube, "UUUU", 3, 1)
    theta |= {"mu": theta["mu"] * 0, "intercept": theta["intercept"] * 0}
    theta |= {name: theta[name][[0, 0, 0]] for name in ("psi", "loadings", "sigma2")}
    p = theta["mu"].shape[1]
    units = Units(np.zeros(p + 1), np.ones(p + 1), Specification(p))
    shuffled = {name: values[[2, 0, 1]] for name, values in theta.items()}
    np.testing.assert_array_equal(aligned(shuffled, theta, 0, units)["slope"], theta["slope"])


def test_collapsed_replicates_are_counted_and_reported():
    X, y, _ = mixture(n=100, G=1)
    X[:14] += 10
    fit = cwfa.search(X, y, G=2, q=1, models="CCCC").cwfa.best()
    with pytest.warns(cwfa.DataWarning, match="of 100 replicates collapsed"):
        result = cwfa.bootstrap(fit, 100)
    assert 0 < result.n_collapsed < 50
    assert result.slope_se.notnull().all()
