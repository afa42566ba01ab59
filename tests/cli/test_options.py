"""Flags for tables with text, gaps and one covariate."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import cwfa_dask as cwfa
from cwfa_dask import cli

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "Colour": RNG.choice(["red", "blue"], 200),
        "dose": RNG.normal(size=200).round(3),
        "fed": RNG.random(200) < 0.5,
        "site": RNG.integers(1, 4, 200),
        "cured": RNG.choice(["yes", "no"], 200),
    }
)


@pytest.fixture
def run(tmp_path):
    TABLE.to_csv(tmp_path / "t.csv", index=False)

    def search(flags):
        words = f"search {tmp_path}/t.csv -G 1 -o {tmp_path}/c.nc {flags}".split()
        done = CliRunner().invoke(cli.cwfa, words, catch_exceptions=False)
        return cwfa.load(tmp_path / "c.nc"), done.stderr

    return search


@pytest.mark.filterwarnings("ignore::cwfa_dask.DataWarning")
@pytest.mark.parametrize(
    ("flags", "categories"),
    [
        ("--categorical", ["Colour", "fed", "cured"]),
        ("--categorical colour --categorical site", ["Colour", "site"]),
        ("--categorical site,fed", ["fed", "site"]),
        ("--categorical --categorical site --ignore cured", ["Colour", "fed", "site"]),
    ],
)
def test_categories_by_name_or_all(run, flags, categories):
    cube, _ = run(f"--response dose {flags}")
    assert cube.category.values.tolist() == categories
    assert cube.q.values.tolist() == [0]


def test_a_response_of_two_names(run):
    cube, said = run("--response cured --family binomial --ignore site --ridge 0.5")
    assert "add --categorical" in said
    expected = cwfa.search(TABLE.dose, TABLE.cured, G=1, family="binomial", ridge=0.5)
    np.testing.assert_array_equal(cube.loglik, expected.loglik)
    with pytest.raises(cwfa.InputError, match="--family binomial"):
        run("--response cured")
