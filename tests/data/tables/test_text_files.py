import numpy as np
import pandas as pd
import pytest

from cwfa_dask.data.tables import load_table, read_table
from cwfa_dask.support.errors import DataWarning, InputError

CLEAN = "kind,y,x\na,1.5,10\nb,-2.25,20\nc,1300.5,35\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAME_TABLE = {
    "comma": CLEAN,
    "tab": CLEAN.replace(",", "\t"),
    "bar": CLEAN.replace(",", "|"),
    "space": CLEAN.replace(",", " "),
    "aligned": " kind      y   x\n a       1.5  10\n b\t-2.25  20 \n c    1300.5  35\n",
    "double tabs": "kind\ty\tx\na\t\t1.5\t\t10\nb\t\t-2.25\t\t20\nc\t\t1300.5\t\t35\n",
    "markdown": "|kind|y|x|\n|:--|--:|--:|\n|a|1.5|10|\n|b|-2.25|20|\n|c|1300.5|35|\n",
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "mixed ends": CLEAN.replace("\n", "\r\n", 2),
    "no last end": CLEAN.rstrip(),
    "dos end": CLEAN + "\x1a",
    "decimal comma": GERMAN,
    "decimal comma and tabs": GERMAN.replace(";", "\t"),
    "decimal comma and spaces": GERMAN.replace(";", " "),
    "quoted decimal comma": 'kind,y,x\na,"1,5",10\nb,"-2,25",20\nc,"1300,5",35\n',
    "sep line": "sep=;\n" + GERMAN,
    "thousands comma": CLEAN.replace("1300.5", '"1,300.5"'),
    "thousands point": GERMAN.replace("1300", "1.300"),
    "thousands space": GERMAN.replace("1300", "1\u202f300"),
    "thousands apostrophe": CLEAN.replace("1300", "1'300"),
    "exponent": CLEAN.replace("1300.5", "1.3005E+03").replace("20", "2e1"),
    "unicode minus": CLEAN.replace("-", "−"),
    "wide digits": CLEAN.replace("1.5", "１．５"),
    "whole with point": CLEAN.replace("10", "10.0"),
    "padded": CLEAN.replace(",", " ,\xa0"),
    "space after comma": CLEAN.replace(",", ", "),
    "padded quotes": '"kind" , "y", "x"\n'
    + ' "a" , "1.5", 10\n "b" , -2.25, 20\n "c" , 1300.5, "35"\n',
    "title": "Field study, spring\n\n" + CLEAN,
    "title of full width": "Voles, mice, and rats\n\n" + CLEAN,
    "padded title": "Field study,,\n,,\n" + CLEAN,
    "metadata": "Exported,2024-01-31\nRows,3\n" + CLEAN,
    "comments": '# 5" traps\n# a, b, c\n' + CLEAN.replace("b,", "# moved\nb,"),
    "many comments": "# note\n" * 700 + CLEAN,
    "numpy header": "# " + CLEAN.replace(",", " "),
    "numpy header and commas": "# " + CLEAN,
    "group names": ",Sizes,\n" + CLEAN,
    "units": CLEAN.replace("x\n", "x\n,kg,cm\n"),
    "units for all": CLEAN.replace("x\n", "x\ntext,(kg),(cm)\n"),
    "dashes for units": CLEAN.replace("x\n", "x\n-,-,-\n"),
    "empty rows": "\n" + CLEAN.replace("b,", "\n,,\n  \nb,") + ",,\n\n",
    "empty columns": "".join(f",{line.replace(',', ',,', 1)}\n" for line in CLEAN.split()),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in data": CLEAN.replace("\n", ",\n").replace("x,", "x"),
    "trailing separator in header": CLEAN.replace("x\n", "x,\n"),
    "remarks": "kind,y,x,\na,1.5,10,check\nb,-2.25,20,\nc,1300.5,35,\n",
    "footnote": CLEAN + "\nSource: survey\n",
    "padded footnote": CLEAN + "Source: survey,,\n",
    "summary rows": CLEAN + "Mean,433.25,21.7\nSD,751.1,12.6\n",
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_messy_file_reads_as_the_clean_one(form, file, clean):
    pd.testing.assert_frame_equal(load_table(file(SAME_TABLE[form])).frame, clean)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_encodings(encoding, file):
    table = load_table(file("größe,重量,вес\n1.5,2,3\n4,5,6\n".encode(encoding)))
    assert table.frame.to_dict("list") == {"größe": [1.5, 4], "重量": [2, 5], "вес": [3, 6]}
    assert table.notices == []


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Größe", "Température °C"]),
        ("cp1251", ["Возраст", "Длина черепа"]),
        ("cp932", ["年齢", "頭の長さ"]),
        ("gbk", ["年龄", "头骨长度"]),
        ("cp949", ["나이", "두개골 길이"]),
    ],
)
def test_code_page_is_guessed_aloud(encoding, names, file):
    path = file((",".join(names) + "\n1,2\n3,4\n").encode(encoding))
    with pytest.warns(DataWarning, match="--encoding"):
        assert list(read_table(path)) == names
    assert load_table(path, encoding=encoding).notices == []


@pytest.mark.parametrize(
    ("text", "index"),
    [
        ('"","y","x"\n"1",1.5,3\n"2",2.5,7\n', [1, 2]),
        ('"";"y";"x"\n"1";1,5;3\n"2";2,5;7\n', [1, 2]),
        ('"y" "x"\n"1" 1.5 3\n"2" 2.5 7\n', [1, 2]),
        ('"y"\t"x"\n"Mazda RX4"\t1.5\t3\n"007"\t2.5\t7\n', ["Mazda RX4", "007"]),
        (",y,x\n0,1.5,3\n1,2.5,7\n", [0, 1]),
        ("Unnamed: 0,y,x\n0,1.5,3\n1,2.5,7\n", [0, 1]),
        (",Unnamed: 0.1,Unnamed: 0,y,x\n0,0,5,1.5,3\n1,1,9,2.5,7\n", [0, 1]),
        ('"","X","y","x"\n"1",1,1.5,3\n"2",2,2.5,7\n', [1, 2]),
        ("...1,y,x\n1,1.5,3\n2,2.5,7\n", [1, 2]),
    ],
)
def test_row_names_become_the_index(text, index, file):
    table = load_table(file(text))
    assert table.frame.to_dict("list") == {"y": [1.5, 2.5], "x": [3, 7]}
    assert table.frame.index.tolist() == index
    assert "row names" in table.notices[0]


@pytest.mark.parametrize(
    "spelling",
    ["", "NA", "n/a", "NaN", "null", "None", ".", "?", "-", "#N/A", "#DIV/0!", " na ", "-nan(ind)"],
)
def test_missing_numbers(spelling, file):
    table = load_table(file(f"y,x\n1.5,{spelling}\n\n2,3\n4,5\n"))
    np.testing.assert_array_equal(table.frame["x"], [np.nan, 3, 5])
    assert table.lines.tolist() == [2, 4, 5]


def test_row_of_missing_values_is_kept_and_an_empty_one_is_not(file):
    table = load_table(file("y,x\n1,2\nNA,NA\n,\n3,4\n"))
    assert table.lines.tolist() == [2, 3, 5]
    assert table.frame.iloc[1].isna().all()


def test_lines_count_breaks_within_cells(file):
    table = load_table(file('Title\nnote,y,x\n"two\nlines",1,2\nb,3,4\n'))
    assert table.lines.tolist() == [3, 5]
    assert table.frame["note"].tolist() == ["two\nlines", "b"]


def test_line_break_in_a_cell_at_the_edge_of_a_parser_block(file):
    filler = "1,2," + "a" * 1019 + "\n"
    cell = "two\nNA,4," + "b" * 2000
    table = load_table(file(f'y,x,note\n{filler * 1023}5,6,"{cell}"\n{filler}'))
    assert table.frame["note"].iloc[-2] == cell
    assert table.lines[-2:].tolist() == [1025, 1027]


def test_quotes_escaped_by_r(file):
    frame = read_table(file('"y" "note"\n"1" 1.5 "say \\"hi\\" now"\n"2" 2.5 "b"\n'))
    assert frame["note"].tolist() == ['say "hi" now', "b"]


def test_text_columns_keep_their_spelling(file):
    rows = ["007", " None ", "unknown", "NA", "", "e\u0301", "1.0"]
    path = file("Class,y,x\n" + "".join(f"{cell},1,2\n" for cell in rows))
    labels = read_table(path, text=[" class"])["Class"]
    assert labels.fillna("~").tolist() == ["007", "None", "unknown", "~", "~", "é", "1.0"]
    with pytest.raises(InputError, match="Did you mean 'Class'"):
        read_table(file("Class,y\na,1\n"), text="clas")


@pytest.mark.parametrize("typo", ["1O", "1.2.3", "<5", "10²", "0x10", "12 kg"])
def test_typo_is_shown_unless_the_column_is_not_needed(typo, file):
    path = file("y,x\n" + "1.5,2\n" * 600 + f"2.5,{typo}\n")
    with pytest.raises(InputError, match=f"'{typo}' on line 602.*--ignore 'x'"):
        load_table(path)
    with pytest.raises(InputError, match="line 602"):
        load_table(path, only=["X"])
    assert load_table(path, text=["x"]).frame["x"].iloc[-1] == typo
    assert load_table(path, only=["y", "absent"]).frame["y"].iloc[-1] == 2.5


def test_ambiguous_mark_needs_the_option(file):
    path = file("y;x\n1.234;5\n987;6\n")
    with pytest.raises(InputError, match=r"'1\.234' on line 2.*--decimal"):
        read_table(path)
    assert read_table(path, decimal=",")["y"].tolist() == [1234, 987]
    assert read_table(path, decimal=".")["y"].tolist() == [1.234, 987]


def test_other_columns_settle_the_mark(file):
    with pytest.warns(DataWarning, match="thousands separator"):
        assert read_table(file("y;x\n1.234;5,5\n987;6\n"))["y"].tolist() == [1234, 987]
    assert read_table(file("y,x\n1.234,5\n987,6\n"))["y"].tolist() == [1.234, 987]


def test_one_stray_comma_does_not_rescale_a_column(file):
    with pytest.raises(InputError, match="--decimal"):
        read_table(file("y\tx\n" + "1.234\t5\n" * 50 + "1,5\t6\n"))


@pytest.mark.parametrize("header", ["y,400,402,404", ",0,1,2", "0,1,2,y"])
def test_numbers_as_names(header, file):
    with pytest.warns(DataWarning, match="taken as the column names"):
        frame = read_table(file(header + "\n1,0.5,0.25,0.75\n2,0.1,0.2,0.3\n"))
    assert list(frame) == header.strip(",").split(",")
    assert len(frame) == 2


def test_options_settle_the_header_and_separator(file):
    path = file("first,second\ny,x\n1,2\n3,4\n")
    with pytest.raises(InputError, match=r"Both line 1 .* line 2 .*--header-line"):
        read_table(path)
    assert list(read_table(path, header_line=2)) == ["y", "x"]
    assert list(read_table(file("7,3\n1,2\n"), header_line=1)) == ["7", "3"]
    assert read_table(file("y:x\n1:2\n"), sep=":").to_dict("list") == {"y": [1], "x": [2]}


def test_unlabelled_sums_are_left_out(file):
    rows = "".join(f"{i},{i * i}\n" for i in range(1, 7))
    with pytest.warns(DataWarning, match="line 8"):
        assert len(read_table(file(f"y,x\n{rows}21,91\n"))) == 6


@pytest.mark.parametrize("labels", [["Ann", "Bo", "Max"], ["Average", "Good", "Average"]])
def test_names_like_summaries_are_data(labels, file):
    path = file("who,y,x\n" + "".join(f"{label},1,2\n" for label in labels))
    assert read_table(path)["who"].tolist() == labels


REFUSED = [
    ("", "empty"),
    (" \n\n", "blank"),
    ("y,x\n", "no rows of data"),
    ("1.5,2\n3,4\n", "no column names.*--header-line"),
    ("a,1.5,2\nb,3,4\n", "no column names"),
    ("y,x,z\n1,2,3\n4,5\n6,7,8\n", "Line 3 has 2 fields"),
    ("y,x\n1,2\n3,4,5\n6,7\n", "Line 3 has 3 fields"),
    ("y,x,z\n1,2,3\n4,5,6\n7,8", "Line 4 has 2 fields"),
    ("y,x\n1.5,2,3\n2.5,4,5\n", "Line 2 has 3 fields"),
    ("y,,x\n1,2,3\n4,5,6\n", "Column 2 has no name"),
    ('y,x,z\n1,2,"a\n3,4,b\n', "Line 2 opens a quote"),
    ('y,x,z\n1,2,a\n3,4,"b', "Line 3 opens a quote"),
    ('z,y,x\n"a,1,2\n"b",3,4\n', "Line 2 opens a quote"),
    ('y,x,z\n1,2,a\n3,4,"\n5,6,"\n', "Line 3 opens a quote"),
    ("y,x\n1,2\n3,4\ny,x\n5,6\n", "'y' on line 4"),
    ('[{"y": 1}]', "JSON"),
    (bytes(range(256)) * 4, "binary"),
    ("é,ü,ö\n1,2,3\n".encode() + b"\xe9,2,3\n", "line 3.*--encoding"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=range(len(REFUSED)))
def test_refusals_name_the_cause(content, message, file):
    with pytest.raises(InputError, match=f"data.csv: .*{message}"):
        read_table(file(content))


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("sep", "ab"),
        ("decimal", ";"),
        ("encoding", "klingon"),
        ("encoding", "zip"),
        ("header_line", 0),
        ("header_line", 99),
        ("sheet", "one"),
    ],
)
def test_bad_options(option, value, file):
    with pytest.raises(InputError, match="--" + option.replace("_", "-")):
        read_table(file(CLEAN), **{option: value})
