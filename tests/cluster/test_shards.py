"""Tables in shards, on real workers."""

import json
import sys

import dask.dataframe as dd
import pytest
import xarray as xr

import cwfa_dask as cwfa
from benchmarks.s3 import serving
from tests.support import mixture, table_of, until


@pytest.fixture(scope="module")
def in_shards(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shards")
    rows = table_of(*mixture(n=40_000, p=4, G=2, q=1, gap=1.0)[:2])
    dd.from_pandas(rows, npartitions=10).to_parquet(folder)
    return {
        "X": dd.read_parquet(folder),
        "y": "out",
        "G": [2, 3],
        "q": 1,
        "models": "UCCC",
        "n_starts": 2,
        "max_iter": 40,
    }


@pytest.fixture(scope="module")
def on_threads(in_shards):
    return cwfa.search(**in_shards)


def test_a_worker_that_dies_with_its_shards_changes_nothing(
    new_cluster, in_shards, on_threads, tmp_path
):
    cluster = new_cluster(2)
    search = cluster.start_search(**in_shards, store=tmp_path / "store")
    until(lambda: list(tmp_path.glob("store/visits/*.npz")) or search.done())
    assert not search.done()
    cluster.kill(min(cluster.holders("cwfa-shard")))
    xr.testing.assert_identical(search.result(), on_threads)
    until(lambda: not cluster.holders("cwfa-shard"))


def test_a_job_is_cancelled_while_finishing_and_resumed(
    new_cluster, in_shards, on_threads, tmp_path
):
    cluster = new_cluster(1)
    job = cwfa.submit(**in_shards, client=cluster.client, store=tmp_path / "store")
    until(lambda: list(tmp_path.glob("store/visits/*.npz")) or job.status().state == "failed")
    job.cancel()
    until(lambda: job.status().state != "running")
    cwfa.Job(tmp_path / "store").resume(cluster.client).wait(300)
    xr.testing.assert_identical(job.result(), on_threads)
    assert job.result().attrs["complete"]


def interrupt(store):
    """Leave a finished store as if its search had stopped before the first result."""
    for file in [*store.glob("results-*"), *store.glob("records/*")]:
        file.unlink()


def test_a_job_reads_with_credentials_and_stores_none(new_cluster, in_shards, tmp_path):
    secret, store = "made-up-hush", tmp_path / "store"
    small = in_shards | {"G": 1, "models": "CCCC", "n_starts": 1, "refine": False}
    with serving("bucket"):
        cluster = new_cluster(1)
        in_shards["X"].to_parquet("s3://bucket/rows")
        options = {"key": "dummy", "secret": secret}
        small["X"] = dd.read_parquet("s3://bucket/rows", storage_options=options)
        expected = cwfa.search(**small, store=tmp_path / "attached")
        job = cwfa.submit(**small, client=cluster.address, store=store)
        job.wait(300)
        assert cwfa.Job(store).resume(cluster.client).wait(300).state == "done"
        interrupt(store)
        with pytest.raises(cwfa.SearchError, match="submit the same search again"):
            cwfa.Job(store).resume(cluster.client)
        job.resume(cluster.client).wait(300)  # this one has the graph in memory
        xr.testing.assert_identical(job.result(), expected)
    assert not list(tmp_path.rglob("*.pickle"))
    written = [file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()]  # logs too
    assert not any(secret.encode() in content for content in written)


def test_a_failed_read_leaves_no_credential_in_a_log(new_cluster, in_shards, tmp_path):
    def read(url, password):
        raise OSError(f"No answer from {url}")

    secret, cluster = "made-up-hush", new_cluster(1)
    urls = [f"ftp://ann:{secret}@127.0.0.1/a?sig={secret}"]
    frame = dd.from_map(read, urls, password=secret, meta=in_shards["X"]._meta)
    with pytest.raises(OSError, match=r"from ftp://127\.0\.0\.1/a"):
        cwfa.search(**in_shards | {"X": frame}, client=cluster.client)
    logs = str(cluster.client.get_worker_logs()) + str(cluster.client.get_scheduler_logs())
    assert "No answer from" in logs
    assert secret not in logs
    assert not any(secret.encode() in f.read_bytes() for f in tmp_path.rglob("*") if f.is_file())


def test_a_graph_is_loaded_only_by_the_python_that_wrote_it(new_cluster, in_shards, tmp_path):
    cluster, store = new_cluster(1), tmp_path / "store"
    small = in_shards | {"G": 1, "models": "CCCC", "n_starts": 1, "refine": False}
    small["X"] = small["X"].map_partitions(lambda part: part * 2)
    cwfa.submit(**small, client=cluster.client, store=store).wait(300)
    interrupt(store)
    (graph,) = store.glob("graph-*.pickle")
    header, _, content = (whole := graph.read_bytes()).partition(b"\n")
    assert json.loads(header) == {"python": "{}.{}".format(*sys.version_info)}
    graph.write_bytes(b'{"python": "3.9"}\n' + content)
    with pytest.raises(cwfa.SearchError, match=r"written by Python 3\.9.*Submit the same"):
        cwfa.Job(store).resume(cluster.client)
    graph.unlink()
    (old := store / graph.name.replace("graph", "source")).write_bytes(content)  # as in format 2
    with pytest.warns(cwfa.DataWarning), pytest.raises(cwfa.SearchError, match="unknown version"):
        cwfa.Job(store).resume(cluster.client)
    old.unlink()
    graph.write_bytes(whole)
    assert cwfa.Job(store).resume(cluster.client).wait(300).state == "done"
