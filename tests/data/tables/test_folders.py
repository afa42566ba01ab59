"""However a table's rows are cut into files, they are read as one file is."""

import re
import threading
from functools import partial

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from cwfa_dask import InputError
from cwfa_dask.cli.folders import run_calls, shards_of
from cwfa_dask.data.shards.files import parts_of
from cwfa_dask.data.tables import load_table
from cwfa_dask.data.tables.folder import survey_folder


def read_folder(location, **options):
    """All rows as the shards give them, and the table of notices."""
    files = parts_of(str(location))
    folder = survey_folder(files, partial(run_calls, None, 1), **options)
    shards = shards_of(files, folder, list(folder.table.frame), {}, ())
    return pd.concat([task() for task in shards.graph.values()], ignore_index=True), folder.table


def random_columns(rng, n, mark):
    """Each column's cells and true values. What shows a column's kind is in few of its rows."""

    def rarely(usual, rare):
        cells = list(usual)
        for row in rng.choice(n, 3, replace=False):
            cells[row] = rare
        return cells

    whole, counts = rng.integers(0, 90, n).tolist(), rng.integers(900, 9999, n).tolist()
    group, codes = "." if mark == "," else ",", rng.choice(["01", "2", "3"], n).tolist()
    halves, answers = rarely(whole, 7.25), rarely(rng.choice(["2", "4"], n).tolist(), "1,2,4")
    levels, names = rarely(codes, "6a"), rarely(rng.choice(["EU", "AS"], n).tolist(), None)
    sparse, gaps, debts = rarely([None] * n, 5), rarely(whole, None), rarely(whole, -3)
    return {
        "halves": ([str(v).replace(".", mark) for v in halves], halves),
        "grouped": ([f"{v:,}".replace(",", group) for v in counts], counts),
        "level": (levels, levels),
        "region": ([v or "NA" for v in names], names),
        "answers": (answers, answers),
        "sparse": (["unknown" if v is None else str(v) for v in sparse], sparse),
        "coded": (["-999" if v is None else str(v) for v in gaps], gaps),
        "debt": (["(3)" if v == -3 else str(v) for v in debts], debts),
    }


def values(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


@pytest.mark.parametrize("seed", range(24))
def test_any_cut_gives_the_table_and_notices_of_one_file(seed, tmp_path):
    rng, n = np.random.default_rng(seed), 60
    sep, mark = [(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ","), (";", ".")][seed % 6]
    columns = random_columns(rng, n, mark)
    cells = pd.DataFrame({name: own[0] for name, own in columns.items()})
    cells = cells[rng.permutation(cells.columns)]
    (tmp_path / "parts").mkdir()
    cuts = [0, *np.sort(rng.integers(0, n + 1, rng.integers(1, 9))), n]
    parts = {f"parts/{i}": cells[cuts[i] : cuts[i + 1]] for i in range(len(cuts) - 1)}
    for name, part in (parts | {"whole": cells}).items():
        if seed >= 18:
            part.to_parquet(tmp_path / name, index=False)
        else:
            part.to_csv(tmp_path / name, sep=sep, index=False)
    options = {"na_values": [-999], "lenient": ["level"]}
    whole = load_table(tmp_path / "whole", **options)
    frame, table = read_folder(tmp_path / "parts", **options)
    assert values(frame) == values(whole.frame) == {k: own[1] for k, own in columns.items()}
    assert table.recipe == whole.recipe

    def line_of_the_whole(place):
        return f"line {int(place[1]) + cuts[int(place[2])]}"

    notices = [re.sub(r"line (\d+) of (\d+)", line_of_the_whole, text) for text in table.notices]
    assert len(whole.notices) == 4
    assert [text for text in notices if "no row of data" not in text] == whole.notices


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def test_each_separator_has_its_decimal_mark_and_columns_go_by_name(tmp_path):
    files = {"a": "y,x\n1.5,1.250\n", "b": "x;y\n1.250;2,5\n", "c": "y;x;z\n3;2.500;1\n", "d": ""}
    frame, table = read_folder(write(tmp_path, files))
    assert values(frame) == {"y": [1.5, 2.5, 3], "x": [1.25, 1250, 2500]}
    assert "c: Left out 'z', which the first file lacks." in table.notices
    assert "d: Skipped, as there is no row of data." in table.notices


def test_late_rows_overrule_the_decimal_mark_of_the_first(file):
    rows = ["1.5\t0,25\t2.000"] + ["1\t1\t2.000"] * 9
    with pytest.raises(InputError, match="decimal mark or a thousands"):
        load_table(file("\n".join(["a\tb\tc", *["1.5\t1\t2.000"] * 600, *rows])))


def test_a_typing_error_is_named_with_its_file(tmp_path):
    with pytest.raises(InputError, match="'x' holds numbers, but also '1O' on line 2 of b"):
        read_folder(write(tmp_path, {"a": "y,x\n1,2\n3,4\n", "b": "y,x\n5,1O\n"}))


def test_summary_rows_of_later_files_are_left_out_and_announced(tmp_path):
    rows = "id,y,x\n" + "".join(f"s{i},{i},{i * i}\n" for i in range(1, 8))
    files = {"a": rows, "b": rows + "Total,1,1\n", "c": rows + ",28,140\n"}
    frame, table = read_folder(write(tmp_path, files))
    assert frame.y.tolist() == [*range(1, 8)] * 3
    assert [notice[:18] for notice in table.notices] == ["b: Left out line 9", "c: Left out line 9"]


@pytest.mark.parametrize(("last", "classes"), [("2b", ["1", "2b"]), ("2", [1, 2])])
def test_classes_are_numbers_only_if_they_are_in_every_file(last, classes, tmp_path):
    files = parts_of(str(write(tmp_path, {"a": "y,k\n1,1\n2,x\n", "b": f"y,k\n3,{last}\n"})))
    folder = survey_folder(files, partial(run_calls, None, 1), text=["k"])
    shards = shards_of(files, folder, ["y"], {"labels": "k"}, ("x",))
    assert [k for task in shards.graph.values() for k in task().k.dropna()] == classes


def test_labels_are_decided_from_all_files(tmp_path):
    labels = {"age": {99: "refused"}, "arm": {1: "placebo", 2: "drug"}}
    for name, age, arm in (("a", 99.0, 2.0), ("b", 30.0, 1.0)):
        rows = pd.DataFrame({"age": [age], "arm": [arm]})
        pyreadstat.write_sav(rows, tmp_path / name, variable_value_labels=labels)
    frame, _ = read_folder(tmp_path)
    assert values(frame) == {"age": [99, 30], "arm": ["drug", "placebo"]}
    assert frame.arm.cat.categories.tolist() == ["placebo", "drug"]


@pytest.mark.parametrize("pattern", ["", "/*/*/*.parquet", "/year=*"])
def test_partitions_give_columns(pattern, tmp_path):
    rows = pd.DataFrame({"y": [1.5, 2.5, 3.5], "year": 2021, "town": ["a/b", "c d", None]})
    rows.to_parquet(tmp_path, partition_cols=["year", "town"], index=False)
    frame, _ = read_folder(f"{tmp_path}{pattern}")
    assert values(frame.sort_values("y")) == values(rows)


@pytest.mark.parametrize("location", ["http_logs", "http_logs/*.csv", "link", "link/*"])
def test_links_are_followed(location, tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path, {"http_logs/1.csv": "y,x\n1,2\n", "2.csv": "y,x\n3,4\n"}))
    (tmp_path / "http_logs/2.csv").symlink_to(tmp_path / "2.csv")
    (tmp_path / "link").symlink_to(tmp_path / "http_logs")
    assert read_folder(location)[0].y.tolist() == [1, 3]


def test_a_linked_subfolder_is_read(tmp_path):
    write(tmp_path, {"in/k=1/a": "y,x\n1,2\n", "other/a": "y,x\n3,4\n"})
    (tmp_path / "in/k=2").symlink_to(tmp_path / "other")
    (tmp_path / "in/up").symlink_to(tmp_path / "in")
    assert values(read_folder(tmp_path / "in")[0]) == {"y": [1, 3], "x": [2, 4], "k": [1, 2]}


@pytest.mark.parametrize("below", ["", "/k=1", "/*/*"])
@pytest.mark.parametrize(
    ("log", "kind"), [("_delta_log/0.json", "Delta Lake"), ("metadata/v1.metadata.json", "Iceberg")]
)
def test_tables_with_a_log_are_refused(log, kind, below, tmp_path):
    write(tmp_path, {log: "{}", "k=1/a": "y,x\n1,2\n"})
    with pytest.raises(InputError, match=kind):
        parts_of(f"{tmp_path}{below}")


def test_a_url_keeps_its_host(tmp_path):
    servers = pytest.importorskip("pyftpdlib.servers")
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.handlers import FTPHandler

    write(tmp_path, {"rows/a/1.csv": "y,x\n1,2\n", "rows/a/2.csv": "y,x\n3,4\n"})
    handler = type("Handler", (FTPHandler,), {"authorizer": DummyAuthorizer()})
    handler.authorizer.add_anonymous(str(tmp_path))
    server, done = servers.FTPServer(("127.0.0.1", 0), handler), threading.Event()

    def serve():
        while not done.is_set():
            server.serve_forever(0.05, blocking=False, handle_exit=False)
        server.close_all()

    (thread := threading.Thread(target=serve)).start()
    try:
        for path in ("rows", "rows/", "rows/*/*.csv"):
            assert read_folder(f"ftp://127.0.0.1:{server.address[1]}/{path}")[0].y.tolist() == [
                1,
                3,
            ]
    finally:
        done.set()
        thread.join()
