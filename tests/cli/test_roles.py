"""Roles, an exposure and subjects answer alike by flags, in the estimator and in Python."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import cwfa_dask as cwfa
from benchmarks import roles
from cwfa_dask import cli

TABLE = roles.planted_table(0, 2, "subjects", n=300, family="poisson", zero_inflated=True).round(3)
TABLE = TABLE.assign(
    person="p" + TABLE.person.astype(str), years=1 + np.arange(300) % 3, kind=["u", "v"] * 150
)
MODEL = {"G": 2, "family": "poisson", "zero_inflated": True, "categorical": "kind", "n_starts": 1}
COLUMNS = {"exposure": "years", "subject": "person"}
FLAGS = "--response y -G 2 --family poisson --zero-inflated --categorical kind --n-starts 1"


def run(words):
    return CliRunner().invoke(cli.cwfa, shlex.split(words), catch_exceptions=False)


@pytest.fixture
def searched(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("t.csv", index=False)

    def search(flags, file="t.csv"):
        run(f"search {file} {FLAGS} --exposure Years --subject person -o c.nc {flags}")
        return cwfa.load("c.nc")

    return search


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--cluster-on none --shared-slopes", {"cluster_on": [], "shared_slopes": True}),
        ("--cluster-on= --regress-on A,b", {"cluster_on": [], "regress_on": ["a", "b"]}),
        ("--cluster-on c --regress-on none", {"cluster_on": "c", "regress_on": []}),
        ("--cluster-on kind --shared-slopes b", {"cluster_on": "kind", "shared_slopes": "b"}),
    ],
)
def test_flags_and_the_estimator_match_the_library(searched, flags, options):
    expected = cwfa.search(TABLE, "y", **MODEL, **COLUMNS, **options)
    np.testing.assert_allclose(searched(flags).loglik, expected.loglik)
    fit, found = expected.cwfa.best(), pd.read_csv(io.StringIO(run("predict c.nc t.csv").stdout))
    np.testing.assert_allclose(found.predicted_y, fit.predict(TABLE), rtol=1e-6)
    assert found.group.tolist() == fit.labels.tolist()
    X = TABLE.drop(columns="y")
    model = cwfa.CWFA(**MODEL, **options).fit(X, TABLE.y, **COLUMNS)
    np.testing.assert_allclose(model.predict(X), fit.predict(TABLE))


def test_the_estimator_takes_values_too():
    X, given = TABLE[["a", "b", "kind"]], {role: TABLE[name] for role, name in COLUMNS.items()}
    model = cwfa.CWFA(**MODEL, cluster_on=[]).fit(X, TABLE.y, **given)
    assert pd.Series(model.labels_).groupby(TABLE.person).nunique().max() == 1
    rates = model.predict(X, exposure=1, subject=TABLE.person)
    np.testing.assert_allclose(model.predict(X, **given), rates * TABLE.years)


def test_predict_asks_for_an_exposure_that_it_cannot_find(searched):
    searched("--cluster-on none")
    TABLE.rename(columns={"years": "time"}).to_csv("new.csv", index=False)
    with pytest.raises(cwfa.InputError, match=r"'years', which is not a column.*--exposure"):
        run("predict c.nc new.csv")
    renamed, same = (run(f"predict c.nc {rest}") for rest in ("new.csv --exposure time", "t.csv"))
    assert renamed.stdout.splitlines()[1:] == same.stdout.splitlines()[1:]


def test_a_folder_has_the_roles_of_one_file(searched, tmp_path):
    (tmp_path / "parts").mkdir()
    for start in (0, 150):
        TABLE[start : start + 150].to_csv(f"parts/{start}.csv", index=False)
    whole, parts = (
        searched("--cluster-on none", file).loglik.values for file in ("t.csv", "parts")
    )
    np.testing.assert_allclose(parts, whole)


def test_a_mere_regressor_may_have_few_values(recwarn):
    cwfa.search(TABLE[["a", "years", "c"]], "c", G=1, cluster_on="a")
    assert not recwarn.list
