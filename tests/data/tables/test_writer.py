import csv

import pandas as pd
import pytest

from cwfa_dask.data.tables import write_csv
from cwfa_dask.support.errors import InputError


def rows_of(path, sep=","):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.reader(stream, delimiter=sep))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_no_formulas(dtype, tmp_path):
    index = pd.Index(["@a", "é", "-1"], name="=id")
    frame = pd.DataFrame({"+text": ["=1+1", " -x", None], "y": [-1.5, 0.1, -2]}, index=index)
    frame = frame.astype({"+text": dtype})
    before = frame.copy()
    write_csv(frame, tmp_path / "out.csv", index=True)
    assert rows_of(tmp_path / "out.csv") == [
        ["'=id", "'+text", "y"],
        ["'@a", "'=1+1", "-1.5"],
        ["é", "' -x", "0.1"],
        ["-1", "", "-2.0"],
    ]
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("sep", [",", ";", "\t"])
def test_no_formulas_under_any_separator(sep, tmp_path):
    frame = pd.DataFrame({"y": 1, "text": ["a;=1", "a\t=1", "a\r=1", "a,=1"]})
    write_csv(frame, tmp_path / "out.csv", index=False)
    assert not any(cell[:1] == "=" for row in rows_of(tmp_path / "out.csv", sep) for cell in row)


def test_failed_write_leaves_the_old_file(file):
    class Unprintable:
        def __str__(self):
            raise RuntimeError

    path = file("old")
    with pytest.raises(RuntimeError):
        write_csv(pd.DataFrame({"text": [Unprintable()]}), path, index=False)
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


def test_unwritable_path(tmp_path, clean):
    for path in [tmp_path, tmp_path / "absent" / "out.csv"]:
        with pytest.raises(InputError, match="Cannot write"):
            write_csv(clean, path, index=False)
