"""A set of dummies is the category that it was made from."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import cwfa_dask as cwfa
from cwfa_dask import cli

ONE = {"G": 1, "q": 0, "models": "CCUU", "n_threads": 1, "progress": False}


def original(n=300):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"region": rng.choice([*"ENSW"], n), "x": rng.normal(size=n)})
    return table.assign(y=table.x + 2 * (table.region == "S") + rng.normal(size=n))


def with_dummies(**how):
    table = original()
    return pd.concat([pd.get_dummies(table.region, **how), table[["x", "y"]]], axis=1)


@pytest.mark.parametrize(
    ("how", "name"),
    [
        ({"prefix": "region", "dtype": int}, "region"),
        ({"prefix": "region", "drop_first": True}, "region"),
        ({"dtype": float}, "E|N|S|W"),
    ],
)
def test_auto_fits_the_model_of_the_category(how, name):
    table, options = with_dummies(**how), ONE | {"auto": True, "ridge": 0}
    fit, plain = (cwfa.search(t, "y", **options).cwfa.best() for t in (table, original()))
    assert list(fit.levels) == [name]
    assert fit.loglik == pytest.approx(plain.loglik)
    for rows in table, table.iloc[:, :-1].to_numpy(float):
        np.testing.assert_allclose(fit.predict(rows), plain.predict(original()), atol=1e-5)
    assert list(fit.sample(3).columns[:-1]) == list(table.columns)


def test_rare_flags_that_never_meet_stay_apart():
    table = original().assign(
        smoker=lambda t: 1 * (t.index < 9), twin=lambda t: 1 * (t.index > 290)
    )
    assert [*cwfa.search(table, "y", auto=True, **ONE).cwfa.best().levels][1:] == ["smoker", "twin"]


def test_gaps_are_filled_and_roles_refused():
    table = with_dummies(prefix="region", dtype=float)
    fit = cwfa.search(table, "y", categorical="region", **ONE).cwfa.best()
    table.iloc[:5, :4] = np.nan
    assert (fit.impute(table).iloc[:, :4].sum(axis=1) == 1).all()
    with pytest.raises(cwfa.InputError, match="from_dummies"):
        cwfa.search(table[5:], "y", categorical="region", cluster_on="x", **ONE)


@pytest.mark.slow
def test_the_flag_and_shards_take_the_set_by_its_name(tmp_path):
    import dask.dataframe as dd

    table = with_dummies(prefix="region")
    table.to_csv(path := tmp_path / "table.csv", index=False)
    words = (
        f"search {path} --response y -G 1 --models CCUU --categorical region --json --n-threads 1"
    )
    shown = json.loads(CliRunner().invoke(cli.cwfa, words, catch_exceptions=False).stdout)
    many = dd.from_pandas(pd.concat([table] * 30, ignore_index=True), 3)
    fit = cwfa.search(many, "y", categorical="region", **ONE).cwfa.best()
    assert fit.loglik == pytest.approx(30 * shown["best"]["loglik"])
