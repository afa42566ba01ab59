import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.metrics import adjusted_rand_score, r2_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

import cwfa_dask as cwfa
from benchmarks import roles
from cwfa_dask.cube.consensus import averaging, subsample
from cwfa_dask.cube.consensus.profile import profile
from cwfa_dask.cube.consensus.regression import Design
from tests.cube.test_queries import SELECTIONS
from tests.filled import COMBINATIONS, rivals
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
    answer, rows = cube.cwfa.consensus(cube.cwfa.best().G), cube.cwfa.best().sample(200)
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
    monkeypatch.setattr(subsample, "_MOST_ROWS", 200)
    answer = wrong.cwfa.consensus(2)
    assert len(answer._sample.y) < 260
    assert answer._sample.weights.sum() == pytest.approx(400)
    assert adjusted_rand_score(np.arange(400) % 2, answer.labels) > 0.98


@pytest.mark.parametrize("size", [1, 2, 6], ids="subjects of {} rows".format)
def test_left_out_predictions_are_those_of_fitting_again(size):
    X, y, _ = skewed(40, 0)
    unit = np.minimum(np.arange(40) // size, 36 // size)
    fit = cwfa.search(X, y, G=1, q=0, subject=unit if size > 1 else None).cwfa.best()
    unit = unit if size > 1 else np.arange(40)
    sample = subsample.subsample_of(fit._source, fit._theta)
    design = Design(fit._theta, sample.rows, sample.weights, shared=False)
    expected = cross_val_predict(LinearRegression(), X, y, groups=unit, cv=LeaveOneGroupOut())
    found = averaging.left_out(fit._theta, sample, design, 0.0)[1, :, 0]
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"tails": "t"},
        {"family": "poisson", "exposure": "time", "cluster_on": "a"},
        {"shared_slopes": ["b", "kind"], "regress_on": ["a", "b", "kind"], "subject": "person"},
        *({"shared_slopes": "b", **response} for response in roles.RESPONSES.values()),
    ],
    ids=str,
)
def test_a_groups_regression_is_that_of_a_search_with_the_groups_known(options):
    response = {name: options[name] for name in options.keys() & {"family", "zero_inflated"}}
    table, rng = roles.planted_table(0, 2, **response), np.random.default_rng(0)
    groups = 1 * (table.c > 1.2)
    table["kind"] = rng.choice(list("uvw"), 600)
    extra = {"time": rng.uniform(1, 2, 600), "person": np.arange(600) // 30 * 2 + groups}
    table = table.assign(**{name: extra[name] for name in extra if name in options.values()})
    model = "CCUU" if response.get("family") == "poisson" else "UCUU"
    settings = {"G": 2, "q": 0, "models": model, "categorical": "kind", "tol": 1e-8}
    fit = cwfa.search(table, "y", labels=groups, **settings, **options).cwfa.best()
    theta, sample = fit._theta, subsample.subsample_of(fit._source, fit._theta)
    found = profile(theta, sample, groups.to_numpy(), 2, 0.0)
    names = ["proportion", "intercept", "slope", "level_slope", "level_probability"]
    for name in names + ["mu", "dispersion", "zero_probability"] * ("tails" not in options):
        tolerance = 0.02 if "tails" in options else 0.002  # the groups are given one ν
        np.testing.assert_allclose(getattr(found, name), getattr(theta, name), atol=tolerance)


@pytest.mark.parametrize("kind", ["uniform", "skewed", "sloping"])
def test_an_irrelevant_column_does_not_hide_two_lines(kind):
    rng = np.random.default_rng(5)
    x, error, steep = *rng.normal(size=(2, 800)), rng.random(800) < 0.5
    other = rng.beta(*{"uniform": (1, 1), "skewed": (4, 20), "sloping": (1.5, 1)}[kind], 800)
    cube = cwfa.search(np.c_[x, other], 1.5 * x * steep + 0.7 * error, G=[1, 2], q=0)
    np.testing.assert_allclose(np.sort(cube.cwfa.consensus().slope[:, 0]), [0, 1.5], atol=0.3)


@pytest.mark.filterwarnings("ignore::cwfa_dask.DataWarning")
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_weight_is_that_many_copies(family):
    table, copies = roles.planted_table(0, 2, n=150, family=family), 2 + np.arange(150) % 4
    cube = cwfa.search(table, "y", G=[1, 2, 3], q=0, family=family, sample_weight=copies)
    repeated = cube.isel(obs=np.arange(150).repeat(copies))
    repeated = repeated.assign_coords(weight=repeated.weight * 0 + 1)
    first, second = cube.cwfa.consensus(2), repeated.cwfa.consensus(2)
    assert first._mean_square == pytest.approx(second._mean_square)
    np.testing.assert_allclose(first.slope, second.slope, atol=1e-6)
    np.testing.assert_allclose(first.predict(table), second.predict(table))
    np.testing.assert_allclose(first.predict_interval(table), second.predict_interval(table))


@pytest.mark.filterwarnings("ignore::cwfa_dask.DataWarning")
@pytest.mark.parametrize("family", ["gaussian", "poisson", "negative_binomial", "gamma"])
@pytest.mark.parametrize("tails", ["normal", "t"])
def test_gaps_and_typos_leave_ordinary_rows_their_predictions(family, tails):
    clean = roles.planted_table(0, 1, n=300, family=family)
    truth = 1.5 + 0.5 * clean.a - 0.3 * clean.b
    truth, clean["c"] = truth if family == "gaussian" else np.exp(truth), 1e4 * clean.c
    table = clean.assign(a=clean.a.mask(clean.index < 15))
    table.loc[[0, 20], "b"] = 999 if tails == "t" else 1
    options = {"family": family, "tails": tails, "missing": "model", "n_starts": 1}
    answer = cwfa.search(table, "y", G=[1, 2], q=0, **options).cwfa.consensus()
    assert r2_score(truth, answer.predict(clean)) > 0.85  # of 300 noisy rows
    assert np.abs(answer.predict(table)[1:20]).max() < clean.y.max()
    with pytest.warns(cwfa.DataWarning, match="far outside"):
        highest = answer.predict(clean.assign(a=1e4)).max()
    assert highest < (1e3 if family != "gaussian" else 20 if tails == "t" else 1e4)


@pytest.mark.filterwarnings("ignore::cwfa_dask.DataWarning")
@pytest.mark.parametrize("keep_data", [True, False])
def test_a_vote_keeps_subjects_whole_and_follows_the_exposure(keep_data, monkeypatch):
    monkeypatch.setattr(subsample, "_MOST_ROWS", 500)
    table = roles.planted_table(0, 2, "subjects", n=1000, family="negative_binomial").assign(t=2)
    options = {"cluster_on": [], "subject": "person", "exposure": "t", "keep_data": keep_data}
    answer = cwfa.search(table, "y", G=[2, 3, 4], family="poisson", **options).cwfa.consensus(2)
    assert answer._vote.agreement
    assert set(np.bincount(answer._sample.rows.subject)) <= {0, 5}
    assert pd.Series(answer.classify(table, "y")).groupby(table.person).nunique().max() == 1
    assert answer.predict(table).mean() == pytest.approx(table.y.mean(), rel=0.1)
    np.testing.assert_allclose(answer.predict(table, exposure=1) * 2, answer.predict(table))
    assert "nan" not in answer.summary()


def test_predicted_amounts_add_up_where_the_family_is_wrong():
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    y = np.exp(0.5 * x + np.where(x > 1, 1.5, 0.3) * rng.normal(size=3000))
    queries = cwfa.search(x, y, G=1, family="gamma").cwfa
    assert queries.best().predict(x).mean() < 0.95 * y.mean()
    assert queries.consensus().predict(x).mean() == pytest.approx(y.mean(), rel=0.01)


@pytest.mark.filterwarnings("error", "ignore:.*far outside")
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
