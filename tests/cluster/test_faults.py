"""Slow links, dying workers, hidden stores and other faults of a real cluster."""

import subprocess
import urllib.request

import dask
import pytest
import xarray as xr
from distributed import LocalCluster, Security

import cwfa_dask as cwfa
from tests.cluster.gate import FREE_TASKS
from tests.support import PAPER, run_python, stored_tasks, until

pytestmark = pytest.mark.slow

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
# The worker sees an empty folder in place of the store, until the file `reveal` exists.
HIDING = """
mount -t tmpfs tmpfs "$0" || exit 1
(while [ ! -e reveal ] && kill -0 $$; do sleep 0.1; done; umount "$0") &
exec "$@"
"""


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def blind(store):
    """The arguments that start a worker from which the store is hidden."""
    if subprocess.run(["unshare", "-rm", "true"], check=False).returncode:
        pytest.skip("this user may not mount a file system")
    return {"prefix": ["unshare", "-rm", "sh", "-c", HIDING, store]}


def finish(job):
    with dask.config.set({"cwfa.stalled-after": 300}):
        job.wait(300)
    return job.result()


def fits_run(cluster):
    return cluster.client.run(lambda dask_worker: len(dask_worker.fits))


def travelling(cluster):
    """The workers that have begun to receive the data, or to pass it on."""
    return [path.name.partition("-")[2] for path in cluster.folder.glob("travelling-*")]


def test_slow_transfers_reach_every_worker(new_cluster, search, undisturbed, store):
    cluster = new_cluster(4, gated=True)
    (cluster.folder / "slow").touch()
    job = cwfa.submit(**search, client=cluster.address, store=store)
    until(lambda: len(cluster.holders("cwfa-data")) == 4)
    cluster.open_gate()
    xr.testing.assert_identical(finish(job), undisturbed)
    assert sum(count > 0 for count in fits_run(cluster).values()) > 1
    fit = undisturbed.cwfa.best()
    xr.testing.assert_identical(cwfa.bootstrap(fit, 40, cluster.client), cwfa.bootstrap(fit, 40))


@pytest.mark.parametrize("call", ["search", "bootstrap", "job"])
def test_a_worker_dies_while_the_data_travels(new_cluster, search, undisturbed, store, call):
    """An attached call's first receiver dies. In a job, the worker that the others fetch from."""
    cluster, fit = new_cluster(2, gated=call == "job"), undisturbed.cwfa.best()
    (cluster.folder / "stuck").touch()
    if call == "job":
        job = cwfa.submit(**search, client=cluster.address, store=store)
    elif call == "search":
        running = cluster.start_search(**search)
    else:
        running = cluster.background.submit(cwfa.bootstrap, fit, 20, cluster.address)
    cluster.kill(*until(lambda: travelling(cluster)))
    (cluster.folder / "stuck").unlink()
    if call == "job":
        cluster.open_gate()
    expected = cwfa.bootstrap(fit, 20) if call == "bootstrap" else undisturbed
    xr.testing.assert_identical(finish(job) if call == "job" else running.result(300), expected)


def test_a_job_outlives_orderly_restarts_and_kills(new_cluster, search, undisturbed, store):
    """Dask's defaults would give the driver up at the fourth of either."""
    cluster = new_cluster(0, gated=True)
    job = cwfa.submit(**search, client=cluster.address, store=store)
    for orderly in [True] * 4 + [False] * 4:
        before = len(stored_tasks(store))
        cluster.add()
        until(lambda before=before: len(stored_tasks(store)) > before)
        if orderly:
            cluster.end_lifetimes()
        else:
            cluster.kill(list(cluster.workers)[-1])
    assert cluster.ask(lambda s: s.plugins["cwfa-departures"].crashes()) == 4
    cluster.open_gate()
    cluster.add()
    xr.testing.assert_identical(finish(job), undisturbed)


def test_an_orderly_end_is_held_against_no_fit(new_cluster, search, undisturbed):
    cluster = new_cluster(2, True, env={"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"})
    running = cluster.start_search(**search)
    until(lambda: max(fits_run(cluster).values()) == FREE_TASKS)
    until(lambda: len(cluster.holders("cwfa-data")) == 2)
    address = until(
        lambda: cluster.ask(lambda s: [a for a, w in s.workers.items() if w.processing])
    )[0]
    cluster.client.run(
        lambda dask_worker: dask_worker.loop.add_callback(dask_worker.close), workers=[address]
    )
    until(lambda: address not in cluster.client.nthreads())
    assert not cluster.ask(lambda s: [t for t in s.transition_log if t.finish == "erred"])
    cluster.open_gate()
    xr.testing.assert_identical(running.result(300), undisturbed)


def test_a_fit_that_kills_its_workers_is_given_up_and_tried_on_resume(new_cluster, table, store):
    call = {"X": table, "y": "out", "G": 2, "q": 1, "models": ["CCCU", "CCUU"], **PAPER}
    cluster = new_cluster(1)
    (cluster.folder / "trap").write_text("CCCU 2 0 die")
    job = cwfa.submit(**call, client=cluster.address, store=store)
    while job.status().state not in ("done", "failed"):
        worker = list(cluster.workers.values())[-1]
        until(lambda w=worker: w.poll() is not None or job.status().state in ("done", "failed"))
        if worker.poll() is not None:
            cluster.add(wait=False)
            assert len(cluster.workers) < 40
    with pytest.warns(cwfa.DataWarning, match=r"1 cell failed \(CCCU.*workers kept dying"):
        assert job.result().status.values.ravel().tolist() == ["error", "converged"]
    (cluster.folder / "trap").unlink()
    xr.testing.assert_identical(finish(job.resume(cluster.address)), cwfa.search(**call))


def test_a_cell_that_fails_on_a_worker_keeps_its_fit(new_cluster, search, undisturbed, store):
    cluster = new_cluster(2)
    (cluster.folder / "trap").write_text("CCCC 3 1 raise")
    job = cwfa.submit(**search, client=cluster.address, store=store)
    with pytest.warns(cwfa.DataWarning, match="1 cell failed"):
        hurt = finish(job)
    assert hurt.cwfa.fit("CCCC", 3, 1).loglik <= undisturbed.loglik.sel(model="CCCC", G=3).item()
    assert "in steered" in hurt.failures
    (cluster.folder / "trap").unlink()
    xr.testing.assert_identical(finish(job.resume(cluster.address)), undisturbed)


@pytest.mark.parametrize("rescue", ["the store appears", "another worker"])
def test_the_first_worker_cannot_see_the_store(
    new_cluster, search, undisturbed, store, blind, rescue
):
    cluster = new_cluster(0)
    job = cwfa.submit(**search, client=cluster.address, store=store)
    cluster.add(**blind, env={"DASK_CWFA__STALLED_AFTER": "300"})
    until(lambda: "cannot use the store" in str(cluster.client.get_worker_logs()))
    with dask.config.set({"cwfa.stalled-after": 0}):
        status = job.status()
    assert status.state == "queued"
    (key,) = cluster.ask(lambda s: list(s.tasks))
    assert f"look for {key} in their logs" in status.message
    assert key in (cluster.folder / "worker0.log").read_text()
    if rescue == "another worker":
        cluster.add()
    else:
        (cluster.folder / "reveal").touch()
    xr.testing.assert_identical(finish(job), undisturbed)


def test_a_job_that_no_worker_can_open_fails_with_the_reason(new_cluster, search, store, blind):
    cluster = new_cluster(0)
    job = cwfa.submit(**search, client=cluster.address, store=store)
    cluster.add(**blind, env={"DASK_CWFA__STALLED_AFTER": "1"})
    with pytest.raises(cwfa.SearchError, match=r"(?s)failed.*cannot use the store.*does not see"):
        job.wait(300)


def test_a_cluster_object_brings_its_certificates(search, undisturbed, store):
    settings = {"n_workers": 1, "threads_per_worker": 1, "protocol": "tls", **LOOPBACK}
    with LocalCluster(security=Security.temporary(), **settings) as cluster:
        xr.testing.assert_identical(cwfa.search(**search, client=cluster), undisturbed)
        job = cwfa.submit(**search, client=cluster, store=store)
        xr.testing.assert_identical(finish(job), undisturbed)


def test_the_dashboard_is_served():
    with (
        LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        urllib.request.urlopen(cluster.dashboard_link) as page,
    ):
        assert b"Bokeh.embed" in page.read()


def test_a_short_soak():
    said = run_python("from benchmarks.soak import soak; soak(faults=3, seed=0)")
    assert "identical to the undisturbed" in said
