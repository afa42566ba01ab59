"""The bootstrap test of the number of groups."""

import json

import numpy as np
import pandas as pd
import pytest

import cwfa_dask as cwfa
from tests.support import mixture, run_command


@pytest.fixture(scope="module")
def two_groups():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 2)) + 4 * (np.arange(150) % 2)[:, None]
    y = X[:, 0] + rng.normal(size=150)
    return cwfa.search(X, y, G=[1, 2, 3], q=0, models="CCCC", n_starts=3)


def test_it_finds_two_groups_on_any_number_of_threads(two_groups):
    table = cwfa.likelihood_ratio_test(two_groups, 39, n_threads=2)
    assert table.statistic[2] == pytest.approx(2 * np.diff(two_groups.loglik.squeeze())[0], abs=0.1)
    assert table.p_value[2] == 1 / 40
    assert table.p_value[3] > 0.05
    pd.testing.assert_frame_equal(table, cwfa.likelihood_ratio_test(two_groups, 39, n_threads=1))


def test_it_stops_at_the_tenth_replicate_that_reaches_the_data():
    X = np.random.default_rng(0).normal(size=(80, 2))
    cube = cwfa.search(X[:, 0], X[:, 1], G=[1, 2], models="CCCC", n_starts=2)
    table = cwfa.likelihood_ratio_test(cube)
    assert table.p_value[2] == 10 / table.attrs["replicates"][2] > 10 / 99


def test_weights_are_copies():
    X, y, _ = mixture(40, 2, gap=1.0)
    weights, options = np.arange(40) % 3, {"G": [1, 2], "q": 0, "models": "CCCC", "n_starts": 2}
    weighted = cwfa.search(X, y, sample_weight=weights, **options)
    copied = cwfa.search(X.repeat(weights, 0), y.repeat(weights), **options)
    pd.testing.assert_frame_equal(*(cwfa.likelihood_ratio_test(c, 19) for c in (weighted, copied)))


def test_it_needs_consecutive_numbers_of_groups(two_groups):
    with pytest.raises(cwfa.InputError, match="consecutive"):
        cwfa.likelihood_ratio_test(two_groups.sel(G=[1, 3]))


@pytest.mark.slow
def test_the_command(two_groups, tmp_path):
    cwfa.save(two_groups, tmp_path / "cube.nc")
    done = run_command("test", tmp_path / "cube.nc", "-G", "1-2", "--n-boot", 9, "--json")
    assert [(row["G"], row["p_value"]) for row in json.loads(done.stdout)["tests"]] == [(2, 0.1)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cwfa_dask.DataWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"subject": np.arange(200) % 50, "cluster_on": [], "shared_slopes": "x1"},
        {"family": "negative_binomial", "zero_inflated": True, "exposure": np.full(200, 2.0)},
        {"sample_weight": 500 + np.arange(200) * 9.5, "weight_type": "survey"},
        {"shapes": "free", "regress_on": "x1"},
    ],
    ids=["subjects", "counts", "survey", "maps"],
)
def test_its_statistic_is_the_cubes_under_each_option(options):
    rng, group = np.random.default_rng(0), np.arange(200) % 2
    X = rng.normal(size=(200, 2)) + 4 * group[:, None]
    y = rng.poisson(np.exp(2 + 2 * group + rng.normal(0, 0.3, 200)))
    cube = cwfa.search(X, y, [1, 2], 0, models="CCCC", n_starts=3, **options)
    found = cwfa.likelihood_ratio_test(cube, 9, n_threads=1)
    assert found.statistic[2] == pytest.approx(2 * np.ptp(cube.loglik.values), abs=0.5)
    assert (found.p_value[2], found.attrs["replicates"][2]) == (0.1, 9)
