import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, PoissonRegressor, Ridge
from sklearn.metrics import adjusted_rand_score, r2_score

import cwfa_dask as cwfa
from cwfa_dask.cube.consensus import blend, panel
from cwfa_dask.cube.consensus.profile import profile
from cwfa_dask.cube.consensus.regression import Design
from tests.cube.test_queries import SELECTIONS
from tests.filled import COMBINATIONS, cube_of, drawn, rivals
from tests.support import ROOT

GRID = {"G": range(1, 6), "q": 1, "n_starts": 3}


def skewed(n, seed):
    """Two groups of log-normal columns, with a curved regression."""
    rng, groups = np.random.default_rng(seed), np.arange(n) % 2
    X = np.exp(0.6 * rng.normal(size=(n, 4))) + 0.5 * rng.normal(size=(n, 1))
    y = np.sqrt(np.abs(X[:, 0])) * 2 + X[:, 1] * (1 - 2 * groups) + 0.5 * rng.normal(size=n)
    return X + groups[:, None] * [5, -5, 5, 0], y, groups


@pytest.fixture(scope="module")
def wrong():
    return cwfa.search(*skewed(400, 0)[:2], **GRID)


def test_where_the_model_is_true_the_groups_are_the_winners(cube):
    answer, best = cube.cwfa.consensus(), cube.cwfa.best()
    assert answer.G == best.G == 3
    np.testing.assert_allclose(answer.memberships, best.memberships)
    assert "the best fit's own" in answer.summary()


def test_where_it_is_wrong_the_vote_finds_the_groups(wrong):
    X, y, groups = skewed(400, 0)
    answer = wrong.cwfa.consensus()
    assert wrong.cwfa.best().G > 3
    assert answer.G == 2
    assert adjusted_rand_score(groups, answer.labels) > 0.98
    np.testing.assert_array_equal(answer.classify(X, y), answer.labels)
    np.testing.assert_array_equal(answer.certainty, answer.memberships.max(1))
    np.testing.assert_allclose(answer.memberships.sum(1), 1)
    assert y[answer.labels == 0].mean() < y[answer.labels == 1].mean()
    line = LinearRegression().fit(X[answer.labels == 0], y[answer.labels == 0])
    assert f"{line.coef_[1]:.5g}" in answer.summary()


@pytest.mark.slow
def test_predictions_keep_up_with_the_winners_and_intervals_cover(wrong):
    X, y, _ = skewed(2000, 1)
    answer = pickle.loads(pickle.dumps(wrong.cwfa.consensus()))
    assert r2_score(y, answer.predict(X)) > r2_score(y, wrong.cwfa.best().predict(X)) - 0.005
    low, high = answer.predict_interval(X).T
    assert ((low < y) & (y < high)).mean() == pytest.approx(0.9, abs=0.03)


@pytest.mark.slow
def test_groups_that_x_cannot_foresee_do_not_spoil_predictions():
    """Two lines that cross, on few rows: the mean of y is the best that anyone can predict."""
    rng, errors = np.random.default_rng(0), []
    for _ in range(8):
        x = rng.uniform(-1, 1, 60)
        y = x * rng.choice([-1, 1], 60) + 0.1 * rng.normal(size=60)
        queries, new = cwfa.search(x, y).cwfa, np.linspace(-1, 1, 50)
        errors.append([np.mean(a.predict(new) ** 2) for a in (queries.consensus(), queries.best())])
    ours, winners = np.mean(errors, 0)
    assert ours < winners


def test_a_given_number_of_groups(wrong):
    for G in (1, 3, 4):
        assert sorted(set(wrong.cwfa.consensus(G).labels)) == list(range(G))
    assert wrong.sel(G=3).cwfa.consensus().G == 3
    for G, message in [(6, "at most 5"), (0, "between 1"), (2.5, "whole number")]:
        with pytest.raises(cwfa.InputError, match=message):
            wrong.cwfa.consensus(G)


def test_one_group_stays_one():
    X = np.random.default_rng(0).normal(size=(150, 4))
    answer = cwfa.search(X[:, 1:], X.sum(1), **GRID).cwfa.consensus()
    assert (answer.G, set(answer.labels), set(answer.certainty)) == (1, {0}, {1})


def test_known_classes_keep_their_rows_and_names():
    X, y, groups = skewed(400, 0)
    names = np.array(["up", "down"])[groups]
    labels = np.where(np.arange(400) < 60, names, None)
    labels[0] = "down"  # against the evidence
    cube = cwfa.search(X, y, labels=labels, **GRID)
    answer = cube.cwfa.consensus(2)
    assert answer.labels[:60].tolist() == labels[:60].tolist()
    assert (answer.labels == names).mean() > 0.97
    assert cube.cwfa.consensus(3).groups.tolist() == ["down", "up", "new 1"]
    with pytest.raises(cwfa.InputError, match="2 known classes"):
        cube.cwfa.consensus(1)


@pytest.mark.parametrize("name", SELECTIONS)
def test_any_selection(cube, table, name):
    part = SELECTIONS[name](cube)
    answer = part.cwfa.consensus(2)
    assert sorted(set(answer.labels)) == [0, 1]
    assert r2_score(part.cwfa.best().predict(table), answer.predict(table)) > 0.9


def test_a_loaded_cube_gives_the_same_answer(wrong, tmp_path):
    cwfa.save(wrong, tmp_path / "cube.nc")
    first, second = wrong.cwfa.consensus(), cwfa.load(tmp_path / "cube.nc").cwfa.consensus()
    np.testing.assert_array_equal(first.memberships, second.memberships)
    np.testing.assert_array_equal(first.predict(wrong.X.values), second.predict(wrong.X.values))


@pytest.mark.parametrize("name", ["plain.nc", "labelled-weighted.nc", "no-data.nc"])
def test_cubes_of_the_first_format(name):
    cube = cwfa.load(ROOT / "tests/samples/format-1" / name)
    answer, rows = cube.cwfa.consensus(), cube.cwfa.best().sample(200)
    assert (answer.classify(rows, "out") == rows.group).mean() > 0.8
    own = cwfa.load(ROOT / "tests/samples/format-1/plain.nc")
    one_line = LinearRegression().fit(own.X, own.y).predict(rows[own.covariate.values].to_numpy())
    assert r2_score(rows.out, answer.predict(rows)) > r2_score(rows.out, one_line)


def test_without_the_rows_it_says_what_it_lacks(wrong):
    X, y, groups = skewed(400, 0)
    answer = wrong.drop_vars(["X", "y", "weight", "label"]).cwfa.consensus()
    assert adjusted_rand_score(groups, answer.classify(X, y)) > 0.95
    assert r2_score(y, answer.predict(X)) > 0.8
    assert "does not hold its rows" in answer.summary()
    with pytest.raises(cwfa.InputError, match="keep_data=True"):
        _ = answer.labels


def test_a_subsample_stands_for_many_rows(wrong, monkeypatch):
    monkeypatch.setattr(panel, "_MOST_ROWS", 200)
    answer = wrong.cwfa.consensus(2)
    assert len(answer._panel.y) < 260
    assert answer._panel.weights.sum() == pytest.approx(400)
    assert adjusted_rand_score(np.arange(400) % 2, answer.labels) > 0.98


def test_left_out_errors_are_those_of_fitting_again():
    fit = cube_of(drawn(1, 30, 0), 20).cwfa.best()
    rows = panel.panel_of(fit._source, fit._theta)
    design = Design(fit._theta, rows)
    theta = profile(fit._theta, rows, np.zeros(20, int), 1, ridge=3.0)
    X = (rows.rows.X - rows.rows.X.mean(0)) / rows.rows.X.std(0)
    expected = [
        Ridge(3.0).fit(np.delete(X, i, 0), np.delete(rows.y, i)).predict(X[[i]]) for i in range(20)
    ]
    np.testing.assert_allclose(blend._held_out(theta, rows, design, 3.0).eta, expected, atol=1e-5)


def test_a_groups_regression_has_its_family_and_levels():
    fit = cube_of(drawn(1, 2, 0, (3, 2), "poisson"), 300).cwfa.best()
    theta = profile(fit._theta, panel.panel_of(fit._source, fit._theta), np.zeros(300), 1, 1e-9)
    table = fit.sample(300)
    terms = pd.get_dummies(table.drop(columns=["out", "group"]), drop_first=True)
    peer = PoissonRegressor(alpha=0, tol=1e-9).fit(terms, table.out)
    np.testing.assert_allclose(theta.intercept, peer.intercept_, atol=1e-4)
    np.testing.assert_allclose(theta.slope[0], peer.coef_[:2], atol=1e-4)
    np.testing.assert_allclose(
        theta.level_slope[0], np.insert(peer.coef_[2:], [0, 2], 0), atol=1e-4
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", COMBINATIONS)
def test_every_kind_of_component(name):
    cube = rivals(**COMBINATIONS[name])
    answer, rows = cube.cwfa.consensus(3), cube.cwfa.best().sample(10)
    rows.iloc[0, 0] = None
    assert "nan" not in answer.summary()
    np.testing.assert_allclose(answer.memberships.sum(1), 1)
    fits = [cube.cwfa.fit(*cell) for cell in cube.cwfa.ranking()[["model", "G", "q"]].values]
    each, predicted = np.array([fit.predict(rows) for fit in fits]), answer.predict(rows)
    assert ((each.min(0) - 1e-9 <= predicted) & (predicted <= each.max(0) + 1e-9)).all()
    low, high = answer.predict_interval(rows, 0.99).T
    assert ((low <= predicted) & (predicted <= high)).all()


@pytest.mark.slow
def test_the_estimator_uses_it(wrong):
    X, y, _ = skewed(400, 0)
    model, answer = cwfa.CWFA(consensus=True, **GRID).fit(X, y), wrong.cwfa.consensus()
    np.testing.assert_array_equal(model.labels_, answer.labels)
    np.testing.assert_allclose(model.predict(X), answer.predict(X))
