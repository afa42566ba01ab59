import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cwfa_dask as cwfa
from tests.support import PAPER, mixture, table_of

X, y, GROUPS = mixture(n=100)
TABLE = table_of(X, y)


def quick(*args, **options):
    return cwfa.search(*args, **{"G": 2, "q": 1, "models": "CCCU", **PAPER} | options)


def spoilt(value):
    return TABLE.assign(v2=TABLE.v2.astype(object).mask(TABLE.index == 7, value))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (spoilt(np.nan), r"'v2', row 7.*missing='model'.*--missing model.*missing='drop'"),
        (spoilt(None), r"'v2', row 7"),
        (spoilt(np.inf), r"'v2' is infinite in row 7"),
        (spoilt("1.2.3"), r"'v2' holds text, such as '1.2.3'.*categorical=.*--categorical"),
        (TABLE.assign(day=pd.Timestamp(0)), r"'day' holds dates"),
        (TABLE.assign(z=1j), r"'z' holds complex"),
        (TABLE.assign(c=0.1), r"'c' is constant"),
        (TABLE.assign(out=3), r"'out' is constant"),
        (TABLE.assign(s=TABLE.v0 - 1e4 * TABLE.v3 + 5), r"'s' is collinear.*'v3'.*ridge='auto'"),
        (
            TABLE.assign(out=TABLE.v0 + TABLE.v1),
            r"'out' is an exact linear function of 'v0', 'v1',",
        ),
        (TABLE.assign(v1=TABLE.v1 * 1e200), r"'v1' has values of size"),
        (TABLE.head(6), r"6 rows for 5 covariates.*more than p \+ 1.*--ridge auto"),
        (TABLE.head(0), r"no rows"),
        (TABLE[["v0", "out"]], r"at least two numeric covariates.*q=0"),
        (TABLE[["out"]], r"no covariates"),
        (TABLE.rename(columns={"v1": "v0"}), r"more than one column named 'v0'"),
        (TABLE.rename(columns={"out": "y"}), r"y='out' is not a column"),
    ],
)
def test_bad_data_is_refused_by_name(table, message):
    with pytest.raises(cwfa.InputError, match=message):
        quick(table, "out")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"G": 0}, "G must be between"),
        ({"G": 2.5}, "G must be a whole number"),
        ({"G": "1-3"}, "G must be a whole number"),
        ({"q": []}, "q is empty"),
        ({"G": range(1, 10**12)}, "G must be between 1 and 1,000"),
        ({"G": range(1, 1001), "q": range(1, 1001), "models": None}, "16,000,000 cells"),
        ({"G": range(1, 1001), "q": range(1, 1001)}, "needs about .* GB"),
        ({"models": "VVV"}, "unknown name 'VVV'"),
        ({"tol": -1}, "tol must"),
        ({"tol": np.nan}, "tol must"),
        ({"max_iter": 0}, "max_iter must"),
        ({"n_starts": 0}, "n_starts must"),
        ({"n_threads": 0}, "n_threads must"),
        ({"seed": None}, "seed must"),
        ({"refine": "no"}, "refine must"),
        ({"missing": "impute"}, "missing must"),
        ({"q": -1}, "q must be between 0"),
        ({"ridge": -1}, "ridge must be 'auto' or"),
        ({"ridge": True}, "ridge must be 'auto' or"),
        ({"tails": "cauchy"}, "tails must be 'normal' or 't'"),
        ({"family": "weibull"}, "family must"),
        ({"auto": "yes"}, "auto must"),
        ({"categorical": "z"}, "categorical names 'z', but the covariates are 'x1'"),
        ({"categorical": [True, False]}, "not a flag for each column"),
        ({"labels": GROUPS[1:]}, "labels has 99 values but X has 100"),
        ({"init": np.arange(100) % 3}, "init has 3 groups"),
        ({"sample_weight": -np.ones(100)}, "not negative"),
        ({"sample_weight": np.zeros(100)}, "zero in every row"),
        ({"sample_weight": np.full(100, 0.01)}, "sample_weight sums to 1"),
        ({"client": 3}, "client must be"),
    ],
)
def test_bad_arguments_are_refused_by_name(options, message):
    with pytest.raises(cwfa.InputError, match=message):
        quick(X, y, **options)


def test_lengths_and_indexes_must_agree():
    with pytest.raises(cwfa.InputError, match="y has 99 values"):
        quick(X, y[1:])
    with pytest.raises(cwfa.InputError, match="different indexes"):
        quick(TABLE.drop(columns="out"), TABLE.out[::-1])


WHOLE = (X * 100).round()


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "form",
    [
        WHOLE.astype(np.float32),
        WHOLE.astype(np.int16),
        WHOLE.astype(">f8"),
        WHOLE.tolist(),
        read_only(WHOLE),
        np.asfortranarray(WHOLE),
        WHOLE.repeat(2, 1)[:, ::2],
        np.ma.masked_array(WHOLE),
        *(
            pd.DataFrame(WHOLE).astype(kind)
            for kind in ("Int64", "Float32", "category", object, "double[pyarrow]")
        ),
    ],
)
def test_every_numeric_form_gives_the_same_fit(form):
    assert quick(form, y[:, None]).loglik.item() == quick(WHOLE, y).loglik.item()


def test_the_callers_data_is_neither_changed_nor_shared():
    ours, response, weights = X.copy(), y.copy(), np.ones(100)
    cube = quick(ours, response, sample_weight=weights, standardize=True)
    np.testing.assert_array_equal(ours, X)
    np.testing.assert_array_equal(response, y)
    ours[:] = response[:] = weights[:] = 0
    xr.testing.assert_identical(cube, quick(X, y, standardize=True))


def test_dropped_rows_keep_their_place():
    holed = TABLE.astype("Float64").mask(np.eye(100, 6, dtype=bool))
    with pytest.warns(cwfa.DataWarning, match="Dropped 6 of 100 rows"):
        fit = quick(holed, "out", missing="drop").cwfa.best()
    clean = quick(TABLE[6:], "out").cwfa.best()
    assert fit.bic == clean.bic
    assert fit.labels.tolist() == [-1] * 6 + clean.labels.tolist()
    assert np.isnan(fit.predict(holed)).tolist() == [True] * 5 + [False] * 95


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("n", np.arange(100), "identifier"),
        ("n", np.random.default_rng(0).permutation(100) + 1000, "identifier"),
        ("patientId", np.random.default_rng(0).integers(10**8, size=100), "identifier"),
        ("dose", np.arange(100) % 3, "only 3 distinct values"),
    ],
)
def test_suspect_columns_are_pointed_out(name, values, message):
    with pytest.warns(cwfa.DataWarning, match=f"'{name}'.*{message}"):
        quick(TABLE.assign(**{name: values}), "out")


@pytest.mark.filterwarnings("error")
def test_whole_measurements_are_no_suspects():
    assert quick((X * 1000).round(), y).status.item() == "converged"
