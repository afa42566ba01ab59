"""Stores, cubes and other outputs on an S3 service."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import pandas as pd
import pytest
import xarray as xr

import cwfa_dask as cwfa
from benchmarks.s3 import serving
from cwfa_dask.fitting import task
from tests.support import run_command, until

GRID = {"G": [1, 2, 3], "q": [1, 2, 4]}
SMALL = {"G": 2, "q": 1, "models": "CCCU"}


@pytest.fixture
def s3():
    with serving("bucket") as service:
        yield service


@pytest.fixture
def held(monkeypatch):
    """An event that every fit waits for. `begun` is set by the first."""
    fit_cell, go = task.fit_cell, threading.Event()
    go.begun = threading.Event()

    def waiting(*call):
        go.begun.set()
        go.wait()
        return fit_cell(*call)

    monkeypatch.setattr(task, "fit_cell", waiting)
    yield go
    go.set()


def beats(s3):
    return sum(method == "PUT" and "/attempts/" in path for method, path in s3.requests)


def test_names_are_not_patterns(s3, table, cube):
    s3.files.pipe_file("bucket/run1/keep", b"other")
    cwfa.search(table, "out", **GRID, store="s3://bucket/run[1]")
    job = cwfa.Job("s3://bucket/run[1]")
    assert job.wait().state == "done"
    xr.testing.assert_identical(job.result(), cube)
    assert s3.files.find("bucket/run1") == ["bucket/run1/keep"]


@pytest.mark.parametrize("prefix", ["s3://", "simplecache::s3://"])
def test_no_bucket_is_created(s3, table, cube, prefix):
    with pytest.raises(cwfa.SearchError, match="bucket"):
        cwfa.search(table, "out", store=f"{prefix}bukcet/a")
    for name in ("bukcet/a.nc", "bukcet/a.zarr", "a.nc", "a.zarr"):
        with pytest.raises(cwfa.InputError, match="bucket"):
            cwfa.save(cube, prefix + name)
    assert s3.files.ls("") == ["bucket"]


@pytest.mark.slow
def test_missing_credentials_are_one_line(s3, table, tmp_path):
    table.to_csv(tmp_path / "data.csv", index=False)
    keyless = {name: value for name, value in os.environ.items() if "ACCESS_KEY" not in name}
    search = ["search", tmp_path / "data.csv", "--response", "out"]
    for arguments in (
        [*search, "--store", "s3://bucket/a"],
        [*search, "-o", "s3://bucket/a.nc"],
        ["show", "s3://bucket/a.nc"],
    ):
        done = run_command(*arguments, env=keyless)
        assert done.returncode
        assert "AWS_ACCESS_KEY_ID" in done.stderr.splitlines()[-1]


def test_a_heartbeat_and_a_poll_take_two_requests(s3, table, held):
    with ThreadPoolExecutor() as pool:
        running = pool.submit(cwfa.search, table, "out", **SMALL, store="s3://bucket/a")
        try:
            until(held.begun.is_set)
            s3.requests.clear()
            until(lambda: beats(s3) >= 2)
            methods = " ".join(method for method, _ in s3.requests)
            assert methods.partition("PUT")[2].startswith(" GET PUT")
        finally:
            held.set()
        running.result()
    job = cwfa.Job("s3://bucket/a")
    s3.requests.clear()
    assert job.status().state == "done"
    assert len(s3.requests) == 2


def test_a_search_and_a_wait_sit_out_an_outage(s3, table, cube, held, caplog):
    with ThreadPoolExecutor() as pool:
        running = pool.submit(cwfa.search, table, "out", **GRID, store="s3://bucket/a")
        try:
            until(held.begun.is_set)
            job = cwfa.Job("s3://bucket/a")
            s3.down = True
            waiting = pool.submit(job.wait, 300)
            until(lambda: caplog.text.count("Trying again") >= 2)
            held.set()
            until(lambda: any("/records/" in path for _, path in s3.requests))  # it has finished
            assert not running.done()
        finally:
            s3.down = False
            held.set()
        xr.testing.assert_identical(running.result(), cube)
        assert waiting.result().state == "done"
    xr.testing.assert_identical(job.result(), cube)


def test_patience_has_an_end_and_the_search_resumes(s3, table, cube, held):
    with ThreadPoolExecutor() as pool, dask.config.set({"cwfa.store-patience": 1}):
        running = pool.submit(cwfa.search, table, "out", **GRID, store="s3://bucket/a")
        try:
            until(held.begun.is_set)
            s3.down = True
        finally:
            held.set()
        with pytest.raises(cwfa.SearchError, match=r"store s3://bucket/a: .*resume"):
            running.result()
    s3.down = False
    xr.testing.assert_identical(cwfa.search(table, "out", **GRID, store="s3://bucket/a"), cube)


@pytest.mark.parametrize("name", ["cube[1].nc", "cube[1].zarr"])
def test_a_cube_is_saved_replaced_and_loaded(s3, cube, name):
    url, part = f"s3://bucket/out/{name}", cube.sel(G=[2]).drop_dims("obs")
    with pytest.raises(cwfa.InputError, match="There is no file"):
        cwfa.load(url)
    for saved in (cube, part):
        cwfa.save(saved, url)
        xr.testing.assert_identical(cwfa.load(url), saved)
    assert s3.files.ls("bucket/out") == [f"bucket/out/{name}"]
    s3.down = True
    with pytest.raises(cwfa.InputError, match=r"Cannot read .*"):
        cwfa.load(url)
    with pytest.raises(cwfa.InputError, match=r"Cannot write .*"):
        cwfa.save(cube, url)


def test_a_folder_of_other_things_is_not_replaced(s3, cube):
    s3.files.pipe_file("bucket/mine.zarr/thesis.tex", b"years of work")
    with pytest.raises(cwfa.InputError, match="holds something else"):
        cwfa.save(cube, "s3://bucket/mine.zarr")


@pytest.mark.parametrize("scheme", ["memory://", "file://{}"])
def test_other_file_systems(cube, tmp_path, scheme):
    for name in ("a.nc", "a.zarr", "a.zarr"):
        url = f"{scheme.format(tmp_path)}/{name}"
        cwfa.save(cube, url)
        xr.testing.assert_identical(cwfa.load(url), cube)


@pytest.mark.slow
def test_every_output_of_the_commands(s3, tmp_path):
    def run(*arguments):
        done = run_command(*arguments, cwd=tmp_path)
        assert done.returncode == 0, done.stderr

    run("example", "example1", "-o", "s3://bucket/data.csv")
    s3.files.get_file("bucket/data.csv", tmp_path / "data.csv")
    flags = ["--response", "y", "--ignore", "group", "-G", "2", "-q", "1", "--model", "CCCC"]
    run("search", "data.csv", *flags, "--store", "s3://bucket/run", "-o", "s3://bucket/a.nc")
    run("fetch", "s3://bucket/run", "-o", "s3://bucket/b.zarr")
    run("predict", "s3://bucket/b.zarr", "data.csv", "-o", "s3://bucket/rows.csv")
    run("report", "s3://bucket/a.nc", "-o", "s3://bucket/page.html")
    xr.testing.assert_identical(cwfa.load("s3://bucket/a.nc"), cwfa.load("s3://bucket/b.zarr"))
    assert len(pd.read_csv("s3://bucket/rows.csv")) == len(pd.read_csv(tmp_path / "data.csv"))
    assert b"CCCC" in s3.files.cat_file("bucket/page.html")
    refused = run_command("report", "s3://bucket/a.nc", "-o", "s3://bucket/a.nc")
    assert "is the input" in refused.stderr
    names = ["a.nc", "b.zarr", "data.csv", "page.html", "rows.csv", "run"]
    assert sorted(s3.files.ls("bucket")) == [f"bucket/{name}" for name in names]
    assert os.listdir(tmp_path) == ["data.csv"]
