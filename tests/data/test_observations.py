import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import cwfa_dask as cwfa
from cwfa_dask.api.intake import take_in
from cwfa_dask.data.categories import level_labels
from cwfa_dask.data.inputs import as_frame

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "colour": ["red", "blue", "green"] * 20,
        "a": RNG.normal(size=60),
        "smokes": [True, False] * 30,
        "size": pd.Categorical(["S", "L"] * 30, ["S", "M", "L"]),
        "code": [3, 1, 2, 10] * 15,
        "b": RNG.normal(size=60).astype(str),
        "y": RNG.normal(size=60),
    }
)
NUMBERS = TABLE[["a", "code", "y"]]


def rows(X, y="y", **given):
    return take_in({"X": X, "y": y, **given})[0]


def test_true_takes_text_booleans_and_categories():
    data = rows(TABLE, categorical=True)
    assert data.names == ["a", "code", "b", "y"]
    assert [(c.name, c.levels, c.position) for c in data.categories] == [
        ("colour", ("blue", "green", "red"), 0),
        ("smokes", (False, True), 2),
        ("size", ("L", "S"), 3),
    ]
    assert data.codes.dtype == np.int32
    assert data.codes[:2].tolist() == [[2, 1, 1], [0, 0, 0]]


def test_named_codes_sort_as_numbers():
    (category,) = rows(NUMBERS.astype(float), categorical="code").categories
    assert level_labels([category.described()]) == ["code=1", "code=2", "code=3", "code=10"]


def test_levels_are_those_of_used_rows():
    (category,) = rows(NUMBERS, categorical="code", sample_weight=NUMBERS.code != 2).categories
    assert (category.levels, category.codes[:4].tolist()) == ((1, 3, 10), [1, 0, -1, 2])


def test_gaps_in_categories_are_gaps():
    table = TABLE.assign(colour=[None, "", *TABLE.colour[2:]])
    with pytest.raises(cwfa.InputError, match=r"'colour', rows 0, 1\."):
        rows(table, categorical=True)
    assert rows(table, categorical=True, missing="drop").weights[:3].tolist() == [0, 0, 1]
    kept = rows(table, categorical=True, missing="model")
    assert (kept.codes[:3, 0].tolist(), kept.weights.sum()) == ([-1, -1, 1], 60)


def test_only_a_row_with_nothing_observed_is_dropped_from_the_model():
    table = NUMBERS.astype(float)
    table.loc[0], table.loc[1, "y"], table.loc[2, ["a", "code"]] = np.nan, np.nan, np.nan
    data = rows(table, missing="model")
    assert (data.weights[:4].tolist(), data.n_dropped) == ([0, 1, 1, 1], 1)


def test_digests_tell_categories_apart():
    tables = TABLE, TABLE.replace("red", "rose"), TABLE.assign(smokes=~TABLE.smokes)
    assert len({rows(table, categorical=True).digests()["X"] for table in tables}) == 3


@pytest.mark.parametrize(
    ("X", "name"),
    [(TABLE.a, "a"), (TABLE.a.to_numpy(), "x1"), (list(TABLE.a), "x1"), (TABLE[["a"]], "a")],
)
def test_one_covariate_has_no_factors_by_default(X, name):
    data, options, _ = take_in({"X": X, "y": TABLE.y})
    assert (data.names, options.q) == ([name, "y"], (0,))


def test_no_numeric_covariate_and_two():
    data, options, _ = take_in({"X": TABLE.colour, "y": TABLE.y, "categorical": True})
    assert (data.p, options.q) == (0, (0,))
    assert take_in({"X": NUMBERS, "y": "y"})[1].q == (1, 2, 3)


@pytest.mark.parametrize(
    ("values", "outcomes"),
    [(["yes", "no"], ("no", "yes")), ([True, False], (False, True)), ([2.0, 1.0], (1, 2))],
)
def test_two_values_become_0_and_1(values, outcomes):
    data = rows(TABLE.a, [*values * 29, values[0], None], family="binomial", missing="model")
    assert data.outcomes == outcomes
    np.testing.assert_array_equal(data.columns[-1][-3:], [0, 1, np.nan])


@pytest.mark.parametrize(
    ("X", "y", "options", "message"),
    [
        (TABLE.a, TABLE.colour, {"family": "binomial"}, "'colour' has 3: 'blue'"),
        (TABLE.a, TABLE.y, {"family": "binomial"}, "two values.*'y' has 60"),
        (TABLE.a, ["no"] * 60, {"family": "binomial"}, "constant: every value is 'no'"),
        (TABLE.a, TABLE["size"], {}, "holds text.*family='binomial'"),
        (TABLE.a, TABLE.code - 2, {"family": "poisson"}, "counts.*'code' is -1 in rows 1, 5"),
        (TABLE.a, TABLE.code / 2, {"family": "poisson"}, "counts.*'code' is 1.5"),
        (TABLE, "y", {"categorical": ["colour", "size", "b"]}, "'b' has 60 levels in 60 rows"),
        (TABLE.assign(k="x"), "y", {"categorical": True}, "'k' is constant"),
        (TABLE, "y", {"categorical": "y"}, "categorical names 'y'"),
        (TABLE, "y", {"categorical": "size"}, "'colour' holds text.*categorical="),
        (TABLE.head(8), "y", {"categorical": True}, "8 rows for 7 covariates, counting each level"),
        (NUMBERS.assign(e=np.nan), "y", {"missing": "model"}, "the empty 'e'"),
        (np.eye(3, 9), [1, 2, 4], {"ridge": 1}, "3 rows.*a regression needs at least"),
        ({"a": [1, 2], "b": [1]}, [1, 2], {}, "differ in length"),
    ],
)
def test_what_does_not_suit_is_refused_by_name(X, y, options, message):
    with pytest.raises(cwfa.InputError, match=message):
        rows(X, y, **options)


def test_the_ridge_lets_columns_outnumber_rows():
    X = RNG.normal(size=(20, 500))
    np.testing.assert_array_equal(rows(X, X[:, 0] ** 2, ridge="auto").columns[:-1], X.T)


@pytest.mark.parametrize(
    "form",
    [
        NUMBERS.to_xarray(),
        NUMBERS.to_dict("list"),
        NUMBERS.to_records(index=False),
        dd.from_pandas(NUMBERS, 3),
    ],
    ids=["xarray", "dict", "records", "dask"],
)
def test_other_tables_keep_their_names(form):
    pd.testing.assert_frame_equal(as_frame(form), NUMBERS, check_names=False)


def test_a_dataset_that_is_no_table():
    dataset = NUMBERS.to_xarray().assign(image=(("u", "v"), np.eye(2)))
    with pytest.raises(cwfa.InputError, match=r"same dimension.*image"):
        rows(dataset)
