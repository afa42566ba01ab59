"""No credential reaches a store, a cube, a report, a log or a message. All here are made up."""

import functools
import os
import shutil
import threading
import traceback
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import dask
import dask.array as da
import dask.dataframe as dd
import fsspec
import numpy as np
import pandas as pd
import pyarrow.fs
import pytest
import s3fs
import xarray as xr

import cwfa_dask as cwfa
from benchmarks.s3 import serving
from cwfa_dask.data.shards.source import as_shards
from cwfa_dask.store import graphs
from cwfa_dask.support.credentials import without_credentials
from tests.support import run_command
from tests.test_format_2 import RELEASED

SECRET = "made-up-" + "hush"
SMALL = {"G": 1, "q": 1, "models": "CCCC", "n_starts": 1, "refine": False, "n_threads": 1}


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("ftp://ann:hush@host:21/a.csv", "ftp://host:21/a.csv"),
        ("ftp://ann:hu@sh@host/a@b.csv", "ftp://host/a@b.csv"),
        ("ftp://ann@lab.example:hu/sh@host/a.csv", "ftp://host/a.csv"),
        ("ftp://ann:1234@host/a.csv", "ftp://host/a.csv"),
        ("ftp://a:hush@host/a.csv", "ftp://host/a.csv"),
        ("ftp://:hush@host/a.csv", "ftp://host/a.csv"),
        ("sftp://ann:h u'#?sh@host/a.csv", "sftp://host/a.csv"),
        ("s3://KEY:hu/s+h@bucket/a.csv", "s3://bucket/a.csv"),
        ("https://hush@host/a.csv", "https://host/a.csv"),
        ("https://host/a.csv?X-Amz-Signature=hush&b=c%2F", "https://host/a.csv"),
        ("HTTPS://host/a.csv?hush", "HTTPS://host/a.csv"),
        ("https://host/a.csv#token=hush", "https://host/a.csv"),
        ("az://box/a.csv?sv=1&sig=hush", "az://box/a.csv"),
        ("tls://ann:hush@[::1]:8786", "tls://[::1]:8786"),
        ("zip://a.csv::ftp://ann:hush@host/a.zip", "zip://a.csv::ftp://host/a.zip"),
        ("simplecache::https://a:hush@host/a?t=hush", "simplecache::https://host/a"),
        ("zip://a::https://host/b?t=hush::file://c", "zip://a::https://host/b::file://c"),
    ],
)
@pytest.mark.parametrize("text", ["{0}", "Cannot open {0}: no.", "f('{0}', \"{0}\")\n{0}."])
def test_credentials_are_removed_from_urls(given, shown, text):
    assert without_credentials(text.format(given)) == text.format(shown)


@pytest.mark.parametrize(
    "text",
    [
        "data/a@b?.csv",
        "s3://bucket/year=202?/month=1/part-?.csv",
        "s3://bucket/run@2/a.csv",
        "http://host:8080/a@b.csv",
        "abfs://box@account.dfs.core.windows.net/a.csv",
        "zip://a.csv::s3://bucket/a@b.zip",
        "No answer from tcp://host:8786. Is it running? Ask ann@lab.example.",
        "Cannot open s3://bucket: ask ann@lab.example.",
    ],
)
def test_other_text_is_left_alone(text):
    assert without_credentials(text) == text


@pytest.fixture
def ftp(tmp_path):
    """The URL of a server's folder, with the password."""
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.handlers import FTPHandler
    from pyftpdlib.ioloop import IOLoop
    from pyftpdlib.servers import FTPServer

    (tmp_path / "served/runs").mkdir(parents=True)
    users, stop = DummyAuthorizer(), threading.Event()
    users.add_user("ann", SECRET, str(tmp_path / "served"), perm="elradfmw")
    handler = type("Handler", (FTPHandler,), {"authorizer": users, "auth_failed_timeout": 0})
    server = FTPServer(("127.0.0.1", 0), handler, ioloop=IOLoop())

    def serve():
        while not stop.is_set():
            server.ioloop.loop(0.02, blocking=False)
        server.close_all()

    (thread := threading.Thread(target=serve)).start()
    yield f"ftp://ann:{SECRET}@127.0.0.1:{server.address[1]}"
    stop.set()
    thread.join()


@pytest.fixture
def http(tmp_path):
    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    handler.func.log_message, logs = lambda *_: None, handler.func.log_message
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()
    handler.func.log_message = logs


@pytest.fixture
def s3():
    with serving("bucket") as service:
        yield service


def files_with_the_secret(folder):
    return [f for f in folder.rglob("*") if f.is_file() and SECRET.encode() in f.read_bytes()]


@pytest.mark.slow
def test_a_cube_and_a_report_behind_a_password(ftp, table, tmp_path):
    cwfa.save(cwfa.search(table, "out", **SMALL), f"{ftp}/runs/a.nc")
    done = run_command("report", f"{ftp}/runs/a.nc", "-o", f"{ftp}/runs/a.html")
    assert "Wrote ftp://127.0.0.1" in done.stderr
    assert SECRET not in done.stderr
    table.to_csv(tmp_path / "served/a.csv")
    small = ["-G", "1", "-q", "0", "--models", "CCCC", "-o", f"{ftp}/runs/b.nc"]
    done = run_command("search", f"{ftp}/a.csv", "--response", "out", *small)
    assert "Saved the cube as ftp://127.0.0.1" in done.stderr
    assert SECRET not in done.stdout + done.stderr
    assert files_with_the_secret(tmp_path) == []


def test_an_error_that_quotes_a_url_is_recorded_without_its_password(table, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise ValueError(f"No answer from ftp://ann:{SECRET}@host/a")

    with monkeypatch.context() as patch:
        patch.setattr("cwfa_dask.api.steps.execute", fail)
        with pytest.raises(ValueError, match="from ftp://host/a"):
            cwfa.search(table, "out", **SMALL, store=tmp_path)
    assert cwfa.Job(tmp_path).status().message == "No answer from ftp://host/a"
    assert files_with_the_secret(tmp_path) == []


def test_no_error_nor_its_causes_show_a_credential(ftp, http, s3, table):
    cube = cwfa.search(table, "out", **SMALL)
    places = [
        f"{ftp}/absent/a.nc",
        f"{ftp}/absent/a.nc".replace("ann", "bob"),
        f"{ftp}/absent/a.nc".replace(SECRET, f"{SECRET}/{SECRET}"),
        f"simplecache::{ftp}/absent/a.nc",
        f"http://{http}/absent/a.nc?sig={SECRET}",
        f"http://ann:{SECRET}@{http}/absent/a.nc",
        f"s3://key:{SECRET}@bucket/a.nc",
        f"s3://key:{SECRET}/{SECRET}@bucket/a.nc",
        f"unheard://ann:{SECRET}@{http}/a.nc",
    ]
    calls = [
        cwfa.Job,
        cwfa.load,
        cwfa.read_table,
        functools.partial(cwfa.save, cube),
        lambda place: cwfa.search(table, "out", **SMALL, store=place),
        lambda place: cwfa.search(table, "out", **SMALL, client=place),
    ]
    for place in places:
        for call in calls:
            with pytest.raises((cwfa.InputError, cwfa.SearchError)) as caught:
                call(place)
            assert SECRET not in "".join(traceback.format_exception(caught.value))


def test_another_librarys_error_loses_its_credentials(http, table):
    def read(url):
        with fsspec.open(url) as file:
            return pd.read_csv(file)

    frame = dd.from_map(read, [f"http://{http}/absent.csv?sig={SECRET}"], meta=table[:0])
    with pytest.raises(FileNotFoundError, match=r"absent\.csv") as caught:
        cwfa.search(frame, "out", **SMALL)
    assert SECRET not in "".join(traceback.format_exception(caught.value))


def test_a_usage_error_shows_no_credential():
    done = run_command("status", "a", f"ftp://ann:{SECRET}@127.0.0.1/a")
    assert done.returncode == 2
    assert "(ftp://127.0.0.1/a)" in done.stderr


def is_storable(frame, y="out"):
    graph = graphs.pickled(as_shards({"X": frame, "y": y}))
    assert graphs.unpickled(graph.content).roles.keys() == {"y"}
    assert not graph.storable or SECRET.encode() not in graph.content
    return graph.storable


def test_graphs_without_credentials_may_be_stored(s3, table, tmp_path):
    mixed = table.assign(kind=pd.Categorical(["a"] * len(table)), day=pd.Timestamp(0, tz="UTC"))
    held = dd.from_pandas(mixed, npartitions=2)
    for place in (tmp_path, "s3://bucket/rows"):
        held.to_parquet(place)
    table.to_csv(tmp_path / "rows.csv")
    local, factor = dd.read_parquet(tmp_path), 2.0
    frames = [
        held,
        local,
        local[local.out > 0].drop(columns="kind").dropna().repartition(npartitions=1),
        local.map_partitions(lambda part: part.assign(out=factor * np.abs(part["out"]))),
        dd.read_csv(tmp_path / "rows.csv"),
        dd.read_parquet(tmp_path / "part.0.parquet", filesystem="arrow"),
    ]
    assert [is_storable(frame) for frame in frames] == [True] * len(frames)
    assert is_storable(da.ones((10, 3), chunks=5), np.ones(10))
    where = {"endpoint_url": os.environ["AWS_ENDPOINT_URL"]}
    assert is_storable(dd.read_parquet("s3://bucket/rows", storage_options=where))


def test_no_graph_with_a_credential_may_be_stored(s3, ftp, http, table, tmp_path):
    endpoint, meta = os.environ["AWS_ENDPOINT_URL"], table[:0]
    options = {"key": "dummy", "secret": SECRET, "endpoint_url": endpoint}
    dd.from_pandas(table, npartitions=2).to_parquet("s3://bucket/rows")
    for place in ("s3://bucket/a.csv", tmp_path / "a.csv", tmp_path / "served/a.csv"):
        table.to_csv(place, index=False)
    arrow = pyarrow.fs.S3FileSystem(
        access_key="dummy", secret_key=SECRET, endpoint_override=endpoint, region="us-east-1"
    )
    password = SECRET

    class Reader:
        def __call__(self, _):
            return self.password

    (reader := Reader()).password = SECRET
    frames = [
        dd.read_parquet("s3://bucket/rows", storage_options=options),
        dd.read_parquet("bucket/rows", filesystem=s3fs.S3FileSystem(**options)),
        dd.read_parquet("bucket/rows", filesystem=arrow),
        dd.read_csv("s3://bucket/a.csv", storage_options=options),
        dd.read_csv(f"{ftp}/a.csv"),
        dd.read_csv(f"http://{http}/a.csv?sig={SECRET}", blocksize=None),
        dd.read_csv(
            f"http://{http}/a.csv", blocksize=None, storage_options={"headers": {"X": SECRET}}
        ),
        dd.from_map(pd.read_csv, ["s3://bucket/a.csv"], storage_options=options, meta=meta),
        dd.from_map(pd.read_csv, [f"{ftp}/a.csv"], meta=meta),
        dd.from_delayed(
            [dask.delayed(pd.read_csv)("s3://bucket/a.csv", storage_options=options)], meta
        ),
        dd.from_delayed(
            [dask.delayed(pd.read_csv)(dask.delayed(fsspec.open)("s3://bucket/a.csv", **options))],
            meta,
        ),
        dd.from_map(lambda _: "made-up-hush", [0], meta=meta),
        dd.from_map(lambda _: password, [0], meta=meta),
        dd.from_map(lambda _: [SECRET for _ in [0]], [0], meta=meta),
        dd.from_map(lambda _, word: word, [0], word=SECRET, meta=meta),
        dd.from_map(lambda word: word, [SECRET], meta=meta),
        dd.from_map(reader, [0], meta=meta),
    ]
    assert [is_storable(frame) for frame in frames] == [False] * len(frames)


def test_the_owner_of_an_older_store_is_told_which_file_to_delete(tmp_path, recwarn):
    store = shutil.copytree(RELEASED / "shards", tmp_path / "store")
    (old,) = store.glob("source-*.pickle")
    with pytest.warns(cwfa.DataWarning, match=f"Delete {old.name} from the store"):
        before = cwfa.Job(store).result()
    old.unlink()
    recwarn.clear()
    xr.testing.assert_identical(cwfa.Job(store).result(), before)
    assert not recwarn
