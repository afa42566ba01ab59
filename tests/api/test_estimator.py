import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import cwfa_dask as cwfa
from cwfa_dask.data.examples import simulate

EXACT = "y is an exact linear function of X here, so the likelihood has no maximum"
EXPECTED_FAILURES = {
    "check_regressors_no_decision_function": EXACT,
    "check_sample_weights_not_overwritten": EXACT,
    "check_sample_weights_shape": EXACT,
    "check_sample_weight_equivalence_on_dense_data": "more covariates than rows",
}


@pytest.mark.filterwarnings("ignore::cwfa_dask.DataWarning")
@parametrize_with_checks(
    [cwfa.CWFA(G=(1, 2), q=1, n_starts=2)],
    expected_failed_checks=lambda _: EXPECTED_FAILURES,
    xfail_strict=True,
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::cwfa_dask.DataWarning")
@parametrize_with_checks(
    [
        cwfa.CWFA(G=(1, 2), models="CCCC", n_starts=1, ridge=1, missing="model", categorical=True),
        cwfa.CWFA(G=1, models="CCCC", n_starts=1, auto=True),
    ],
)
def test_scikit_learns_checks_with_gaps_and_text(estimator, check):
    check(estimator)


def test_a_frame_with_text_and_gaps_and_a_response_of_two_names():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"dose": rng.normal(size=400), "arm": rng.choice(["a", "b"], 400)})
    chance = 1 / (1 + np.exp(1 - 2 * X.dose - 2 * (X.arm == "b")))
    y = pd.Series(np.where(rng.random(400) < chance, "yes", "no")).mask(X.index < 5)
    X = X.mask(rng.random(X.shape) < 0.03)
    model = cwfa.CWFA(G=1, categorical=True, missing="model", family="binomial").fit(X, y)
    assert np.abs(model.predict(X) - chance).median() < 0.04
    assert cross_val_score(model, X, y, cv=2).min() > 0.25
    with pytest.raises(cwfa.InputError, match="categorical="):
        cwfa.CWFA().fit(X, X.dose)


def test_whole_numbers_as_names_decide_too(table):
    X = table.drop(columns="out").set_axis(range(10, 16), axis=1)
    model = cwfa.CWFA(G=2, q=1, models="CCCC").fit(X, table.out)
    expected = model.predict(X.to_numpy())
    np.testing.assert_array_equal(model.predict(X.iloc[:, ::-1]), expected)


def test_it_is_the_search_and_survives_clone_and_pickle(table, cube):
    X = table.drop(columns="out")
    model = clone(cwfa.CWFA(G=[1, 2, 3], q=[1, 2, 4])).fit(X, table.out)
    assert model.cube_.identical(cube)
    np.testing.assert_array_equal(model.labels_, cube.cwfa.best().labels)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(model)).predict(X), cube.cwfa.best().predict(X)
    )
    with pytest.raises(cwfa.InputError, match="different indexes"):
        model.fit(X, table.out[::-1])


def test_held_out_error_is_well_below_one_regressions():
    table = simulate("example2", 0)

    def error(model):
        scores = cross_val_score(
            make_pipeline(StandardScaler(), model),
            table.filter(like="x"),
            table.y,
            cv=KFold(4, shuffle=True, random_state=0),
            scoring="neg_root_mean_squared_error",
        )
        return -scores.mean()

    assert error(cwfa.CWFA(G=(2, 3), q=2)) < 0.6 * error(LinearRegression())
