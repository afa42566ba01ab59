import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.base import clone

import cwfa_dask as cwfa
from benchmarks import roles
from cwfa_dask.api.auto import choose
from tests.support import mixture, run_command, table_of

N = 600
RNG = np.random.default_rng(0)
X, y, GROUPS = mixture(n=N, p=3, gap=1.5)
TIDY = table_of(X, y)
UNTIDY = TIDY.assign(
    v1=TIDY.v1.mask(RNG.random(N) < 0.05),
    subject_id=np.arange(N) // 4,
    colour=RNG.choice(["red", "green", "blue"], N),
    note=[f"remark {i}" for i in range(N)],
    site=7,
    smokes=RNG.integers(2, size=N),
    day=pd.date_range("2020", periods=N),
    spare=np.nan,
)
QUICK = {"G": [1, 2], "q": 1, "models": "CCCC", "n_starts": 1}
NO_PILOTS = {"standardize": False, "tails": "normal"}


def chosen(X, y, **given):
    record = choose({"X": X, "y": y, "progress": False, **given})[2]
    values = {choice["option"]: choice["value"] for choice in record["choices"]}
    return values | {"left_out": [column["name"] for column in record["left_out"]]}


def test_a_tidy_table_needs_nothing():
    found = chosen(TIDY, "out", **NO_PILOTS)
    expected = {"missing": "error", "ridge": 0, "categorical": None, "family": "gaussian"}
    assert found.items() >= (expected | {"q": [0, 1, 2], "grow": True, "left_out": []}).items()


def test_an_untidy_table():
    found = chosen(UNTIDY, "out", **NO_PILOTS)
    assert found["left_out"] == ["subject_id", "note", "site", "day", "spare"]
    assert (found["categorical"], found["missing"]) == (["colour", "smokes"], "model")


def test_what_is_given_wins_even_at_its_default():
    found = chosen(
        UNTIDY, "out", categorical=None, ridge=0, missing="drop", G=range(1, 6), **NO_PILOTS
    )
    assert found.keys() == {"q", "family", "refine", "left_out"}
    assert "colour" in found["left_out"]
    assert (
        "subject_id" not in chosen(UNTIDY, "out", categorical="subject_id", **NO_PILOTS)["left_out"]
    )


def test_copies_of_the_response_and_labels_are_left_out_but_a_lone_counter_stays():
    table = TIDY.assign(kind=GROUPS)
    found = chosen(table, np.log(table.out + 20), labels=GROUPS, **NO_PILOTS)
    assert found["left_out"] == ["out", "kind"]
    assert chosen(np.arange(N), y, **NO_PILOTS)["left_out"] == []


def test_a_battery_of_ratings_stays_numeric():
    items = pd.DataFrame(RNG.integers(1, 6, (N, 8))).assign(sex=GROUPS)
    assert chosen(items, y, **NO_PILOTS)["categorical"] == ["sex"]


@pytest.mark.parametrize(
    ("response", "family"),
    [
        (np.where(GROUPS, "yes", "no"), "binomial"),
        (GROUPS + 1, "binomial"),
        (RNG.poisson(1.5, N), "poisson"),
        (RNG.integers(18, 70, N), "gaussian"),
        (RNG.integers(0, 18, N), "gaussian"),
        (18 + RNG.poisson(4, N), "gaussian"),
        (pd.Series(RNG.poisson(3, N), name="child_age"), "poisson"),
        (RNG.choice(5, N, p=[0.4, 0.3, 0.15, 0.1, 0.05]), "gaussian"),
        (RNG.binomial(4, 0.3, N), "gaussian"),
        (RNG.integers(1, 8, N), "gaussian"),
    ],
)
def test_whole_numbers_alone_make_no_count(response, family):
    assert chosen(X, response, **NO_PILOTS)["family"] == family


@pytest.mark.parametrize(
    "covariates",
    [X[:40], np.c_[X, X.sum(1)], np.c_[X, np.maximum(X[:, 0] - np.median(X[:, 0]), 0)]],
    ids=["short", "collinear", "tied"],
)
def test_the_ridge(covariates):
    assert chosen(covariates, y[: len(covariates)], **NO_PILOTS)["ridge"] == "auto"


def test_far_groups_are_not_taken_for_collinear_columns():
    assert chosen(X + 1e5 * GROUPS[:, None], y, **NO_PILOTS)["ridge"] == 0


def test_scales_wild_values_and_many_classes_need_no_pilot():
    table = TIDY.assign(v0=TIDY.v0.mask(TIDY.index == 7, 999999))
    found = chosen(table, "out", labels=np.arange(N) % 7)
    assert (found["tails"], found["standardize"], found["G"]) == ("t", True, [7, 8, 9])


def test_the_estimator_remembers_what_it_was_given():
    model = clone(cwfa.CWFA(auto=True, ridge=0).set_params(tails="normal"))
    model.standardize = True
    given = model._given()
    assert {"ridge", "tails", "standardize"} <= given.keys()
    assert not {"G", "q", "missing", "family", "categorical"} & given.keys()


def test_pilots_tell_heavy_tails_and_counts():
    heavy = RNG.normal(size=(N, 3)) / np.sqrt(RNG.chisquare(5, (N, 1)) / 5)
    assert chosen(heavy, heavy[:, 0] + RNG.standard_t(5, N))["tails"] == "t"
    assert chosen(X, y)["tails"] == "normal"
    light = RNG.normal(size=(N, 3))
    assert chosen(light, RNG.poisson(np.exp(1.8 + light[:, 0])))["family"] == "poisson"


@pytest.mark.parametrize(
    "response", [{"family": "poisson"}, *roles.RESPONSES.values()], ids=lambda own: str(own)
)
def test_pilots_tell_the_family_before_the_tails(response):
    found = chosen(roles.planted_table(0, 1, **response), "y")
    assert (found["family"], found["tails"]) == (response["family"], "normal")
    assert found.get("zero_inflated") == response.get("zero_inflated")


def test_what_is_given_narrows_the_families():
    amounts = roles.planted_table(0, 1, family="gamma", zero_inflated=True)
    assert chosen(amounts, "y", family="gamma")["zero_inflated"]
    assert chosen(amounts, "y", zero_inflated=False)["family"] == "gaussian"
    time = RNG.uniform(0.5, 2, N)
    assert chosen(X, 1 * (RNG.random(N) < time / 9), exposure=time)["family"] == "poisson"


def test_one_typo_does_not_make_a_measurement_an_amount():
    found = chosen(X, np.where(np.arange(N) == 3, 1e5, y + 50))
    assert (found["family"], found["tails"]) == ("gaussian", "t")


def test_an_exposure_and_subjects_are_hinted_at_but_not_assumed(capsys):
    size = RNG.lognormal(size=N)
    table = TIDY.assign(size=size, ward=np.arange(N) // 6, out=RNG.poisson(3 * size))
    arguments = choose({"X": table, "y": "out", **NO_PILOTS})[0]
    said = capsys.readouterr().err
    assert not {"exposure", "subject", "cluster_on"} & arguments.keys()
    assert "give exposure='size'" in said
    assert "give subject='ward'" in said
    for plain in (TIDY, table.assign(out=y, ward=np.sort(RNG.poisson(30, N)))):
        assert not choose({"X": plain, "y": "out", **NO_PILOTS})[2]["hints"]


def test_the_explicit_call_keeps_every_role():
    table = roles.planted_table(0, 2, "subjects", family="negative_binomial")
    table = table.assign(t=RNG.uniform(1, 2, N), row=np.arange(N), note=UNTIDY.colour)
    given = {"cluster_on": [], "regress_on": ["a", "b", "row"], "shared_slopes": "b"}
    cube = cwfa.search(table, "y", exposure="t", subject="person", auto=True, G=2, **given)
    assert cube.covariate.values.tolist() == ["a", "b", "row"]
    record = json.loads(cube.attrs["auto"])
    assert "--cluster-on= --regress-on=a" in record["flags"]
    xr.testing.assert_equal(eval(record["call"], {"cwfa": cwfa, "X": table}), cube)


@pytest.mark.parametrize(
    "form",
    [UNTIDY.drop(columns="out"), UNTIDY[["subject_id", "v0", "v1", "smokes", "v2"]].to_numpy()],
    ids=["frame", "array"],
)
@pytest.mark.filterwarnings("ignore:.*identifier")
def test_the_explicit_call_gives_the_same_fits(form, capsys):
    cube = cwfa.search(form, y, auto=True, **QUICK)
    call = json.loads(cube.attrs["auto"])["call"]
    said = capsys.readouterr().err
    assert call in said
    assert f"missing='model': {UNTIDY.v1.isna().sum()} of 600 rows have missing values" in said
    again = eval(call, {"cwfa": cwfa, "pd": pd, "X": form, "y": y})
    xr.testing.assert_equal(again, cube)
    assert again.attrs["options"] == cube.attrs["options"]
    assert np.isfinite(cube.cwfa.best().predict(form)).all()


def test_the_grid_grows_unless_that_is_declined():
    centres = 12.0 * (np.arange(N) % 7)
    x, noise = RNG.normal(size=(2, N)) + centres
    for given, G in [({}, 7), ({"grow": False}, 5)]:
        cube = cwfa.search(x, noise, auto=True, models="CCCC", **NO_PILOTS, **given)
        assert cube.cwfa.best().G == G


def test_a_store_keeps_the_record_and_the_categories(tmp_path):
    cube = cwfa.search(UNTIDY, "out", auto=True, store=tmp_path, **QUICK)
    xr.testing.assert_identical(cwfa.Job(tmp_path).result(), cube)


@pytest.mark.slow
def test_the_command_line(tmp_path):
    UNTIDY.to_csv(tmp_path / "t.csv", index=False)
    common = ["search", tmp_path / "t.csv", "--response", "out", "--json"]
    done = run_command(
        *common, "--auto", "--tails", "normal", "-G", "2", "-q", "1", "--models", "CCCC"
    )
    assert "left out 'subject_id': an identifier" in done.stderr
    assert "tails=" not in done.stderr
    flags = done.stderr.partition("In place of --auto: ")[2].splitlines()[0].split()
    assert (
        json.loads(run_command(*common, *flags).stdout)["best"] == json.loads(done.stdout)["best"]
    )
