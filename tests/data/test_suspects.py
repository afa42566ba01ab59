import warnings

import numpy as np
import pandas as pd
import pytest

import cwfa_dask as cwfa
from cwfa_dask.api.intake import take_in
from cwfa_dask.data.suspects import warn_of_suspects
from tests.support import PAPER, mixture, table_of

X, y, GROUPS = mixture(n=240, p=4)
TABLE = table_of(X, y)
RNG = np.random.default_rng(0)


def warnings_of(X, y, **given):
    data, options, _ = take_in({"X": X, "y": y, **given})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_suspects(data, options, [])
    return [str(warning.message) for warning in caught]


def quick(*args, **options):
    return cwfa.search(*args, **{"G": 2, "q": 1, "models": "CCCU", **PAPER} | options)


@pytest.mark.parametrize(
    "response",
    [np.log(TABLE.out + 20), np.log(y + 20), -np.exp(y), (TABLE.out - TABLE.v0**2).rename("out")],
)
def test_a_response_that_is_still_among_the_covariates(response):
    (message,) = warnings_of(TABLE, response)
    assert "among the covariates, as 'out'" in message


def test_the_response_gets_a_name_of_its_own():
    fit = quick(pd.DataFrame(X, columns=list("xyzw")), y).cwfa.best()
    assert (fit.response, fit.covariates) == ("y_", list("xyzw"))
    assert fit.sample(5).columns.is_unique


@pytest.mark.parametrize("role", ["labels", "init", "sample_weight"])
def test_a_covariate_in_another_role(role):
    table = TABLE.assign(k=GROUPS + 1)
    assert any(f"pass {role}='k'" in m for m in warnings_of(table, "out", **{role: table.k}))
    assert warnings_of(table, "out", **{role: "k"}) == []


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("subject_id", np.arange(240) // 4),
        ("PatientID", RNG.permutation(240) // 4 * 17 + 5000),
        ("participant", np.arange(240) % 30),
        ("unit", np.arange(240) // 4 + 1),
    ],
)
def test_identifiers_with_several_rows_each(name, values):
    message, *more = warnings_of(TABLE.assign(**{name: values}), "out")
    assert f"'{name}' looks like an identifier" in message
    assert [f"subject='{name}'" in note for note in more] == [True] * (name != "unit")


def test_whole_measurements_with_such_letters_in_their_names_are_none():
    table = TABLE.assign(
        no_of_visits=RNG.poisson(6, 240), lipid=RNG.poisson(90, 240), age=np.arange(240) // 6 + 18
    )
    assert warnings_of(table, "out") == []


def test_thousands_of_columns_share_one_warning():
    wide = RNG.integers(3, size=(60, 3000))
    (message,) = warnings_of(wide, RNG.normal(size=60), ridge="auto")
    assert "and 2992 more" in message
    assert "categorical=" in message


def test_a_column_that_is_nearly_empty():
    (message,) = warnings_of(TABLE.assign(v2=TABLE.v2[:3]), "out", missing="model")
    assert "Fewer than 10 values are observed of 'v2'" in message


def test_few_values_in_the_response_point_to_the_family():
    assert "family='binomial'" in warnings_of(X, GROUPS)[0]
    assert warnings_of(X, GROUPS, family="binomial") == []


def test_numbers_that_a_word_has_made_a_category():
    ages = pd.Series(np.arange(240) % 40).astype(str).mask(TABLE.index == 3, "unknown")
    (message,) = warnings_of(TABLE.assign(age=ages), "out", categorical=True)
    assert "'age' ('unknown')" in message


@pytest.mark.parametrize(
    ("classes", "warns"),
    [
        ([-1, 1], True),
        ([-1.0, 1.0], True),
        (["-1", "+1"], True),
        ([-2, -1, 1, 2], True),
        ([-1, 0, None], True),
        ([-1, 0, 1], False),
        ([-1, "a", "b"], False),
    ],
)
def test_minus_one_stays_unknown_but_warns_where_it_may_be_a_class(classes, warns):
    labels = classes * (240 // len(classes))
    assert ["-1 means unknown" in m for m in warnings_of(X, y, labels=labels)] == [True] * warns


def test_empty_text_is_no_class():
    labels = np.where(np.arange(240) < 200, np.array(["a", "b"])[GROUPS], ["", " "] * 120)
    with pytest.warns(cwfa.DataWarning, match="Empty labels"):
        cube = quick(X, y, labels=labels)
    assert cube.cwfa.best().groups.tolist() == ["a", "b"]
    assert int((cube.label == -1).sum()) == 40


@pytest.mark.parametrize(
    ("weights", "warns"),
    [
        (RNG.uniform(800, 1200, 240), True),
        (RNG.integers(800, 1200, 240), True),
        (RNG.uniform(2, 8, 240), True),
        (np.full(240, 0.1), True),
        (RNG.uniform(0.5, 1.5, 240), True),
        (RNG.integers(0, 6, 240), False),
        (np.exp(X[:, 0] / 100), True),
    ],
)
def test_weights_that_are_no_counts_of_rows(weights, warns):
    assert ["weight_type='survey'" in m for m in warnings_of(X, y, sample_weight=weights)] == [
        True
    ] * warns


def test_a_missing_weight_is_a_gap():
    weights = np.where(np.arange(240) == 5, np.nan, 1.0)
    with pytest.raises(cwfa.InputError, match=r"missing in row 5.*missing='drop'"):
        quick(X, y, sample_weight=weights)
    with pytest.warns(cwfa.DataWarning, match="Dropped 1 of 240"):
        cube = quick(X, y, sample_weight=weights, missing="drop")
    assert cube.bic.item() == quick(np.delete(X, 5, 0), np.delete(y, 5)).bic.item()


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"labels": np.arange(240) % 7, "G": range(1, 6), "q": [1, 4]}, "Give G of 7 or more"),
        ({"labels": GROUPS, "G": 3}, "Give G=2"),
        ({"q": 4}, "Try fewer factors"),
        ({"G": 50}, "Try fewer groups or covariates, or ridge='auto'"),
    ],
)
def test_advice_follows_from_the_cause(options, advice):
    with pytest.raises(cwfa.InputError, match=rf"\)\. {advice}[^.]*\.$"):
        quick(X, y, **options).cwfa.best()


@pytest.mark.parametrize("slip", ["Gas", "gas.", "gas ", "\uff47\uff41\uff53"])
@pytest.mark.parametrize(
    ("role", "where"), [({"categorical": True}, "column 'k'"), ({"labels": "k"}, "the labels")]
)
def test_a_level_in_two_spellings(slip, role, where):
    table = TABLE.assign(k=[slip, *["gas", "oil"] * 119, "gas"])
    (message,) = warnings_of(table, "out", **role)
    assert all(part in message for part in (repr(slip), "'gas'", f"in {where}"))
    assert "oil" not in message


def test_levels_that_differ_in_a_sign_are_no_slip():
    table = TABLE.assign(k=["A+", "A-", "A", "1.5", "15", "C++"] * 40)
    assert warnings_of(table, "out", categorical=True) == []
