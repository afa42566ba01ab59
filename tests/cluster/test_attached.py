"""`search(client=...)`."""

import os
import shutil
import socket
import subprocess

import dask
import pytest
import xarray as xr
from distributed import LocalCluster

import cwfa_dask as cwfa
from tests.cluster.gate import FREE_TASKS
from tests.support import PAPER, ROOT, mixture, stored_tasks, until

pytestmark = pytest.mark.slow

GRID = {"G": [1, 2, 3], "q": [1, 2, 4]}


def tasks_run(cluster):
    return cluster.client.run(lambda dask_worker: len(dask_worker.fits))


@pytest.mark.filterwarnings("error:.*large graph")
def test_two_processes_give_the_local_cube_and_keep_nothing(new_cluster, table, cube):
    cluster = new_cluster(2)
    for target in (cluster.client, cluster.file):
        xr.testing.assert_identical(cwfa.search(table, "out", **GRID, client=target), cube)
    assert min(tasks_run(cluster).values()) > 10
    names = {"cwfa-wait", "cwfa-data", "cwfa-fetch", "cwfa-start", "cwfa-refine"}
    # Whether independent starts get tasks of their own depends on how long the fits took.
    assert cluster.ask(lambda s: set(s.task_prefixes)) - {"cwfa-independent"} == names

    X, y, _ = mixture(n=300_000, p=9, G=2)  # twice the size at which Dask warns of a graph
    large = {"G": 2, "q": 1, "models": "UCCU"}
    xr.testing.assert_identical(
        cwfa.search(X, y, **large, client=cluster.address, n_threads=2), cwfa.search(X, y, **large)
    )
    fit = cube.cwfa.best()
    xr.testing.assert_identical(cwfa.bootstrap(fit, 22, cluster.client), cwfa.bootstrap(fit, 22))
    until(lambda: cluster.ask(lambda s: not s.tasks))
    until(lambda: not any(cluster.client.run(lambda dask_worker: len(dask_worker.data)).values()))


@pytest.mark.parametrize("loss", ["one", "all"])
def test_workers_are_killed_and_others_join(new_cluster, search, undisturbed, tmp_path, loss):
    cluster = new_cluster(2, gated=True)
    running = cluster.start_search(**search, store=tmp_path / "store")
    until(lambda: stored_tasks(tmp_path / "store") or running.done())
    holders = sorted(cluster.holders("cwfa-data"))
    cluster.kill(*(holders[:1] if loss == "one" else cluster.workers))
    assert not running.done()
    cluster.open_gate()
    if loss == "all":
        cluster.add()
    xr.testing.assert_identical(running.result(), undisturbed)


def test_it_waits_visibly_for_workers_and_uses_late_ones(new_cluster, search, undisturbed, capsys):
    cluster = new_cluster(0, gated=True)
    running = cluster.start_search(**search)
    until(lambda: "Waiting for workers" in capsys.readouterr().err)
    cluster.add()
    until(lambda: cluster.holders("cwfa-start"))
    cluster.add()
    until(lambda: min(tasks_run(cluster).values()) > 1)
    cluster.open_gate()
    xr.testing.assert_identical(running.result(), undisturbed)


def test_an_adaptive_cluster_scales_up_from_nothing(search, undisturbed):
    with LocalCluster(
        n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        cluster.adapt(minimum=0, maximum=2, interval="100ms", wait_count=1)  # quick to retire
        xr.testing.assert_identical(cwfa.search(**search, client=cluster), undisturbed)


def test_a_large_grid_reaches_the_scheduler_a_part_at_a_time(new_cluster):
    X, y, _ = mixture(n=700, p=12)
    grid = {"G": range(1, 13), "q": range(1, 11), "models": "CCCC", "max_iter": 1, **PAPER}
    cluster = new_cluster(1, gated=True)
    running = cluster.start_search(X, y, **grid)
    until(lambda: sum(tasks_run(cluster).values()) == FREE_TASKS)
    known = cluster.ask(lambda s: len(s.tasks))
    cluster.open_gate()
    xr.testing.assert_identical(running.result(), cwfa.search(X, y, **grid))
    assert known < 60  # of 120


def test_short_fits_are_fused_and_change_no_bit(new_cluster):
    X, y, _ = mixture(n=400, p=8)
    grid = {"G": range(1, 9), "q": range(1, 5), "max_iter": 1, **PAPER}
    cluster, expected = new_cluster(1), cwfa.search(X, y, **grid)

    def tasks():
        return cluster.ask(lambda s: s.task_prefixes["cwfa-start"].state_counts["memory"])

    with dask.config.set({"cwfa.fuse": False}):
        xr.testing.assert_identical(cwfa.search(X, y, **grid, client=cluster.client), expected)
    assert tasks() == 512
    (cluster.folder / "quick").touch()
    xr.testing.assert_identical(cwfa.search(X, y, **grid, client=cluster.client), expected)
    assert tasks() - 512 < 128
    refined = {"G": [2, 3, 4], "q": [1, 2], "n_starts": 2, "models": "UCUU"}
    xr.testing.assert_identical(
        cwfa.search(X, y, **refined, client=cluster.client), cwfa.search(X, y, **refined)
    )
    assert cluster.ask(
        lambda s: any(
            t.key[0].startswith("cwfa-refine") and t.key[1] == "fused" for t in s.transition_log
        )
    )


def test_a_dead_scheduler_is_a_clear_error(new_cluster, search):
    cluster = new_cluster(1, gated=True)
    running = cluster.start_search(**search)
    until(lambda: sum(tasks_run(cluster).values()))
    cluster.scheduler.kill()
    with pytest.raises(cwfa.SearchError, match="connection to the scheduler is lost"):
        running.result()


def test_an_unreachable_scheduler_is_named(table, tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(cwfa.SearchError, match=f"Cannot reach the scheduler at {address}"):
            cwfa.search(table, "out", client=address)
    with pytest.raises(cwfa.InputError, match="neither a scheduler file"):
        cwfa.search(table, "out", client=tmp_path / "scheduler.json")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("__version__ = '0.0.1'", "has cwfa-dask 0.0.1"),
        ("raise ImportError", "does not have cwfa-dask"),
    ],
)
def test_workers_need_this_version(new_cluster, table, tmp_path, source, message):
    (tmp_path / "cwfa_dask.py").write_text(source)
    cluster = new_cluster(0)
    cluster.add(env={"PYTHONPATH": str(tmp_path), "CWFA_TEST_UNSTEERED": "1"})
    with pytest.raises(cwfa.SearchError, match=f"The worker at .* {message}"):
        cwfa.search(table, "out", client=cluster.client)


READ_ONLY = 'for d in $FOLDERS; do mount --bind -o ro "$d" "$d" || exit 1; done; exec "$@"'


def test_workers_start_together_on_cold_and_on_read_only_caches(new_cluster, table, tmp_path):
    """Two workers compile into one empty cache, while a third has nowhere to write."""
    if subprocess.run(["unshare", "-rm", "true"], check=False).returncode:
        pytest.skip("this user may not mount a file system")
    locked, cold = tmp_path / "locked", tmp_path / "cold"
    shutil.copytree(
        ROOT / "cwfa_dask", locked / "cwfa_dask", ignore=shutil.ignore_patterns("__pycache__")
    )
    nowhere = dict.fromkeys(
        ["FOLDERS", "PYTHONPATH", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], str(locked)
    )
    cluster = new_cluster(0)
    cluster.add(2, env={"NUMBA_CACHE_DIR": str(cold)})
    cluster.add(prefix=["unshare", "-rm", "sh", "-c", READ_ONLY, "sh"], env=nowhere)
    expected = cwfa.search(table, "out", **GRID, **PAPER)
    xr.testing.assert_identical(
        cwfa.search(table, "out", **GRID, **PAPER, client=cluster.client), expected
    )
    assert min(tasks_run(cluster).values()) > 0
    assert list(cold.rglob("*.nbc"))
    assert not list(locked.rglob("*.nbc"))

    warm = new_cluster(0)
    warm.add(env={"NUMBA_CACHE_DIR": str(cold)})
    written = {path: os.stat(path).st_mtime_ns for path in cold.rglob("*.nbc")}
    xr.testing.assert_identical(
        cwfa.search(table, "out", **GRID, **PAPER, client=warm.client), expected
    )
    assert written == {path: os.stat(path).st_mtime_ns for path in written}
