"""Tables of coefficients: against statsmodels, and where there is nothing to estimate."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import cwfa_dask as cwfa
from tests.support import mixture

ONE_CELL = {"q": 0, "models": "UCUU", "n_starts": 2, "categorical": True, "tol": 1e-6}


def apart(n=300, seed=0):
    """Two groups that x tells apart, with slopes 1 and -1, and a category that adds 0, 1 or 2."""
    rng = np.random.default_rng(seed)
    group, code = np.arange(n) % 2, rng.integers(3, size=n)
    noise = rng.normal(size=n)
    table = pd.DataFrame({"x": noise + 12 * group, "kind": np.array(list("abc"))[code]})
    return table.assign(y=(1 - 2 * group) * noise + code + 3 * group + rng.normal(size=n)), group


def test_with_known_groups_they_are_least_squares_own():
    ols = pytest.importorskip("statsmodels.formula.api").ols
    table, group = apart()
    table.x += 1e6
    fit = cwfa.search(table, "y", 2, labels=group, **ONE_CELL).cwfa.best()
    peers = [ols("y ~ I(x - 1e6) + kind", table[group == g]).fit() for g in (0, 1)]
    for g, peer in enumerate(peers):
        own = fit.coefficients(0.9, robust=True).loc[g].loc[["kind=b", "kind=c", "x"]]
        sandwich = peer.get_robustcov_results("HC0", use_t=False)
        np.testing.assert_allclose(own[["lower", "upper"]], sandwich.conf_int(0.1)[1:], rtol=1e-4)
        np.testing.assert_allclose(own.p_value, sandwich.pvalues[1:], rtol=1e-2)
    difference = (peers[0].params - peers[1].params).to_numpy()
    covariance = sum(peer.cov_params().to_numpy() * 146 / 150 for peer in peers)
    tests = fit.compare_slopes()
    for term, at in {"x": [3], "kind": [1, 2], "(all slopes)": [1, 2, 3]}.items():
        statistic = difference[at] @ np.linalg.solve(covariance[np.ix_(at, at)], difference[at])
        assert tests.loc[term, ["statistic", "df"]].tolist() == pytest.approx(
            [statistic, len(at)], 1e-4
        )


@pytest.mark.parametrize("ridge", [0, 1])
@pytest.mark.parametrize(
    ("absent", "unknown"), [("c", ["kind=c"]), ("a", ["(intercept)", "kind=b", "kind=c"])]
)
def test_a_level_that_a_group_lacks_has_no_estimate(absent, unknown, ridge):
    table, group = apart()
    table = table[(group == 0) | (table.kind != absent)]
    fit = cwfa.search(table, "y", 2, ridge=ridge, **ONE_CELL).cwfa.best()
    with pytest.warns(cwfa.DataWarning, match="no estimate of .*kind=c in group 1: it is constant"):
        found, tests = fit.coefficients(), fit.compare_slopes()
    assert found.index[found.isna().any(axis=1)].tolist() == [(1, term) for term in unknown]
    assert found.se[1, "x"] == pytest.approx(0.1, abs=0.03)
    assert tests.df["kind"] == (absent == "c")


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_separated_level_has_no_estimate(family):
    table, _ = apart()
    table.y = (table.y > 2) * (table.kind != "b") * 1
    fit = cwfa.search(
        table, "y", 1, family=family, ridge=1e-3, **ONE_CELL | {"models": "CCCC"}
    ).cwfa.best()
    with pytest.warns(cwfa.DataWarning, match="kind=b in group 0: it separates"):
        found = fit.coefficients()
    assert found.index[found.se.isna()].tolist() == [(0, "kind=b")]


def test_a_slope_that_rests_on_one_row_is_named():
    table, _ = apart()
    table.loc[0, "kind"] = "d"
    fit = cwfa.search(table, "y", 1, **ONE_CELL).cwfa.best()
    with pytest.warns(cwfa.DataWarning, match="of kind=d in group 0 rests on one or two rows"):
        fit.coefficients()


def test_the_ridges_errors_are_the_posteriors():
    X, y, _ = mixture(30, 40, G=1)
    fit = cwfa.search(X, y, 1, 0, models="CCCC", ridge=20, tol=1e-8).cwfa.best()
    centred = X - X.mean(0)
    posterior = fit.sigma2[0] * np.linalg.inv(centred.T @ centred + 20 * np.diag(X.var(0)))
    table = fit.coefficients()
    np.testing.assert_allclose(table.se[1:], np.sqrt(posterior.diagonal()), rtol=1e-3)
    assert "ridge" in table.attrs["method"]


def test_too_large_a_matrix_is_refused():
    X, y, _ = mixture(40, 600)
    fit = cwfa.search(X, y, 2, 1, models="CCCC", ridge=1, n_starts=1).cwfa.best()
    with pytest.raises(cwfa.InputError, match=r"limit is 3,000.*bootstrap"):
        fit.coefficients()


@pytest.mark.slow
def test_memory_does_not_grow_with_the_rows():
    peaks = []
    for n in (30_000, 120_000):
        fit = cwfa.search(*mixture(n, 20)[:2], 2, 1, models="CCCC", n_starts=1).cwfa.best()
        tracemalloc.start()
        fit.coefficients()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
