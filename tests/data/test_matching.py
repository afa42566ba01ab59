import numpy as np
import pandas as pd
import pytest

import cwfa_dask as cwfa
from cwfa_dask.data.matching import match_rows

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.arange(6.0).reshape(2, 3)
MIXED = {
    "covariates": ["a", "b"],
    "response": "y",
    "categories": [{"name": "k", "levels": [1, 2, 10], "position": 1}],
    "outcomes": [False, True],
    "named": True,
}


def about(names="x1 x2 x3", named=False):
    return {"covariates": names.split(), "response": "y", "named": named}


def frame(names):
    return pd.DataFrame(VALUES, columns=names.split() if isinstance(names, str) else names)


@pytest.mark.parametrize(
    ("X", "fit"),
    [
        (VALUES, about("a b c", True)),
        (frame("a b c").iloc[:, ::-1], about("a b c", True)),
        (frame("a b c").iloc[:, ::-1].to_dict("list"), about("a b c", True)),
        (frame("a b c").iloc[:, ::-1].to_xarray(), about("a b c", True)),
        (frame([5, 6, 7]).iloc[:, ::-1], about("5 6 7", True)),
        (frame("x1 x2 x3").iloc[:, ::-1], about()),
        (frame("a b c"), about()),
        (frame([0, 1, 2]), about(named=True)),
    ],
)
def test_names_decide_where_both_sides_have_them(X, fit):
    np.testing.assert_array_equal(match_rows(X, None, fit).X, VALUES)


@pytest.mark.parametrize(
    ("X", "fit"),
    [
        (frame("x1 x2 y"), about()),
        (frame("x1 x2 z"), about(named=True)),
        (frame("a b z").to_dict("list"), about("a b c", True)),
        (frame([5, 6, 8]), about("5 6 7", True)),
    ],
)
def test_an_absent_column_is_not_made_up_for_by_position(X, fit):
    with pytest.raises(cwfa.InputError, match="lacks the column"):
        match_rows(X, None, fit)


@pytest.mark.parametrize("names", ["x0 x1 x2", [2, 0, 1]])
def test_a_doubtful_match_by_position_warns(names):
    with pytest.warns(cwfa.DataWarning, match="taken in that order"):
        np.testing.assert_array_equal(match_rows(frame(names), None, about()).X, VALUES)


def test_gaps_levels_and_outcomes():
    X = pd.DataFrame({"b": [1, None, 3, 4], "k": ["10", 2.0, None, 7], "a": 0})
    with pytest.warns(cwfa.DataWarning, match="7 in column 'k'"):
        rows = match_rows(X, ["TRUE", False, None, 1], MIXED)
    np.testing.assert_array_equal(rows.X, [[0, 1], [0, np.nan], [0, 3], [0, 4]])
    assert rows.codes.tolist() == [[2], [1], [-1], [-1]]
    np.testing.assert_array_equal(rows.y, [1, 0, np.nan, 1])
    with pytest.raises(cwfa.InputError, match="holds 'maybe'"):
        match_rows(X.head(1), ["maybe"], MIXED)
    with pytest.raises(cwfa.InputError, match="'a' is infinite"):
        match_rows(X.assign(a=np.inf), None, MIXED)


def test_an_array_has_the_searchs_order_with_or_without_what_was_left_out():
    fit = MIXED | {"left_out": [{"name": "id", "position": 0}]}
    for X in ([[5, 10, 6]], [[99, 5, 10, 6]]):
        rows = match_rows(X, None, fit)
        assert (rows.X.tolist(), rows.codes.tolist()) == ([[5, 6]], [[2]])


def test_one_covariate_and_none():
    assert match_rows([1, 2], None, about("a", True)).X.tolist() == [[1], [2]]
    assert match_rows([1, 2], None, MIXED | {"covariates": []}).X.shape == (2, 0)
