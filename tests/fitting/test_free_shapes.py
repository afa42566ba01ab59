"""shapes="free", against the manual's formula and tables with known groups and slopes."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score

import cwfa_dask as cwfa

QUICK = {"G": [1, 2, 3], "q": 1, "models": "CCUU", "n_starts": 2, "n_threads": 1}
FREE = QUICK | {"shapes": "free"}


def table_of(n=500, apart=0.0, ties=True):
    """Skewed, bounded and perhaps tied columns. With `apart`, two groups with opposite slopes."""
    rng = np.random.default_rng(5)
    second = (rng.random(n) < 0.5) & (apart > 0)
    Z = 0.6 * rng.normal(size=(n, 1)) + 0.8 * rng.normal(size=(n, 4))
    Z = stats.zscore(Z + apart * second[:, None] * [1, -1, 1, 0])
    table = pd.DataFrame({"income": 50 * np.exp(0.8 * Z[:, 0]), "share": special.ndtr(Z[:, 1])})
    table["rating"] = np.digitize(Z[:, 2], [-1, 0, 0.5]) if ties else Z[:, 2] ** 3 + Z[:, 2]
    table["hours"] = Z[:, 3].clip(0) if ties else Z[:, 3]
    y = 0.02 * table.income + np.where(second, -2, 2) * table.hours + 0.5 * rng.normal(size=n)
    return table.assign(y=y), second


@pytest.fixture(scope="module")
def grouped():
    table, second = table_of(apart=2.5)
    return table, second, cwfa.search(table, "y", **FREE)


def test_one_population_is_one_group_with_the_slopes_of_least_squares():
    table = table_of()[0]
    assert cwfa.search(table, "y", ridge="auto", **QUICK).cwfa.best().G > 1
    fit = cwfa.search(table, "y", **FREE).cwfa.best()
    design = np.c_[np.ones(len(table)), table.iloc[:, :-1]]
    coefficients, squares = np.linalg.lstsq(design, table.y)[:2]
    assert fit.G == 1
    np.testing.assert_allclose(fit.slope[0], coefficients[1:], 1e-4, 1e-6)
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / len(table))
    np.testing.assert_allclose(fit.coefficients().se, errors, 0.02)


def test_groups_are_found_and_described_in_the_units_of_the_data(grouped):
    table, second, cube = grouped
    fit = cube.cwfa.best()
    assert fit.G == 2
    assert adjusted_rand_score(second, fit.labels) > 0.95
    np.testing.assert_allclose(np.sort(fit.slope[:, 3]), [-2, 2], atol=0.15)
    means = table.groupby(fit.labels).mean().iloc[:, :-1]
    np.testing.assert_allclose((fit._theta.means - means) / table.std()[:-1], 0, atol=0.1)
    rows = fit.sample(3000)
    assert set(rows.rating) == set(table.rating)
    assert (rows.hours == 0).mean() == pytest.approx((table.hours == 0).mean(), abs=0.04)
    assert rows.income.min() > 0


def test_the_likelihood_follows_from_the_cube():
    table = table_of(apart=2.5, ties=False)[0]
    cube = cwfa.search(table, "y", **FREE)
    fit, X = cube.cwfa.best(), table.iloc[:, :-1].to_numpy()
    Z, jacobian, maps = X.copy(), 0.0, json.loads(cube.attrs["data"])["shapes"]["maps"]
    for own in maps:
        x, knots, scores = X[:, own["column"]], np.array(own["knots"]), np.array(own["scores"])
        slope = (np.diff(scores) / np.diff(knots))[np.searchsorted(knots[1:-1], x)]
        reach = np.ptp(scores) / 16
        beyond = (x - x.clip(knots[0], knots[-1])) * slope / reach
        Z[:, own["column"]] = np.interp(x, knots, scores) + reach * np.arcsinh(beyond)
        jacobian += np.log(slope / np.hypot(1, beyond)).sum()
    terms = [
        stats.multivariate_normal(fit.mu[g], fit.covariances[g]).logpdf(Z)
        + stats.norm(fit.intercept[g] + X @ fit.slope[g], fit.sigma2[g] ** 0.5).logpdf(table.y)
        for g in range(fit.G)
    ]
    loglik = special.logsumexp(terms, 0, fit.proportion[:, None]).sum() + jacobian
    assert len(maps) >= 3
    assert fit.loglik == pytest.approx(loglik, abs=1e-3)
    np.testing.assert_allclose(cube.mapped_X, Z)


def test_neither_the_order_of_rows_nor_weights_for_copies_matter(grouped):
    table, _, cube = grouped
    shuffled = cwfa.search(table.sample(frac=1, random_state=0), "y", **FREE)
    np.testing.assert_allclose(shuffled.loglik, cube.loglik, 1e-9)
    counts = np.arange(len(table)) % 3
    weighted = cwfa.search(table, "y", sample_weight=counts, **FREE | {"G": 2})
    repeated = cwfa.search(table.loc[table.index.repeat(counts)], "y", **FREE | {"G": 2})
    np.testing.assert_allclose(weighted.loglik, repeated.loglik, 1e-7)


def test_new_rows_are_answered_one_by_one_and_after_saving(grouped, tmp_path):
    table, _, cube = grouped
    cwfa.save(cube, tmp_path / "cube.nc")
    fit, again = cube.cwfa.best(), cwfa.load(tmp_path / "cube.nc").cwfa.best()
    np.testing.assert_allclose(again.predict(table[7:9]), fit.predict(table)[7:9])
    assert fit.score_samples(table, "y").sum() == pytest.approx(fit.loglik)
    unseen = table[:2].assign(rating=[1.5, 4], share=[0, 1])
    assert np.isfinite(fit.score_samples(unseen, "y")).all()


def test_rows_with_gaps_keep_their_response(grouped):
    table, second, _ = grouped
    holes = (np.random.default_rng(0).random(table.shape) < 0.1) & (table.columns != "y")
    gappy = table.mask(holes)
    fit = cwfa.search(gappy, "y", missing="model", **FREE | {"G": 2}).cwfa.best()
    assert adjusted_rand_score(second, fit.labels) > 0.9
    assert fit.score_samples(gappy, "y").sum() == pytest.approx(fit.loglik)
    assert np.corrcoef(fit.predict(gappy), table.y)[0, 1] > 0.8
    assert set(fit.impute(gappy).rating) == set(table.rating)
    assert np.isfinite(fit.coefficients().se).all()


def test_a_valley_in_one_column_is_not_mapped_away():
    table = table_of()[0]
    second = np.arange(len(table)) % 3 == 0
    table["size"] = 6 * second + np.random.default_rng(1).normal(size=len(table))
    fit = cwfa.search(table, "y", **FREE).cwfa.best()
    assert adjusted_rand_score(second, fit.labels) > 0.95


@pytest.mark.slow
def test_errors_agree_with_the_bootstrap(grouped):
    fit = grouped[2].cwfa.best()
    resampled = cwfa.bootstrap(fit, 150, n_threads=1).slope_se
    errors = fit.coefficients().se.drop("(intercept)", level=1)
    np.testing.assert_allclose(errors, resampled.values.ravel(), 0.3)


@pytest.mark.slow
def test_shards_and_a_store_have_the_likelihood_of_all_rows(tmp_path):
    import dask.dataframe as dd

    table, options = table_of(8000, apart=2.5)[0], FREE | {"G": 2, "store": tmp_path}
    fit = cwfa.search(dd.from_pandas(table, 3), "y", **options).cwfa.best()
    assert fit.score_samples(table, "y").sum() == pytest.approx(fit.loglik)
    assert cwfa.Job(tmp_path).result().cwfa.best().loglik == fit.loglik


@pytest.mark.slow
def test_auto_frees_the_shapes_only_where_that_is_better():
    normal = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 4)), columns=[*"abcy"])
    for table, shapes in (table_of()[0], "free"), (normal, "normal"):
        cube = cwfa.search(table, "y", auto=True, G=[1, 2], n_threads=1, progress=False)
        assert json.loads(cube.attrs["options"])["shapes"] == shapes
