import pickle

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import cwfa_dask as cwfa
from tests import naive


@pytest.fixture(params=[("UUUU", 3, 2), ("CCUC", 2, 4), ("CCCU", 1, 1)])
def fit(cube, request):
    return cube.cwfa.fit(*request.param)


def test_densities_posteriors_and_predictions_agree_with_scipy(cube, fit, table):
    theta = naive.parameters(cube, fit.model, fit.G, fit.q)
    X, y = table.drop(columns="out").to_numpy(), table.out.to_numpy()
    X = np.vstack([X, X[:3] * 50])
    y = np.append(y, y[:3])
    for response in (y, None):
        terms = naive.log_terms(theta, X, response)
        np.testing.assert_allclose(
            fit.score_samples(X, response), logsumexp(terms, axis=1), rtol=1e-9
        )
        np.testing.assert_allclose(
            fit.predict_proba(X, response), softmax(terms, axis=1), atol=1e-9
        )
        np.testing.assert_array_equal(fit.classify(X, response), terms.argmax(1))
    given_x = softmax(terms, axis=1)
    np.testing.assert_allclose(
        fit.predict(X), (given_x * (theta["intercept"] + X @ theta["slope"].T)).sum(1), atol=1e-7
    )
    sigma = naive.covariances(theta)
    scores = [
        (X - theta["mu"][g]) @ np.linalg.inv(sigma[g]) @ theta["loadings"][g] for g in range(fit.G)
    ]
    np.testing.assert_allclose(
        fit.transform(X), np.einsum("ng,gnq->nq", given_x, scores), atol=1e-6
    )
    np.testing.assert_allclose(fit.covariances, sigma)
    np.testing.assert_allclose(fit.memberships, naive.e_step(theta, X[:-3], y[:-3])[0], atol=1e-9)


def test_columns_are_matched_by_name(fit, table):
    shuffled = table.iloc[:, ::-1].assign(note="text")
    np.testing.assert_array_equal(fit.predict(shuffled), fit.predict(table.to_numpy()[:, :-1]))
    assert fit.score_samples(shuffled, "out").sum() == pytest.approx(fit.loglik)
    assert pickle.loads(pickle.dumps(fit)).predict(table.head(1)) == fit.predict(table.head(1))
    for bad, message in [
        (table.drop(columns="v3"), "lacks.*'v3'"),
        (table.to_numpy(), "has 7 columns"),
        (table * np.inf, "infinite"),
    ]:
        with pytest.raises(cwfa.InputError, match=message):
            fit.predict(bad)


def test_parameters_have_their_canonical_form(cube):
    fit = cube.cwfa.fit("UUUU", 3, 2)
    assert (np.diff(fit.intercept + (fit.slope * fit.mu).sum(1)) > 0).all()
    for scaled in fit.loadings / np.sqrt(fit.psi)[..., None]:
        gram = scaled.T @ scaled
        assert abs(gram[0, 1]) < 1e-9 * gram[0, 0]
        assert gram[0, 0] > gram[1, 1]
        assert (scaled.max(0) >= -scaled.min(0)).all()


def test_varimax_is_the_best_rotation(cube):
    fit = cube.cwfa.fit("UUUU", 3, 2)

    def criterion(loadings):
        return (loadings**2 / (loadings**2).sum(1, keepdims=True)).var(0).sum()

    turns = [
        np.array([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]])
        for a in np.linspace(0, np.pi / 2, 2000)
    ]
    for before, after in zip(fit.loadings, fit.varimax(), strict=True):
        np.testing.assert_allclose(after @ after.T, before @ before.T, atol=1e-9)
        assert criterion(after) == pytest.approx(
            max(criterion(before @ turn) for turn in turns), abs=1e-5
        )


def test_samples_follow_the_fit(fit):
    sample = fit.sample(150_000, seed=1)
    assert sample.equals(fit.sample(150_000, seed=1))
    for g, rows in sample.groupby("group"):
        X = rows[fit.covariates].to_numpy()
        assert len(rows) / len(sample) == pytest.approx(fit.proportion[g], abs=0.01)
        np.testing.assert_allclose(X.mean(0), fit.mu[g], atol=0.05)
        np.testing.assert_allclose(np.cov(X.T), fit.covariances[g], atol=0.1, rtol=0.03)
        assert ((rows.out - fit.intercept[g] - X @ fit.slope[g]) ** 2).mean() == pytest.approx(
            fit.sigma2[g], rel=0.03
        )


def test_the_summary_keeps_names_as_text(table):
    fit = cwfa.search(
        table.rename(columns={"v0": "<b>x", "out": "<i>y"}), "<i>y", G=2, q=1
    ).cwfa.best()
    assert "<b>x" in repr(fit.summary())
    markup = fit.summary()._repr_html_()
    assert "&lt;b&gt;x" in markup
    assert "<b>" not in markup
    assert "<i>" not in markup


def test_without_its_data_a_fit_still_predicts(table, cube):
    fit = cwfa.search(table, "out", G=[1, 2, 3], q=[1, 2, 4], keep_data=False).cwfa.best()
    np.testing.assert_array_equal(fit.classify(table, "out"), cube.cwfa.best().labels)
    with pytest.raises(cwfa.InputError, match="keep_data=True"):
        _ = fit.labels
