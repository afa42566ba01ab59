import pickle

import numpy as np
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
