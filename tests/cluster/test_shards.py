"""Tables in shards, on real workers."""

import dask.dataframe as dd
import pytest
import xarray as xr

import cwfa_dask as cwfa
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
