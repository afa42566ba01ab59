"""Detached jobs."""

import json
import subprocess

import dask
import pytest
import xarray as xr

import cwfa_dask as cwfa
from tests.support import run_command, stored_tasks, until

pytestmark = pytest.mark.slow


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


def under_way(cluster, search, store):
    job = cwfa.submit(**search, client=cluster.address, store=store)
    until(lambda: stored_tasks(store) and job.status().best)
    return job


def check_finishes(job, undisturbed, store):
    with dask.config.set({"cwfa.stalled-after": 300}):
        assert job.wait(300).state == "done"
    xr.testing.assert_identical(job.result(), undisturbed)
    assert max(stored_tasks(store).values()) == 1


def test_jobs_outlive_their_submitter_and_share_a_cluster(
    new_cluster, search, undisturbed, store, tmp_path
):
    cluster = new_cluster(2, gated=True)
    search["X"].to_csv(tmp_path / "data.csv", index=False)
    flags = ["--response", "out", "-G", "2-4", "-q", "1", "--store", "store"]
    submitted = run_command("submit", "data.csv", *flags, "--scheduler", cluster.file, cwd=tmp_path)
    assert submitted.returncode == 0
    other = search | {"G": 2, "seed": 1}
    second = cwfa.submit(**other, client=cluster.client, store=tmp_path / "second")
    assert cwfa.Job(store).status().state in ("queued", "running")
    cluster.open_gate()
    assert run_command("wait", store).returncode == 0
    assert json.loads(run_command("status", store, "--json").stdout)["state"] == "done"
    assert "Leading models" in run_command("fetch", store, "-o", tmp_path / "cube.nc").stdout
    fetched = cwfa.load(tmp_path / "cube.nc")  # whose recipe also says how the file was read
    xr.testing.assert_equal(fetched, undisturbed)
    assert fetched.options == undisturbed.options
    check_finishes(second, cwfa.search(**other), tmp_path / "second")
    until(lambda: cluster.ask(lambda s: not s.tasks))


@pytest.mark.parametrize("loss", ["driver", "driver, gently", "all"])
def test_a_job_survives_its_workers(new_cluster, search, undisturbed, store, loss):
    cluster = new_cluster(2, gated=True)
    job = under_way(cluster, search, store)
    (driver,) = cluster.holders("cwfa-job")
    if loss == "driver, gently":
        cluster.workers[driver].terminate()
    else:
        cluster.kill(*(cluster.workers if loss == "all" else [driver]))
    assert job.status().state == "running"
    cluster.open_gate()
    if loss == "all":
        cluster.add()
    with dask.config.set({"cwfa.stalled-after": 300}):
        job.wait(300)
    xr.testing.assert_identical(job.result(), undisturbed)


def test_the_scheduler_dies_and_a_new_cluster_does_only_the_rest(
    new_cluster, search, undisturbed, store
):
    first = new_cluster(1, gated=True)
    job = under_way(first, search, store)
    status = job.status()
    assert status.state == "running"
    assert 0 < status.progress < 1
    assert status.seconds_left > 0
    first.scheduler.kill()
    with (
        dask.config.set({"cwfa.stalled-after": 4}),
        pytest.raises(cwfa.SearchError, match="stalled"),
    ):
        job.wait(300)
    assert job.result(partial=True).cwfa.best().bic <= undisturbed.bic.max()
    kept, second = len(stored_tasks(store)), new_cluster(1)
    assert run_command("resume", store, "--scheduler", second.address).returncode == 0
    check_finishes(job, undisturbed, store)
    until(lambda: second.ask(lambda s: not s.tasks))
    executed = sum(second.client.run(lambda dask_worker: len(dask_worker.fits)).values())
    assert executed == len(stored_tasks(store)) - kept


def test_cancel_and_resume(new_cluster, search, undisturbed, store):
    cluster = new_cluster(1, gated=True)
    job = under_way(cluster, search, store)
    job.cancel()
    until(lambda: not cluster.holders("cwfa-start"))
    cluster.open_gate()
    until(lambda: cluster.ask(lambda s: not s.tasks))
    assert job.status().state == "cancelled"
    assert run_command("wait", store).returncode == 1
    assert "--partial" in run_command("fetch", store).stderr
    assert "unfinished" in run_command("fetch", store, "--partial").stdout
    check_finishes(job.resume(cluster.client), undisturbed, store)


def test_a_job_can_be_queued_before_there_are_workers(new_cluster, search, undisturbed, store):
    cluster = new_cluster(0)
    job = cwfa.submit(**search, client=cluster.address, store=store)
    assert job.status().state == "queued"
    assert job.result(partial=True).status.isin(["pending", "skipped"]).all()
    with pytest.raises(TimeoutError):
        job.wait(0)
    cluster.add()
    check_finishes(job, undisturbed, store)


def test_workers_must_reach_the_store(new_cluster, table, store):
    cluster = new_cluster(1)
    with pytest.raises(cwfa.SearchError, match=r"cannot use the store.*does not see"):
        cwfa.submit(table, "out", client=cluster.client, store="memory://private")
    if subprocess.run(["unshare", "-rm", "true"], check=False).returncode:
        pytest.skip("this user may not mount a file system")
    store.mkdir()
    cluster.add(
        prefix=["unshare", "-rm", "sh", "-c", 'mount --bind -o ro "$0" "$0" && exec "$@"', store]
    )
    with pytest.raises(cwfa.SearchError, match=r"cannot use the store.*Read-only"):
        cwfa.submit(table, "out", client=cluster.client, store=store)
    assert cwfa.Job(store).status().state == "failed"


def test_a_failed_job_says_why(new_cluster, table, store):
    cluster = new_cluster(0)
    job = cwfa.submit(table, "out", client=cluster.client, store=store)
    next(store.glob("data-*")).write_bytes(b"torn")
    cluster.add()
    with pytest.raises(cwfa.SearchError, match=r"(?s)failed.*missing or damaged"):
        job.wait(300)


def test_a_grid_grows_on_a_cluster_and_in_a_job(new_cluster, table, store):
    call = {"X": table, "y": "out", "G": 1, "q": 1, "models": "UCCU", "n_starts": 3, "grow": True}
    expected, cluster = cwfa.search(**call), new_cluster(2)
    assert expected.G.values.tolist() == [1, 2, 3, 4]
    xr.testing.assert_identical(cwfa.search(**call, client=cluster.client), expected)
    check_finishes(cwfa.submit(**call, client=cluster.client, store=store), expected, store)


def test_a_job_with_a_time_limit_gives_a_cube_and_can_be_resumed(
    new_cluster, search, undisturbed, store
):
    cluster = new_cluster(2)
    job = cwfa.submit(**search, client=cluster.client, store=store, time_limit=0)
    with pytest.warns(cwfa.DataWarning, match="time limit"):
        job.wait(300)
    assert not job.result().attrs["complete"]
    assert job.result().cwfa.best().loglik < 0
    cut = cwfa.search(**search, client=cluster.client, time_limit=0)
    assert (cut.status == "pending").any()
    check_finishes(job.resume(cluster.client), undisturbed, store)
