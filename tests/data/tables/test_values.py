"""Missing marks, negative numbers, and cells that only look like numbers."""

import numpy as np
import pandas as pd
import pytest

from cwfa_dask import DataWarning, InputError, read_table

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("above", [2, 600])
@pytest.mark.parametrize("mark", ["***", ":", ": c", ".a", ".z", "…"])
def test_known_marks(mark, above, file):
    frame = read_table(file("y,x\n" + "1.5,2\n" * above + f"2.5,{mark}\n"))
    np.testing.assert_array_equal(frame["x"], [2] * above + [np.nan])


def test_marks_with_no_number_beside_them_are_text(file):
    frame = read_table(file("y,stars,kind\n1.5,*,none\n2,***,unknown\n3,,-\n"))
    assert frame["stars"].fillna("").tolist() == ["*", "***", ""]
    assert frame["kind"].tolist() == ["none", "unknown", "-"]


@pytest.mark.parametrize("spelling", ["y,a,g\n{}", "y;a;g\n{}"])
def test_declared_marks_match_by_value_in_every_column(spelling, file):
    body = "-999;refused;x\n-999.0;refused;refused\n3.5;-99.9;-999\n4;2.5;z\n"
    body = body.replace(".", ",") if ";" in spelling else body.replace(";", ",")
    frame = read_table(file(spelling.format(body)), na_values=[-999, -99.9, "refused"])
    assert frame.fillna({"y": 0, "a": 0, "g": ""}).to_dict("list") == {
        "y": [0, 0, 3.5, 4],
        "a": [0, 0, 0, 2.5],
        "g": ["x", "", "", "z"],
    }


def test_declared_marks_in_typed_columns(file):
    frame = pd.DataFrame({"n": [1, -9], "x": np.float32([-9, 2]), "g": pd.Categorical(["-9", "a"])})
    read = read_table(file(frame.to_parquet()), na_values=-9)
    assert read.isna().to_numpy().tolist() == [[False, True, True], [True, False, False]]
    assert read["g"].cat.categories.tolist() == ["a"]
    with pytest.raises(InputError, match="not a mapping"):
        read_table(file("y,x\n1,2\n"), na_values={"y": [1]})


@pytest.mark.parametrize("cell", ["(1.308)", "1.308-", "( 1.308 )"])
def test_accountants_negatives(cell, file):
    text = f"y;x\n2.5;1\n{cell};2\n"
    assert read_table(file(text))["y"].tolist() == [2.5, -1.308]
    assert read_table(file(text.replace(".", ",")))["y"].tolist() == [2.5, -1.308]


def test_brackets_that_may_mean_something_else(file):
    with pytest.warns(DataWarning, match=r"'\(0.3\)' on line 3 was read as negative"):
        read_table(file("y,x\n-2.5,1\n(0.3),2\n"))
    assert read_table(file("y,x\n(1),1\n(2),2\n"))["y"].tolist() == ["(1)", "(2)"]


@pytest.mark.parametrize("y", ["1.5", "7"])
@pytest.mark.parametrize("answer", ["1,3", "1,2,4", "1;3"])
def test_multiple_choices_stay_text(y, answer, file):
    path = file(f'y,q\n{y},2\n{y},"{answer}"\n{y},4\n')
    with pytest.warns(DataWarning, match="list of choices"):
        assert read_table(path)["q"].tolist() == ["2", answer, "4"]


def test_choices_in_a_file_that_shows_no_decimal_mark(file):
    with pytest.warns(DataWarning, match="list of choices"):
        assert read_table(file("y\tq\n1\t2\n2\t1,3\n"))["q"].tolist() == ["2", "1,3"]
    with pytest.warns(DataWarning, match="decimal mark ','"):
        assert read_table(file("y\tq\n1\t2\n2\t1,5\n"))["q"].tolist() == [2, 1.5]


def test_choices_are_numbers_where_the_file_has_decimal_commas(file):
    assert read_table(file("y;q\n1,25;2\n0,5;1,3\n"))["q"].tolist() == [2, 1.3]
    assert read_table(file('y,q\n1,2\n2,"1,3"\n'), decimal=",")["q"].tolist() == [2, 1.3]


def test_a_no_break_space_makes_no_new_class(file):
    assert set(read_table(file("y,kind\n1,field vole\n2,field\xa0vole\n"))["kind"]) == {
        "field vole"
    }


def test_a_code_that_is_spelled_na_is_pointed_out(file):
    with pytest.warns(DataWarning, match="'region', 'NA' was read as missing"):
        read_table(file("y,region\n1,EU\n2,NA\n3,AS\n"))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", ["姓名", "年龄", "身高", "体重"]),
        ("gbk", ["编号", "长度", "宽度", "高度"]),
        ("gbk", ["地区", "产量", "价格", "面积"]),
        ("cp949", ["이름", "나이", "키", "몸무게"]),
        ("cp949", ["지역", "생산량", "가격", "면적"]),
        ("big5", ["姓名", "年齡", "身高", "體重"]),
        ("cp932", ["名前", "年齢", "身長", "体重"]),
        ("cp1251", ["имя", "возраст", "рост", "вес"]),
    ],
)
def test_code_pages_that_share_their_bytes(encoding, names, file):
    with pytest.warns(DataWarning, match="--encoding"):
        assert list(read_table(file(f"{','.join(names)}\n1,2,3,4\n".encode(encoding)))) == names
