"""Searches that spend less: a time limit, a focus on the best cells, and subsamples."""

import dask.dataframe as dd
import numpy as np
import pytest
import xarray as xr

import cwfa_dask as cwfa
from cwfa_dask.data.observations import observe
from cwfa_dask.fitting.building import build_problem
from cwfa_dask.model.options import check_options
from tests.soundness import check_sound
from tests.support import mixture, run_command, table_of

SMALL = {"G": [1, 2, 3], "q": 1, "models": ["CCCC", "UCCU"], "n_starts": 2}


@pytest.mark.parametrize(("n", "partitions"), [(300, 0), (30_000, 0), (40_000, 5)])
def test_a_time_limit_leaves_fits_of_all_rows_and_a_store_goes_on(n, partitions, tmp_path):
    table = table_of(*mixture(n=n, p=3, gap=1.5)[:2])
    given = dd.from_pandas(table, npartitions=partitions) if partitions else table
    cut = cwfa.search(given, "out", **SMALL, time_limit=0, store=tmp_path / "store")
    assert not cut.attrs["complete"]
    assert (cut.status == "pending").any()
    fit = cut.cwfa.best()
    assert "unfinished" in fit.warnings[0]
    assert fit.score_samples(table, table.out).sum() == pytest.approx(fit.loglik, abs=1e-5)
    assert cwfa.Job(tmp_path / "store").result().cwfa.best().loglik == fit.loglik
    whole = cwfa.search(given, "out", **SMALL)
    xr.testing.assert_identical(cwfa.search(given, "out", **SMALL, store=tmp_path / "store"), whole)
    xr.testing.assert_identical(cwfa.search(given, "out", **SMALL, time_limit=1e6), whole)


def test_a_time_limit_is_a_number():
    with pytest.raises(cwfa.InputError, match="time_limit must be"):
        cwfa.search(*mixture()[:2], time_limit=-1)


@pytest.mark.parametrize("seed", range(3))
def test_a_focused_search_is_sound_and_has_the_thorough_ones_winner(seed):
    X, y, _ = mixture(n=300, G=3, gap=1.2, seed=seed)
    grid = {"G": [1, 2], "q": [1, 2], "grow": True}
    focused = cwfa.search(X, y, **grid, refine="best")
    assert check_sound(focused, X, y) > 60
    assert abs(focused.bic.max() - cwfa.search(X, y, **grid).bic.max()) < 0.1
    xr.testing.assert_identical(cwfa.search(X, y, **grid, refine="best", n_threads=1), focused)


def test_the_flags_of_a_focused_and_limited_search(tmp_path):
    table_of(*mixture()[:2]).to_csv(tmp_path / "t.csv", index=False)
    for flag, value in {
        "--refine-best": '"best"',
        "--no-refine": "false",
        "--seed=0": "true",
    }.items():
        words = "search", "t.csv", "--response", "out", "-G", "2", "--time-limit", "500", flag
        assert run_command(*words, "-o", f"{value[1]}.nc", cwd=tmp_path).returncode == 0
        assert f'"refine": {value}' in cwfa.load(tmp_path / f"{value[1]}.nc").options


def test_a_subsample_holds_the_far_rows_and_weighs_them_down():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60_000, 3)) * np.where(np.arange(60_000) < 30, 40, 1)[:, None]
    problem, _ = build_problem(
        observe(X, rng.normal(size=60_000), None, None, None, "error"), check_options({})
    )

    def mean_square(rows):
        return np.average(rows.values[:, 0] ** 2, weights=rows.weights)

    assert [round(sample.weight, -3) for sample in problem.samples] == [3000, 12_000, 60_000]
    for sample in problem.samples[:-1]:  # a uniform sample of 3,000 would be off by half
        assert mean_square(sample.rows) == pytest.approx(mean_square(problem.full.rows), rel=0.05)


def test_in_shards_a_typo_outside_the_sample_is_trimmed_too():
    X, y, _ = mixture(n=70_000, p=2, G=1)
    table, typos = table_of(X, y), np.arange(5) * 13_001
    table.loc[typos, "v0"] = [9999, -4e3, 1e6, 5e4, 777]
    options = {"G": 1, "q": 0, "models": "CCCU", "tails": "t"}
    fits = [
        cwfa.search(t, "out", **options).cwfa.best()
        for t in (dd.from_pandas(table, 7), table.drop(typos))
    ]
    assert fits[0].loglik == pytest.approx(fits[1].loglik, abs=0.1)
