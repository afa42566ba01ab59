"""Fits with gaps, t tails, categories and every family, against the naive twin and simulation."""

import tracemalloc
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import cwfa_dask as cwfa
from tests import naive_parts
from tests.filled import cube_of, drawn, holed, numbers

KINDS = list(product(["gaussian", "binomial", "poisson"], ["normal", "t"]))
kinds = pytest.mark.parametrize(("family", "tails"), KINDS)


def fit_of(theta, *args, **options):
    return cube_of(theta, *args, **options).cwfa.best()


@kinds
@pytest.mark.parametrize(("p", "q", "levels"), [(4, 2, (2,)), (1, 0, ()), (0, 0, (2, 3))])
def test_densities_agree_with_the_twin(family, tails, p, q, levels):
    theta = drawn(2, p, q, levels, family, tails)
    fit = fit_of(theta, 8, 0.3)
    table = holed(fit.sample(8), 0.3)
    X, y, codes = numbers(table)
    for given, terms in [
        (None, naive_parts.log_terms(theta, X, None, codes)),
        ("out", naive_parts.log_terms(theta, X, y, codes)),
    ]:
        np.testing.assert_allclose(fit.score_samples(table, given), logsumexp(terms, 1), atol=1e-6)
        np.testing.assert_allclose(fit.predict_proba(table, given), softmax(terms, 1), atol=1e-6)
    np.testing.assert_allclose(fit.memberships, softmax(terms, 1), atol=1e-6)
    np.testing.assert_array_equal(fit.labels, terms.argmax(1))
    assert fit.transform(table).shape == (8, q)
    assert fit.predict_interval(table[:0]).shape == (0, 2)
    assert fit.predict(table[:0]).shape == (0,)


@pytest.mark.parametrize(
    ("family", "y", "steepness", "df"),
    [
        ("gaussian", 3.0, 300, 3),
        ("gaussian", 500.0, 1, 2.1),
        ("gaussian", 40.0, 1, 200),
        ("poisson", 5000, 1, np.inf),
        ("poisson", 5000, 0.01, np.inf),
        ("poisson", 0, 40, 2.1),
        ("binomial", 0, 100, 3),
    ],
)
def test_integrals_hold_far_out_and_at_any_width(family, y, steepness, df):
    theta = drawn(1, 2, 1, (), family, "t")
    theta |= {"slope": theta["slope"] * steepness, "df_x": np.array([df])}
    theta["df_y"] = theta["df_y"] * 0 + df
    X = np.array([[np.nan, 1.0], [np.nan, np.nan]])
    found = fit_of(theta).score_samples(X, ["no" if family == "binomial" else y] * 2)
    expected = naive_parts.log_terms(theta, X, np.full(2, y))[:, 0]
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-6)


def test_a_component_without_degrees_of_freedom_is_normal():
    theta = drawn(tails="t") | {"df_x": np.array([4, np.nan]), "df_y": np.array([np.nan, 4])}
    fit = fit_of(theta)
    table = holed(fit.sample(6), 0.3)
    expected = logsumexp(naive_parts.log_terms(theta, *numbers(table)), 1)
    np.testing.assert_allclose(fit.score_samples(table, "out"), expected, atol=1e-6)
    assert (np.diff(fit.predict_interval(table)) > 0).all()


def test_a_heywood_case_with_gaps_is_exact():
    theta = drawn(2, 5, 2)
    theta["psi"][:, 0] = 1e-8
    table = holed(fit_of(theta).sample(30), 0.3)
    expected = logsumexp(naive_parts.log_terms(theta, *numbers(table)), 1)
    np.testing.assert_allclose(fit_of(theta).score_samples(table, "out"), expected, atol=1e-6)


def test_too_many_combinations_leave_the_response_out():
    theta = drawn(2, 1, 0, (8, 8, 8, 2))
    fit = fit_of(theta)
    table = fit.sample(2).assign(c0=None, c1=None, c2=None, c3=["L1", None])
    with_y, without = fit.score_samples(table, "out"), fit.score_samples(table)
    assert (with_y == without).tolist() == [False, True]
    np.testing.assert_allclose(with_y, logsumexp(naive_parts.log_terms(theta, *numbers(table)), 1))
    lines = fit.intercept + fit.slope[:, 0] * table.v0[1]
    lines += (fit.level_probability * fit.level_slope).sum(1)
    assert fit.predict(table)[1] == pytest.approx(fit.predict_proba(table)[1] @ lines)


def test_imputation_and_prediction_are_conditional_means():
    theta = drawn(3, 4, 2, (3,), tails="t")
    fit = fit_of(theta)
    table = holed(fit.sample(12), 0.3).assign(note="kept").set_axis(list("abcdefghijkl"))
    X, _, codes = numbers(table)
    shares = softmax(naive_parts.log_terms(theta, X, None, codes), 1)
    filled = np.array([[naive_parts.given_observed(theta, g, x)[0] for g in range(3)] for x in X])
    found = fit.impute(table)
    np.testing.assert_allclose(found[fit.covariates], np.einsum("ng,ngp->np", shares, filled))
    likeliest = (shares @ fit.level_probability).argmax(1)
    np.testing.assert_array_equal(
        numbers(found)[2][:, 0], np.where(codes.T < 0, likeliest, codes.T)[0]
    )
    pd.testing.assert_frame_equal(found.where(table.notna()), table, check_exact=True)
    assert found.out.isna().equals(table.out.isna())
    means = (fit.level_probability * fit.level_slope).sum(1)
    lines = np.where(codes < 0, means, fit.level_slope.T[codes[:, 0]])
    lines += fit.intercept + (filled * fit.slope).sum(2)
    np.testing.assert_allclose(fit.predict(table), (shares * lines).sum(1))
    scores = np.linalg.solve(fit.covariances, fit.loadings)
    np.testing.assert_allclose(
        fit.transform(table), np.einsum("ng,ngp,gpq->nq", shares, filled - fit.mu, scores)
    )


def test_impute_gives_back_what_it_was_given():
    fit = fit_of(drawn(2, 2, 0))
    X = np.array([[np.nan, 1.0], [2.0, 3.0]])
    filled = fit.impute(X)
    assert filled.dtype == float
    assert np.isnan(X[0, 0])
    assert np.isfinite(filled).all()
    frames = [pd.DataFrame(values, [5, 3], ["v0", "v1"]).iloc[:, ::-1] for values in (X, filled)]
    pd.testing.assert_frame_equal(fit.impute(frames[0]), frames[1])
    fit = fit_of(drawn(2, 0, 0, (3,)))
    with pytest.warns(cwfa.DataWarning, match="has not seen"):
        column = fit.impute(pd.DataFrame({"c0": pd.Categorical(["other", None])})).c0
    assert column.dtype == "category"
    assert column.tolist() == ["other", f"L{(fit.proportion @ fit.level_probability).argmax()}"]


@kinds
def test_samples_predictions_intervals_and_tails_are_calibrated(family, tails):
    fit = fit_of(drawn(2, 3, 1, (3,), family, tails), 3000, 0.05)
    table = holed(fit.sample(3000), 0.05)
    y = numbers(fit.sample(3000))[1]
    assert list(table) == ["v0", "v1", "v2", "c0", "out", "group"]
    predicted, (low, high) = fit.predict(table), fit.predict_interval(table, 0.8).T
    middling = predicted < np.quantile(predicted, 0.9)
    assert abs(stats.ttest_1samp((y - predicted)[middling], 0).statistic) < 3.5
    tails = fit.outliers()
    assert 0.07 < (tails.p_x < 0.1).mean() < 0.12  # averaging over groups errs on the safe side
    if family == "gaussian":
        assert [(y < low).mean(), (y > high).mean()] == pytest.approx([0.1, 0.1], abs=0.02)
        assert (tails.p_y < 0.1).mean() == pytest.approx(0.1, abs=0.025)
    else:
        assert (
            max((y < low).mean(), (y > high).mean())
            < 0.1
            < min((y <= low).mean(), (y >= high).mean())
        )
        assert (tails.p_y < 0.1).mean() < 0.1


def test_intervals_and_tails_of_one_group_are_exact():
    fit = fit_of(drawn(1, 3, 1, tails="t"), 20)
    table = fit.sample(20)
    centre, scale = fit.predict(table), np.sqrt(fit.sigma2[0])
    np.testing.assert_allclose(
        fit.predict_interval(table, 0.99).T, stats.t.interval(0.99, fit.df_y[0], centre, scale)
    )
    away = table[fit.covariates].to_numpy() - fit.mu
    distances = (away @ np.linalg.inv(fit.covariances[0]) * away).sum(1)
    tails = fit.outliers().sort_index()
    np.testing.assert_allclose(tails.p_x, stats.f.sf(distances / 3, 3, fit.df_x[0]))
    np.testing.assert_allclose(
        tails.p_y, 2 * stats.t.sf(abs(table.out - centre) / scale, fit.df_y[0])
    )
    fit = fit_of(drawn(1, 3, 1, family="poisson"))
    np.testing.assert_array_equal(
        fit.predict_interval(table).T, stats.poisson.interval(0.9, fit.predict(table))
    )
    with pytest.raises(cwfa.InputError, match="between 0 and 1"):
        fit.predict_interval(table, 90)


def test_an_interval_of_a_row_with_gaps_holds_its_share_of_the_density():
    fit = fit_of(drawn(2, 3, 1, (2,), tails="t"))
    row = pd.DataFrame({"v0": [np.nan], "v1": 0.5, "v2": np.nan, "c0": None})
    y = np.linspace(*fit.predict_interval(row)[0], 201)
    densities = np.exp(fit.score_samples(row.loc[[0] * 201], y) - fit.score_samples(row))
    assert np.trapezoid(densities, y) == pytest.approx(0.9, abs=1e-4)


def test_wild_rows_head_the_outliers_even_between_two_lines():
    theta = drawn(2, 1, 0) | {"mu": np.zeros((2, 1)), "slope": np.array([[5.0], [-5.0]])}
    cube = cube_of(theta, 300).copy(deep=True)
    cube.X.values[[7, 9], 0], cube.y.values[[7, 9]] = [12, 1.5], [60.5, 0.5]
    tails = cube.cwfa.best().outliers()
    assert set(tails.index[:2]) == {7, 9}
    assert max(tails.p_x[7], tails.p_y[9]) < 1e-9 < 0.005 < min(tails.p_y[7], tails.p_x[9])


def test_dropping_leaves_incomplete_rows_without_an_answer():
    fit = fit_of(drawn(2, 2, 0, (2,)), 40, 0.1, missing="drop")
    table = holed(fit.sample(40), 0.1).drop(columns="group")
    incomplete = table.isna().any(axis=1).to_numpy()
    np.testing.assert_array_equal(fit.labels < 0, incomplete)
    np.testing.assert_array_equal(fit.classify(table, "out"), fit.labels)
    np.testing.assert_array_equal(
        np.sort(fit.outliers().dropna().index), np.flatnonzero(~incomplete)
    )
    assert np.isfinite(fit.predict(fit.impute(table))).all()
    with pytest.warns(cwfa.DataWarning, match="has not seen"):
        assert np.isfinite(fit.predict(table.dropna().assign(c0="new"))).all()


def test_a_wide_fit_needs_no_square_matrix():
    fit = fit_of(drawn(2, 20_000, 2), 12, 0.01)
    X = fit._cell.X.values
    tracemalloc.start()
    assert fit.transform(X).shape == fit.outliers().shape == fit.predict_interval(X).shape
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6
    assert len(fit.summary().splitlines()) < 90
    assert "Means (the 25 of 20,000 that differ most)" in fit.summary()


def test_the_summary_names_every_part():
    text = fit_of(drawn(2, 2, 0, (3,), "binomial", "t"), ridge=0.5).summary()
    for words in ("uncorrelated", "t tails", "ridge of 0.5", "log-odds of out=yes", "freedom of x"):
        assert words in text
    assert (text.count("c0=L0"), text.count("c0=L1")) == (1, 3)  # with its odds ratio
    assert "nan" not in text
    assert "Means" not in fit_of(drawn(2, 0, 0, (3,))).summary()
