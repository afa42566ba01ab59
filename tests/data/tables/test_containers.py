import bz2
import datetime
import gzip
import io
import lzma
import os
import subprocess
import sys
import tarfile
import threading
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from cwfa_dask.data.tables import load_table, read_table, split_columns
from cwfa_dask.support.errors import InputError

CLEAN = b"kind,y,x\na,1.5,10\nb,-2.25,20\nc,1300.5,35\n"
ROWS = [["kind", "y", "x"], ["a", 1.5, 10], ["b", -2.25, 20], ["c", 1300.5, 35]]


def zipped(data, names=("data.csv", "__MACOSX/._data.csv")):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return stream.getvalue()


def tarred(data):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        member = tarfile.TarInfo("data.csv")
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return stream.getvalue()


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zstd, zipped, tarred])
def test_compressed_whatever_the_name(pack, file, clean):
    packed = pack(CLEAN)
    pd.testing.assert_frame_equal(read_table(file(packed)), clean)
    with pytest.raises(InputError, match="damaged"):
        read_table(file(packed[: len(packed) // 2]))


def test_archive_of_several_files(file):
    with pytest.raises(InputError, match=r"'a\.csv', 'b\.csv'"):
        read_table(file(zipped(CLEAN, ["a.csv", "b.csv"])))


def test_standard_input_to_standard_output():
    code = "from cwfa_dask.data.tables import *; write_csv(read_table('-'), '-', index=False)"
    run = subprocess.run(
        [sys.executable, "-c", code], input=gzip.compress(CLEAN), capture_output=True, check=True
    )
    assert run.stdout == CLEAN


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_named_pipe(tmp_path, clean):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_bytes, args=[CLEAN], daemon=True).start()
    pd.testing.assert_frame_equal(read_table(pipe), clean)


def test_not_a_file(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)
    with pytest.raises(InputError, match="path of a file"):
        read_table(io.StringIO("y,x"))


def test_workbook_with_title_offset_and_total(file, clean):
    rows = [["Study"], [], *([None, *row] for row in ROWS), [None, "Total", 1299.75, 65]]
    table = load_table(file(workbook(Notes=[["Read me"]], Data=rows)))
    pd.testing.assert_frame_equal(table.frame, clean)
    assert table.lines.tolist() == [4, 5, 6]
    assert "'Data'" in table.notices[0]


def test_choice_of_sheet(file, clean):
    path = file(workbook(First=[["u", "v"], [1, 2], [3, 4]], Second=ROWS))
    with pytest.raises(InputError, match=r"'First', 'Second'.*--sheet"):
        read_table(path)
    for sheet in ["Second", "second ", 2, "2"]:
        pd.testing.assert_frame_equal(read_table(path, sheet=sheet), clean)
    with pytest.raises(InputError, match="1 'First', 2 'Second'"):
        read_table(path, sheet="Third")


def test_workbook_cell_types(file):
    day = datetime.datetime(2024, 1, 31)
    rows = [
        ["class", "y", "typed", "when", "ok"],
        [1, 1.234, "1,5", day, True],
        [2.0, 987, "2,25", day, False],
        [None, "#DIV/0!", 3, day, True],
    ]
    table = load_table(file(workbook(Data=rows)), text=["class"])
    assert table.frame["class"].fillna("").tolist() == ["1", "2", ""]
    np.testing.assert_array_equal(table.frame["y"], [1.234, 987, np.nan])
    assert table.frame["typed"].tolist() == [1.5, 2.25, 3]
    covariates, notices = split_columns(table, "y", ["class"])
    assert covariates == ["typed"]
    assert "dates" in notices[0]
    assert "TRUE/FALSE" in notices[1]


def test_parquet(file, clean):
    table = load_table(file(clean.to_parquet()))
    pd.testing.assert_frame_equal(table.frame, clean)
    assert table.lines.tolist() == [1, 2, 3]


@pytest.mark.parametrize("index", [pd.Index([7, 3, 5], name="id"), pd.RangeIndex(5, 8)])
def test_parquet_index(index, file, clean):
    clean.index = index
    pd.testing.assert_frame_equal(read_table(file(clean.to_parquet())), clean)


def test_parquet_types(file):
    frame = pd.DataFrame(
        {
            "class": [1.0, None],
            "y": pd.array([1, None], "Int64"),
            "price": [Decimal("0.30"), Decimal("1.10")],
            "small": np.float32([0.5, 2]),
            "level": pd.Categorical([1, 2]).rename_categories(["low", "high"]),
            "when": pd.to_datetime(["2024-01-01", None]),
            "lists": [[1], [2, 3]],
        }
    )
    table = load_table(file(frame.to_parquet()), text=["class"])
    assert table.frame["class"].fillna("").tolist() == ["1", ""]
    assert table.frame["price"].tolist() == [0.3, 1.1]
    assert split_columns(table, "y", ["class"])[0] == ["price", "small"]


def test_damaged_workbook_and_parquet(file, clean):
    hollow = zipped(b"<broken", ["xl/workbook.xml"])
    for content in [workbook(Data=ROWS)[:-200], hollow, clean.to_parquet()[:-20]]:
        with pytest.raises(InputError, match="damaged"):
            read_table(file(content))
    with pytest.raises(InputError, match="empty"):
        read_table(file(workbook(Data=[])))
