"""Tasks that fail, and folders that misbehave, under a search on threads."""

import json
import os
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr

import cwfa_dask as cwfa
from cwfa_dask.execution.tasks import TRIES
from cwfa_dask.fitting import task
from cwfa_dask.store import records
from cwfa_dask.store.folder import Folder
from cwfa_dask.store.store import Store
from tests.support import mixture, stored_tasks, until

GRID = {"G": [1, 2, 3], "q": [1, 2, 4]}
VICTIM = ("CUCC", 3, 1)


@pytest.fixture
def sabotage(monkeypatch):
    """Make the victim's tasks of one stage raise, the first so many times. Counts their tries."""
    fit_cell = task.fit_cell

    def arrange(stage, times, error=ArithmeticError):
        tries = Counter()

        def failing(problem, work, *arguments):
            if work.cell == VICTIM and work.stage == stage:
                tries[work.round] += 1
                if tries.total() <= times:
                    raise error("out of luck")
            return fit_cell(problem, work, *arguments)

        monkeypatch.setattr(task, "fit_cell", failing)
        return tries

    return arrange


def victim(cube):
    return cube.sel(dict(zip(("model", "G", "q"), VICTIM, strict=True)))


@pytest.mark.filterwarnings("error")
def test_a_passing_error_leaves_no_trace(sabotage, table, cube):
    tries = sabotage("refine", TRIES - 1, MemoryError)
    xr.testing.assert_identical(cwfa.search(table, "out", **GRID), cube)
    assert tries[1] == TRIES


@pytest.mark.parametrize("stage", ["start", "refine"])
def test_a_lasting_error_is_told_keeps_the_fit_and_is_mended_by_a_resume(
    sabotage, table, cube, tmp_path, stage, caplog
):
    tries = sabotage(stage, 1000)
    told = r"1 cell failed \(CUCC, G=3, q=1: ArithmeticError: out of luck\)"
    with pytest.warns(cwfa.DataWarning, match=told):
        hurt = cwfa.search(table, "out", **GRID, store=tmp_path)
    assert set(tries.values()) == {TRIES}
    if stage == "start":
        assert victim(hurt).status == "error"
    else:
        lines = b"".join(path.read_bytes() for path in tmp_path.glob("records/*"))
        (first,) = (
            r.result for r in records.decode(lines) if (r.round, r.result.cell) == (0, VICTIM)
        )
        assert victim(hurt).loglik == Store(tmp_path).metadata.in_data_units(first.best.loglik)
    assert (hurt.status == "error").sum() == (stage == "start")
    assert "1 cell failed" in hurt.cwfa.best().summary()
    assert "in failing" in json.loads(hurt.failures)[0]["traceback"]
    assert "in failing" in caplog.text

    job = cwfa.Job(tmp_path)
    with pytest.warns(cwfa.DataWarning, match=told):
        assert "1 cell failed" in job.wait().message
    with pytest.warns(cwfa.DataWarning, match=told):
        xr.testing.assert_identical(job.result(), hurt)
    cwfa.save(hurt, tmp_path / "hurt.nc")
    assert (
        "1 cell failed" in cwfa.combine(cube, cwfa.load(tmp_path / "hurt.nc")).cwfa.best().summary()
    )

    # A new driver of the same attempt has nothing left to do.
    store, (attempt,) = Store(tmp_path), (path.stem for path in tmp_path.glob("attempts/*.json"))
    assert store.plan(store.metadata, attempt).finished

    sabotage(stage, 0)
    xr.testing.assert_identical(cwfa.search(table, "out", **GRID, store=tmp_path), cube)
    xr.testing.assert_identical(job.result(), cube)
    assert job.status().message == ""
    assert all(
        n == 1 for (round, cell), n in stored_tasks(tmp_path).items() if (round, cell.G) < (0, 3)
    )


def test_a_fit_to_the_subsample_is_not_shown_as_one_to_all_rows(sabotage, tmp_path):
    X, y, _ = mixture(n=7000, p=4, G=3)
    call = {"G": 3, "q": 1, "models": ["CUCC", "UUCC"], "n_starts": 2, "store": tmp_path}
    sabotage("finish", 1000)
    with pytest.warns(cwfa.DataWarning, match="1 cell failed"):
        assert cwfa.search(X, y, **call).status.values.ravel().tolist() == ["error", "converged"]
    sabotage("finish", 0)
    xr.testing.assert_identical(
        cwfa.search(X, y, **call), cwfa.search(X, y, **call | {"store": None})
    )


def test_a_folder_that_is_gone_for_a_while_is_not_made_again(
    table, cube, tmp_path, monkeypatch, caplog
):
    fit_cell, go, store = task.fit_cell, threading.Event(), tmp_path / "store"
    monkeypatch.setattr(task, "fit_cell", lambda *call: go.wait() and fit_cell(*call))
    with ThreadPoolExecutor() as pool:
        running = pool.submit(cwfa.search, table, "out", **GRID, store=store)
        try:
            until(lambda: any(store.glob("schedules/[!.]*")))
            store.rename(tmp_path / "away")
            until(lambda: "Trying again" in caplog.text)
            assert not store.exists()
            (tmp_path / "away").rename(store)
        finally:
            go.set()
        xr.testing.assert_identical(running.result(), cube)
    xr.testing.assert_identical(cwfa.Job(store).result(), cube)


def test_a_file_is_replaced_whole_where_rename_refuses_a_target(tmp_path, monkeypatch):
    def rename(source, target):  # as on Windows
        raise FileExistsError(target)

    monkeypatch.setattr(os, "rename", rename)
    folder = Folder(tmp_path)
    folder.write("state", b"old")
    with (tmp_path / "state").open("rb") as reader:
        folder.write("state", b"newer")
        assert (reader.read(), folder.read("state")) == (b"old", b"newer")
    assert os.listdir(tmp_path) == ["state"]
