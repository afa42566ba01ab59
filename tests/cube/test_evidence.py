"""The verdict on tables whose number of populations is known, and what follows from it."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import cwfa_dask as cwfa
from cwfa_dask import cli
from tests.support import ROOT

QUICK = {"G": [1, 2, 3], "q": 1, "models": "CCUU", "n_starts": 2, "n_threads": 1}


def one_population(kind, n=500):
    rng = np.random.default_rng(3)
    table = pd.DataFrame(0.6 * rng.normal(size=(n, 1)) + rng.normal(size=(n, 3)), columns=[*"abc"])
    noise = rng.normal(size=n)
    if kind == "skew":
        table["b"] = np.exp(table.b)
    if kind == "ceiling":
        table["c"] = table.c.clip(upper=0.5)
    if kind == "curve":
        noise += np.abs(table.a) * 3
    if kind == "fan":
        noise *= np.exp(0.7 * table.c)
    return table.assign(y=table.a - 0.5 * table.b + noise)


def two_populations(kind, n=500):
    rng, table = np.random.default_rng(4), one_population("normal", n)
    second = rng.random(n) < 0.4
    if kind == "slopes":
        return table.assign(y=table.y + 4 * second * table.c)
    if kind == "intercepts beside a curve":
        return table.assign(y=table.y + 4 * second + table.a**2)
    if kind == "a skewed column alone":
        return table.assign(d=np.exp(1.6 * second + 0.4 * rng.normal(size=n)))
    table["b"] += 6 * second
    return table.assign(site=np.where(second, "north", "south")) if kind == "known" else table


@pytest.fixture(scope="module")
def curved():
    return cwfa.search(one_population("curve"), "y", **QUICK)


@pytest.mark.parametrize(
    ("kind", "cause", "remedy"),
    [
        ("skew", "'b' is skewed", "shapes='free'"),
        ("ceiling", "'c' is 0.5 in", "shapes='free'"),
        ("curve", "'y' curves in 'a'", "Add such a term"),
        ("fan", "the spread of 'y' changes with 'c'", "Transform the response"),
    ],
)
def test_a_shape_that_bic_splits_is_named_and_answered_with_one_group(kind, cause, remedy):
    cube = cwfa.search(one_population(kind), "y", ridge="auto", **QUICK)
    evidence, best = cube.cwfa.evidence(), cube.cwfa.best()
    assert best.G > 1
    assert not evidence.supported
    assert evidence.margin < 0
    assert evidence.causes[0].startswith(cause)
    assert remedy in evidence.summary()
    assert best.warnings[0].startswith("Groups are not supported")
    answer = cube.cwfa.consensus()
    assert answer.G == 1
    assert "more groups" not in " ".join(best.warnings + answer.warnings)


@pytest.mark.parametrize("seed", range(4))
def test_a_curve_in_a_positive_column_leads_the_causes(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"income": rng.normal(size=600), "age": rng.uniform(20, 70, 600)})
    y = (table.age - 45) ** 2 / 100 + table.income + rng.normal(size=600)
    assert cwfa.search(table, y, G=[1, 2], q=0).cwfa.evidence().causes[0] == "'y' curves in 'age'"


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("apart", "They differ most in 'b'."),
        ("slopes", "Their regressions of 'y' differ."),
    ],
)
def test_real_groups_are_supported_and_described(kind, words):
    cube = cwfa.search(two_populations(kind), "y", **QUICK)
    evidence = cube.cwfa.evidence()
    assert evidence.supported
    assert evidence.causes == []
    assert words in " ".join(evidence.summary().split())
    assert cube.cwfa.consensus().G == 2


@pytest.mark.parametrize("kind", ["intercepts beside a curve", "a skewed column alone"])
def test_two_peaks_are_evidence_though_the_model_is_wrong(kind):
    assert cwfa.search(two_populations(kind), "y", **QUICK).cwfa.evidence().margin > 10


def test_groups_that_repeat_a_category_are_named_as_that():
    cube = cwfa.search(two_populations("known"), "y", categorical=True, ridge="auto", **QUICK)
    assert "only repeat 'site'" in " ".join(cube.cwfa.evidence().summary().split())


def test_one_group_still_predicts_from_the_whole_cube(curved):
    table = one_population("curve")
    errors = [
        np.mean((answer.predict(table) - table.y) ** 2)
        for answer in (curved.cwfa.consensus(), curved.sel(G=[1]).cwfa.best())
    ]
    assert errors[0] < 0.5 * errors[1]


def test_groups_that_were_asked_for_are_given_with_a_warning(curved):
    for answer in curved.cwfa.consensus(G=2), curved.sel(G=[2]).cwfa.consensus():
        assert answer.G == 2
        assert "not supported" in answer.warnings[0]


def test_the_margin_ignores_the_order_of_rows_and_the_units(curved):
    table = one_population("curve")[::-1] * [1000, 1000, 1000, 0.01]
    margin = cwfa.search(table, "y", **QUICK).cwfa.evidence().margin
    assert margin == pytest.approx(curved.cwfa.evidence().margin, abs=2)


def test_a_pickled_fit_keeps_its_warning(curved):
    assert "not supported" in pickle.loads(pickle.dumps(curved.cwfa.best())).warnings[0]


def test_without_rows_or_rivals_it_says_why(curved):
    with pytest.raises(cwfa.InputError, match="keep_data=True"):
        curved.drop_vars(["X", "y", "weight", "label"]).cwfa.evidence()
    evidence = curved.sel(G=[1]).cwfa.evidence()
    assert not evidence.supported
    assert np.isnan(evidence.margin)
    assert "no usable fit has more than one" in evidence.summary()


def test_a_cube_of_the_first_release_has_a_verdict():
    assert np.isfinite(cwfa.load(ROOT / "tests/samples/cube-1.nc").cwfa.evidence().margin)


@pytest.mark.slow
def test_the_verdict_comes_first_in_the_commands(curved, tmp_path):
    cwfa.save(curved, path := str(tmp_path / "cube.nc"))
    text, as_json, page = (
        CliRunner().invoke(cli.cwfa, words, catch_exceptions=False).stdout
        for words in (["show", path], ["show", path, "--json"], ["report", path, "-o", "-"])
    )
    assert text.index("Groups are not supported") < 40
    name, first = next(iter(json.loads(as_json).items()))
    assert (name, first["supported"]) == ("evidence", False)
    assert page.partition('class="finding">')[2].startswith("Groups are not supported")
    assert '<img alt="The columns behind the verdict"' in page


@pytest.mark.slow
def test_auto_does_not_grow_the_grid_to_chase_a_curve():
    table = one_population("normal", 1200)
    table["y"] += 6 * np.abs(np.abs(table.a) - 1) + 2 * table.a**2
    cube = cwfa.search(table, "y", auto=True, n_threads=1, progress=False)
    assert cube.cwfa.best().G == cube.G.max() == 5
    assert cube.cwfa.consensus().G == 1
