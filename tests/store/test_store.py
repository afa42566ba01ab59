import json
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import fsspec
import pytest
import xarray as xr

import cwfa_dask as cwfa
from cwfa_dask.store import records
from tests.support import ROOT, command, mixture, run_command, stored_tasks, table_of, until

GRID = {"G": [1, 2, 3], "q": [1, 2, 4]}


@pytest.fixture(scope="module")
def finished(table, tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "store"
    cwfa.search(table, "out", **GRID, store=path)
    return path


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "store")


def test_a_finished_store_gives_the_cube_without_new_work(store, table, cube):
    before = stored_tasks(store)
    assert len(list(store.glob("records/*"))) < len(before) / 5
    xr.testing.assert_identical(cwfa.search(table, "out", **GRID, store=store, n_threads=1), cube)
    xr.testing.assert_identical(cwfa.Job(store).result(), cube)
    assert stored_tasks(store) == before
    status, best = cwfa.Job(store).status(), cube.cwfa.best()
    assert (status.state, status.progress) == ("done", 1)
    assert status.best == {
        "model": best.model,
        "G": best.G,
        "q": best.q,
        "bic": pytest.approx(best.bic),
    }


@pytest.mark.parametrize("damage", ["truncated", "flipped", "emptied"])
def test_damaged_records_are_recomputed(store, table, cube, damage):
    whole, victim = (
        stored_tasks(store),
        max(store.glob("records/*"), key=lambda path: path.stat().st_size),
    )
    content = victim.read_bytes()
    half = content.index(b'"params"', len(content) // 2)
    victim.write_bytes(
        {
            "truncated": content[:half],
            "flipped": content[: half + 20] + b"?" + content[half + 21 :],
            "emptied": b"",
        }[damage]
    )
    assert len(stored_tasks(store)) < len(whole)
    xr.testing.assert_identical(cwfa.Job(store).result(), cube)  # which needs no records
    (final,) = store.glob("results-*")
    final.write_bytes(final.read_bytes()[:-100])
    with pytest.raises(cwfa.SearchError, match="damaged"):
        cwfa.Job(store).result()
    xr.testing.assert_identical(cwfa.search(table, "out", **GRID, store=store), cube)
    assert stored_tasks(store) == whole


def test_a_partial_cube_can_be_queried(store, cube):
    lines = [
        line for path in store.glob("records/*") for line in path.read_bytes().splitlines(True)
    ]
    kept = [
        line
        for line in lines
        for record in records.decode(line)
        if record.round == 0 and record.result.cell.G < 3
    ]
    next(store.glob("results-*")).unlink()
    paths = list(store.glob("records/*"))
    for path in paths:
        path.write_bytes(b"".join(kept))
    partial = cwfa.Job(store).result(partial=True)
    assert (partial.status.sel(G=3, q=1) == "pending").all()
    assert not (partial.loglik > cube.loglik).any()
    assert partial.cwfa.best().G == 2
    assert "unfinished" in partial.cwfa.best().warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: {"X": t.assign(v1=t.v1 + 1e-9)}, "different X"),
        (lambda t: {"X": t.assign(out=-t.out)}, "different y"),
        (lambda t: {"X": t.rename(columns={"v1": "w"})}, "different column names"),
        (lambda t: {"sample_weight": t.out * 0 + 2}, "different sample_weight"),
        (lambda t: {"seed": 1, "tol": 0.5}, "tol is 0.5, not 0.01; seed is 1, not 0"),
    ],
)
def test_another_search_is_refused_naming_what_differs(store, table, change, message):
    with pytest.raises(cwfa.InputError, match=message):
        cwfa.search(**{"X": table, "y": "out", **GRID, "store": store} | change(table))
    assert cwfa.Job(store).status().state == "done"


def test_newer_damaged_and_absent_stores(store, table, cube, tmp_path):
    manifest = store / "cwfa-store.json"
    manifest.write_text(json.dumps({"format_version": 99}))
    with pytest.raises(cwfa.InputError, match="Upgrade"):
        cwfa.Job(store)
    manifest.write_text("{")
    with pytest.raises(cwfa.InputError, match="Delete that one file"):
        cwfa.Job(store)
    before = stored_tasks(store)
    manifest.unlink()
    xr.testing.assert_identical(cwfa.search(table, "out", **GRID, store=store), cube)
    assert stored_tasks(store) == before
    with pytest.raises(cwfa.InputError, match="no search stored"):
        cwfa.Job(tmp_path / "nothing")


def test_two_writers_agree(table, cube, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        cubes = list(
            pool.map(lambda _: cwfa.search(table, "out", **GRID, store=tmp_path), range(2))
        )
    for found in [*cubes, cwfa.Job(tmp_path).result()]:
        xr.testing.assert_identical(found, cube)


def test_an_fsspec_url(table, cube):
    cwfa.search(table, "out", **GRID, store="memory://runs/a")
    xr.testing.assert_identical(cwfa.Job("memory://runs/a").result(), cube)
    fsspec.filesystem("memory").rm("runs", recursive=True)


def test_a_store_that_cannot_be_created(table, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(cwfa.SearchError, match="Cannot write to the store"):
        cwfa.search(table, "out", store=tmp_path / "file/store")


@pytest.fixture(scope="module")
def long_search(tmp_path_factory):
    """Arguments of a search that lasts some seconds, and its cube."""
    path = tmp_path_factory.mktemp("long") / "data.csv"
    table_of(*mixture(n=1500, p=10, G=3, gap=0.6)[:2]).to_csv(path, index=False)
    cube = cwfa.search(cwfa.read_table(path), "out", G=range(2, 5), q=[1, 2])
    return ["search", path, "--response", "out", "-G", "2-4", "-q", "1-2", "--n-threads", "1"], cube


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_an_interrupt_keeps_finished_work_and_says_how_to_resume(long_search, tmp_path, sign):
    arguments, cube = long_search
    arguments = [*arguments, "--store", tmp_path / "store", "-o", tmp_path / "cube.nc"]
    with subprocess.Popen(
        command(*arguments),
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        until(lambda: stored_tasks(tmp_path / "store"))
        process.send_signal(sign)
        errors = process.communicate()[1]
    assert process.returncode == 130
    assert "again to resume" in errors
    assert "Traceback" not in errors
    assert run_command(*arguments).returncode == 0
    xr.testing.assert_identical(cwfa.load(tmp_path / "cube.nc"), cube)
    assert max(stored_tasks(tmp_path / "store").values()) == 1


ON_A_SMALL_DISK = """
mount -t tmpfs -o size=1m tmpfs "$1" || exit 77
disk=$1; copy=$2; shift 2
"$@" --store "$disk/store"; code=$?
cp -r "$disk/store" "$copy"; exit $code
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux mount namespaces")
@pytest.mark.slow
def test_a_full_disk_is_a_clear_error_and_earlier_work_is_intact(long_search, tmp_path):
    arguments, cube = long_search
    disk, store = tmp_path / "disk", tmp_path / "store"
    disk.mkdir()
    script = [
        "unshare",
        "-rm",
        "sh",
        "-c",
        ON_A_SMALL_DISK,
        "sh",
        disk,
        store,
        *command(*arguments),
    ]
    done = subprocess.run(script, capture_output=True, text=True, check=False, cwd=ROOT)
    if done.returncode == 77 or "unshare:" in done.stderr:
        pytest.skip("this user may not mount a file system")
    assert done.returncode == 1
    assert "No space left on device" in done.stderr
    assert "Traceback" not in done.stderr
    status = cwfa.Job(store).status()
    assert (status.state, "No space left" in status.message) == ("failed", True)
    assert run_command(*arguments, "--store", store).returncode == 0
    xr.testing.assert_identical(cwfa.Job(store).result(), cube)
    assert max(stored_tasks(store).values()) == 1
