"""The files of statistics packages."""

import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

from cwfa_dask import DataWarning, InputError, read_table

pytestmark = pytest.mark.filterwarnings("error::cwfa_dask.DataWarning")

SURVEY = pd.DataFrame(
    {"y": [1.5, np.nan, -9, 4], "arm": [2.0, 1, 9, 2], "code": ["007", "NA", "", "12"]}
)
ARMS = {"arm": {1: "placebo", 2: "drug", 9: "refused"}}


def cells(column):
    return column.astype(object).where(column.notna(), None).tolist()


@pytest.mark.parametrize("compress", [False, True])
def test_spss_gives_labels_and_declared_missing_values(compress, tmp_path):
    path = tmp_path / "data"
    gaps = {"y": [{"lo": -99, "hi": -1}], "arm": [9]}
    pyreadstat.write_sav(
        SURVEY, path, compress=compress, variable_value_labels=ARMS, missing_ranges=gaps
    )
    frame = read_table(path)
    assert cells(frame["y"]) == [1.5, None, None, 4]
    assert cells(frame["arm"]) == ["drug", "placebo", None, "drug"]
    assert frame["arm"].cat.categories.tolist() == ["placebo", "drug"]
    assert cells(frame["code"]) == ["007", "NA", None, "12"]


@pytest.mark.parametrize("version", [10, 14])
def test_stata(version, tmp_path):
    path, frame = tmp_path / "data", SURVEY.assign(y=[1.5, "a", -9.0, 4.0])
    pyreadstat.write_dta(
        frame, path, version=version, variable_value_labels=ARMS, missing_user_values={"y": ["a"]}
    )
    frame = read_table(path, na_values=[-9, 9])
    assert cells(frame["y"]) == [1.5, None, None, 4]
    assert cells(frame["arm"]) == ["drug", "placebo", None, "drug"]


@pytest.mark.parametrize("write", [pyreadstat.write_xport, pyreadstat.write_por])
def test_transport_files(write, tmp_path):
    write(SURVEY, tmp_path / "data")
    assert cells(read_table(tmp_path / "data").iloc[:, 0]) == [1.5, None, -9, 4]


def test_ratings_and_partly_labelled_numbers_stay_numbers(tmp_path):
    path, frame = tmp_path / "data", pd.DataFrame({"q": range(1, 6), "age": [20, 30, 40, 50, 99]})
    labels = {"q": dict(enumerate("abcde", 1)), "age": {99: "refused"}}
    pyreadstat.write_sav(frame, path, variable_value_labels=labels, variable_measure={"q": "scale"})
    with pytest.warns(DataWarning, match=r"'age' \(99 is 'refused'\).*--na-values"):
        pd.testing.assert_frame_equal(read_table(path), frame)
    assert cells(read_table(path, text=["q"], na_values=[99])["q"]) == list("abcde")


def test_r(tmp_path):
    frame = pd.DataFrame(
        {
            "y": [1.5, np.nan, 3],
            "ok": pd.array([True, None, False]),
            "size": pd.Categorical(["small", "big", "big"], ["small", "big"]),
        },
        pd.Index(["a", "b", "c"], dtype=object),
    )
    rdata.write_rds(tmp_path / "one", frame)
    rdata.write_rda(tmp_path / "two", {"first": frame[["y"]], "second": frame})
    for read in (read_table(tmp_path / "one"), read_table(tmp_path / "two", sheet="second")):
        assert list(read.index) == ["a", "b", "c"]
        assert cells(read["y"]) == [1.5, None, 3]
        assert cells(read["ok"]) == ["TRUE", None, "FALSE"]
        assert cells(read["size"]) == ["small", "big", "big"]
    with pytest.raises(InputError, match=r"'first', 'second'.*--sheet"):
        read_table(tmp_path / "two")
    rdata.write_rds(tmp_path / "list", {"a": 1.0})
    with pytest.raises(InputError, match="no data frame"):
        read_table(tmp_path / "list")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_columns_with_attributes_as_r_writes_them(tmp_path):
    script = """
        d <- data.frame(day = as.Date(c("2020-01-02", NA, "2020-01-04")))
        d$size <- factor(c("big", NA, "small"))
        d$z <- scale(c(1, 2, 3))
        d$arm <- structure(c(2, 9, 1), labels = c(placebo = 1, drug = 2), na_values = 9,
                           class = c("haven_labelled_spss", "haven_labelled", "double"))
        class(d) <- c("tbl_df", "tbl", "data.frame")
        saveRDS(d, "data")
    """
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True)
    frame = read_table(tmp_path / "data")
    assert cells(frame["day"]) == [pd.Timestamp("2020-01-02"), None, pd.Timestamp("2020-01-04")]
    assert cells(frame["size"]) == ["big", None, "small"]
    assert cells(frame["z"]) == [-1, 0, 1]
    assert cells(frame["arm"]) == ["drug", None, "placebo"]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_a_workspace_with_functions_and_odd_columns(tmp_path):
    script = """
        d <- data.frame(v = c(1.5, 2), v = c(3L, NA), check.names = FALSE)
        d$big <- structure(readBin(as.raw(c(7, 0, 0, 0, 1, 0, 0, 0, rep(0, 7), 128)), 0, 2,
                                   endian = "little"), class = "integer64")
        d$m <- cbind(a = 1:2, b = 3:4)
        d$inner <- data.frame(s = c("x", NA))
        d$items <- list(1:3, "a")
        d$far <- as.Date(c(18263, 4e6), origin = "1970-01-01")
        twice <- compiler::cmpfun(function(x) 2 * x)
        line <- lm(mpg ~ wt, mtcars)
        save(twice, line, d, file = "data")
        saveRDS(matrix(1:4, 2, dimnames = list(c("r", "s"), NULL)), "matrix")
    """
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True)
    with pytest.warns(DataWarning, match="Names are repeated|Left out 'items'"):
        frame = read_table(tmp_path / "data")
    assert frame.pop("far").to_numpy().astype("M8[D]").astype(int).tolist() == [18263, 4e6]
    assert {name: cells(column) for name, column in frame.items()} == {
        "v": [1.5, 2],
        "v.1": [3, None],
        "big": [2**32 + 7, None],
        "m.a": [1, 2],
        "m.b": [3, 4],
        "inner.s": ["x", None],
    }
    matrix = read_table(tmp_path / "matrix")
    assert matrix.to_dict() == {"V1": {"r": 1, "s": 2}, "V2": {"r": 3, "s": 4}}


@pytest.mark.parametrize(
    ("write", "form"),
    [
        (pyreadstat.write_sav, "DATETIME20"),
        (pyreadstat.write_dta, "%td"),
        (pyreadstat.write_xport, "DATE9"),
    ],
)
def test_a_far_date_costs_only_its_column(write, form, tmp_path):
    frame = pd.DataFrame({"x": [1.5, 2.5e9], "when": [1.4e4, 6.3e12]})
    write(frame, tmp_path / "data", variable_format={"when": form})
    with pytest.warns(DataWarning, match="Left out 'when'"):
        assert read_table(tmp_path / "data").to_dict("list") == {"x": [1.5, 2.5e9]}


def test_a_labelled_code_in_an_integer_column_with_a_missing_value(tmp_path):
    frame = pd.DataFrame({"age": pd.array([20, 99, None], "Int8")})
    frame.to_stata(tmp_path / "data", write_index=False, value_labels={"age": {99: "Refused"}})
    with pytest.warns(DataWarning, match="99 is 'Refused'"):
        assert cells(read_table(tmp_path / "data")["age"]) == [20, 99, None]
    assert cells(read_table(tmp_path / "data", na_values="Refused")["age"]) == [20, None, None]


ARFF = """% Voles
@RELATION voles
@ATTRIBUTE 'body mass'\tINTEGER
@attribute seen date "yyyy-MM-dd"
@attribute kind {field, 'étang vole'}
@data
1.5,2020-01-02,'étang vole'
?,?,field
{0 3, 1 2020-01-04, 2 field}
"""


def test_arff(file):
    frame = read_table(file(ARFF))
    assert cells(frame["body mass"]) == [1.5, None, 3]
    assert cells(frame["seen"]) == ["2020-01-02", None, "2020-01-04"]
    assert cells(frame["kind"]) == ["étang vole", "field", "field"]


@pytest.mark.parametrize(
    ("start", "name", "module"),
    [
        (b"$FL2@(#) SPSS", "SPSS", "pyreadstat"),
        (b"<stata_dta>", "Stata", "pyreadstat"),
        (bytes(12) + b"\xc2\xea\x81\x60", "SAS", "pyreadstat"),
        (b"X\n\0\0\0\3", "R's RDS or RData", "rdata"),
        (b"@relation x\n@data", "ARFF", "arff"),
    ],
)
def test_damaged_files_and_absent_libraries_name_the_format(start, name, module, file, monkeypatch):
    with pytest.raises(InputError, match=f"in {name} format, but is damaged"):
        read_table(file(start))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"in {name} format.*'\.\[formats\]' in the clone"):
        read_table(file(start))
