"""Tables in shards, on this process's threads."""

import re

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cwfa_dask as cwfa
from tests import naive
from tests.soundness import check_sound
from tests.support import mixture, run_command, table_of
from tests.untidy import untidy

SMALL = {"G": [1, 2, 3], "q": 1, "models": ["CCCC", "UCCC", "UCCU"], "n_starts": 2}


@pytest.fixture(scope="module")
def rows():
    return table_of(*mixture(n=40_000, p=4, G=2, q=1, gap=1.5)[:2])


@pytest.fixture(scope="module")
def sharded(rows):
    return cwfa.search(dd.from_pandas(rows, npartitions=11), "out", **SMALL)


def test_every_cell_is_sound_on_all_rows_and_the_cube_holds_none(rows, sharded):
    assert check_sound(sharded, rows.drop(columns="out").to_numpy(), rows.out.to_numpy()) == 9
    assert "obs" not in sharded.dims
    in_memory = cwfa.search(rows, "out", **SMALL)
    np.testing.assert_allclose(
        sharded.loglik.sel(G=[1, 2]), in_memory.loglik.sel(G=[1, 2]), atol=0.05, rtol=0
    )


@pytest.mark.slow
def test_threads_change_no_bit_and_other_boundaries_not_the_winner(rows, sharded):
    frame = dd.from_pandas(rows, npartitions=11)
    xr.testing.assert_identical(sharded, cwfa.search(frame, "out", n_threads=1, **SMALL))
    X, y = (
        da.from_array(rows.to_numpy()[:, :-1], (9000, 2)),
        da.from_array(rows.out.to_numpy(), 7000),
    )
    for other in (
        cwfa.search(X, y, **SMALL),
        cwfa.search(frame.drop(columns="out"), rows.out, **SMALL),
    ):
        one, two = sharded.cwfa.best(), other.cwfa.best()
        assert (one.model, one.G) == (two.model, two.G)
        assert two.loglik == pytest.approx(one.loglik, abs=0.05)


def test_labels_weights_and_dropped_rows(rows):
    rng, groups = np.random.default_rng(0), mixture(n=40_000, p=4, G=2, q=1, gap=1.5)[2]
    table = rows.assign(
        w=rng.integers(3, size=len(rows)), known=np.where(rows.index % 997, -1, groups)
    )
    table.loc[20_000:29_999, "w"] = 0  # a whole shard
    table.loc[[5, 39_000], "v0"] = np.nan
    options = {"labels": "known", "sample_weight": "w", "missing": "drop", "G": 2}
    with pytest.warns(cwfa.DataWarning, match="Dropped 2 of 40,000 rows"):
        cube = cwfa.search(dd.from_pandas(table, npartitions=4), "out", **SMALL | options)
    table = table.dropna()
    theta = naive.parameters(cube, "UCCU", 2, 1)
    _, loglik = naive.e_step(
        theta,
        table[rows.columns[:-1]].to_numpy(),
        table.out.to_numpy(),
        table.w.to_numpy(),
        table.known.to_numpy(),
    )
    assert cube.loglik.sel(model="UCCU").item() == pytest.approx(loglik, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"tails": "t"}, {"family": "poisson", "ridge": "auto"}])
def test_the_parts_work_in_shards(options):
    frame = untidy(
        32_000,
        3,
        levels=(3,),
        family=options.get("family", "gaussian"),
        df=5 if "tails" in options else None,
        gaps=0.002,
    ).frame
    frame.loc[31_000, "c0"] = "rare"
    given = {
        "G": 2,
        "q": 1,
        "models": "CCCC",
        "n_starts": 2,
        "missing": "model",
        "categorical": True,
    }
    fit = cwfa.search(dd.from_pandas(frame, npartitions=3), "y", **given | options).cwfa.best()
    assert fit.levels == {"c0": ["a", "b", "c", "rare"]}
    assert fit.score_samples(frame, "y").sum() == pytest.approx(fit.loglik, abs=0.05)
    assert fit.loglik == pytest.approx(
        cwfa.search(frame, "y", **given | options).loglik.item(), abs=1.5
    )


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (np.nan, "Missing values .* row '33333 of partition 3'"),
        (np.inf, "infinite in row '33333 of partition 3'"),
    ],
)
def test_errors_name_the_shard_and_the_row(rows, value, words):
    table = rows.copy()
    table.loc[33_333, "v1"] = value
    with pytest.raises(cwfa.InputError, match=words):
        cwfa.search(dd.from_pandas(table, npartitions=4), "out", **SMALL)


def test_a_small_frame_is_searched_as_in_memory(table):
    options = {"G": 2, "q": 1, "n_starts": 2}
    ours = cwfa.search(dd.from_pandas(table, npartitions=3), "out", **options)
    xr.testing.assert_identical(ours, cwfa.search(table, "out", **options))


@pytest.mark.slow
def test_a_resumed_search_goes_on_from_its_last_visit(rows, sharded, tmp_path):
    log, fuse = tmp_path / "reads", tmp_path / "fuse"

    def read(piece):
        with open(log, "a") as file:
            file.write(".")
        if fuse.exists() and log.stat().st_size > int(fuse.read_text()):
            raise OSError("the disk is gone")
        return piece

    def reads(store):
        log.write_text("")
        frame = dd.from_pandas(rows, npartitions=11).map_partitions(read, meta=rows.head(0))
        xr.testing.assert_identical(
            cwfa.search(frame, "out", store=tmp_path / store, **SMALL), sharded
        )
        return log.stat().st_size

    whole = reads("undisturbed")
    fuse.write_text(str(11 * 6))  # two looks at the data, and four visits
    with pytest.raises(OSError, match="disk is gone"):
        reads("store")
    fuse.unlink()
    assert reads("store") == whole - 11 * 4
    assert not list((tmp_path / "store/visits").iterdir())
    xr.testing.assert_identical(cwfa.Job(tmp_path / "store").result(), sharded)
    changed = rows.assign(v0=rows.v0.where(rows.index != 777, 0.0))
    with pytest.raises(cwfa.InputError, match="different X"):
        cwfa.search(
            dd.from_pandas(changed, npartitions=11), "out", store=tmp_path / "store", **SMALL
        )


def test_rows_that_change_during_a_search_are_noticed(rows):
    seen = []

    def read(piece):
        seen.append(1)
        return piece if len(seen) < 7 else piece.assign(v0=piece.v0 + 1)

    with pytest.raises(cwfa.SearchError, match=r"partition \d have changed"):
        cwfa.search(
            dd.from_pandas(rows, npartitions=2).map_partitions(read, meta=rows.head(0)),
            "out",
            **SMALL,
        )


def test_answers_for_a_dask_collection_are_lazy(rows, sharded):
    fit, part, seen = sharded.cwfa.best(), rows.head(900), []
    frame = dd.from_pandas(part, npartitions=3).map_partitions(
        lambda p: seen.append(1) or p, meta=part
    )
    X, y = da.from_array(part.to_numpy()[:, :-1], 200), da.from_array(part.out.to_numpy(), 350)
    pairs = [
        (fit.predict(frame), fit.predict(part)),
        (fit.predict(X), fit.predict(part)),
        (fit.classify(frame, "out"), fit.classify(part, "out")),
        (fit.predict_proba(frame, y=frame.out), fit.predict_proba(part, "out")),
        (fit.predict_proba(X, y), fit.predict_proba(part, "out")),
        (fit.predict_interval(frame, 0.5), fit.predict_interval(part, 0.5)),
        (sharded.cwfa.consensus().predict(frame), sharded.cwfa.consensus().predict(part)),
    ]
    assert not seen
    for lazy, expected in pairs:
        np.testing.assert_allclose(lazy.compute(), expected, atol=1e-6)


@pytest.mark.slow
def test_the_commands_take_a_folder_or_a_pattern(rows, sharded, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/_SUCCESS").touch()
    for i in range(4):
        piece = rows[i * 10_000 : (i + 1) * 10_000]
        piece.to_parquet(tmp_path / f"in/{i}.parquet") if i else piece.to_csv(
            tmp_path / "in/0.csv", index=False
        )
    flags = ["--response", "out", "-G", "2", "-q", "1", "--models", "CCCC", "--n-starts", "2"]
    done = run_command("search", "in", *flags, "-o", "cube.nc", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    fit = cwfa.load(tmp_path / "cube.nc").cwfa.best()
    assert fit.loglik == pytest.approx(sharded.loglik.sel(model="CCCC", G=2).item(), abs=0.05)
    done = run_command("predict", "cube.nc", "in/*.parquet", "-o", "out", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(
        pd.read_parquet(tmp_path / "out").predicted_out, fit.predict(rows[10_000:])
    )
    rows[:9].assign(v1=[1] * 8 + [None]).to_csv(tmp_path / "in/9.csv", index=False)
    assert re.search(
        "column 'v1', line '10 of 9.csv'", run_command("search", "in", *flags, cwd=tmp_path).stderr
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sample_weight": "w", "weight_type": "survey"},
        {"sample_weight": "w", "weight_type": "survey", "subject": "person", "ridge": 1},
    ],
    ids=["plain", "survey", "subjects"],
)
def test_one_more_pass_gives_the_errors(rows, options, tmp_path):
    table = rows.assign(person=np.arange(len(rows)) // 2, w=1 + np.arange(len(rows)) // 2 % 7)
    table = table.drop(columns=[name for name in ("person", "w") if name not in options.values()])
    options = {"G": 2, "q": 1, "models": "UCCU", "n_starts": 2, "tol": 1e-5} | options
    cwfa.search(dd.from_pandas(table, npartitions=4), "out", store=tmp_path / "store", **options)
    cwfa.save(cwfa.Job(tmp_path / "store").result(), tmp_path / "cube.nc")
    fit, whole = cwfa.load(tmp_path / "cube.nc").cwfa.best(), cwfa.search(table, "out", **options)
    assert fit.bic == pytest.approx(whole.bic.item(), abs=1)
    np.testing.assert_allclose(fit.coefficients().se, whole.cwfa.best().coefficients().se, 0.003)


@pytest.mark.slow
def test_the_errors_of_very_many_rows_are_from_a_part_that_keeps_rare_levels():
    table = table_of(*mixture(n=620_000, p=2, G=2, q=1, gap=2.5)[:2])
    table["kind"] = np.where(np.arange(len(table)) % 20_000, "common", "rare")
    options = {"G": 2, "q": 0, "models": "CCCC", "n_starts": 2, "categorical": "kind"}
    found, exact = (
        cwfa.search(own, "out", **options).cwfa.best().coefficients().se
        for own in (dd.from_pandas(table, npartitions=3), table)
    )
    np.testing.assert_allclose(found, exact, 0.01)
