"""Which rows are names, which are data, and which are neither."""

import numpy as np
import pandas as pd
import pytest

from cwfa_dask import DataWarning, InputError, read_table

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.random.default_rng(0).normal(10, 2, (40, 3)).round(2)


def rows(layout):
    """Forty lines, of which {0} to {2} are the values, {i} counts, and {w} and {k} are answers."""
    return "".join(
        layout.format(*row, i=i, w=["Yes", "No", "Maybe"][i % 3], k=1 + i * i % 5) + "\n"
        for i, row in enumerate(VALUES, 1)
    )


def assert_values(frame, names):
    np.testing.assert_array_equal(frame[names], VALUES[:, : len(names)])


SAMPLES = "id,y,a,b\n" + rows("s{i},{0},{1},{2}")


@pytest.mark.parametrize("key", ["s{i}", "{i}"])
@pytest.mark.parametrize(
    "labels",
    [
        ["Mean", "SD", "SEM"],
        ["SD", "S.E.M."],
        ["Min", "Max"],
        ["Mean (n=40)", "± SD", "95% CI", "CV%"],
        ["count", "mean", "std", "min", "25%", "50%", "75%", "max"],
        ["Grand total:"],
        ["Mittelwert", "Stabw"],
    ],
)
def test_labelled_summaries_are_left_out(key, labels, file):
    text = "id,y,a,b\n" + rows(key + ",{0},{1},{2}") + "".join(f"{x},2,2,2\n" for x in labels)
    with pytest.warns(DataWarning, match=r"Left out lines? 42\b"):
        assert_values(read_table(file(text)), ["y", "a", "b"])


def test_the_label_may_follow_another_text_column(file):
    text = "g,id,y,a\n" + rows("{w},s{i},{0},{1}") + "No,Mean,10 ± 2,10 ± 2\n"
    with pytest.warns(DataWarning, match="'Mean'"):
        assert_values(read_table(file(text)), ["y", "a"])


@pytest.mark.parametrize("label", ["", "Średnia"])
def test_means_are_known_by_their_values(label, file):
    foot = "".join(
        f"{label},{a:.2f},{b:.2f},{c:.2f}\n" for a, b, c in [VALUES.mean(0), VALUES.std(0)]
    )
    with pytest.warns(DataWarning, match="lines 42, 43, as line 42 holds the means"):
        assert_values(read_table(file(SAMPLES + foot)), ["y", "a", "b"])


@pytest.mark.parametrize("key", ["Q{i}", "{i}%", "N{i}"])
def test_a_total_takes_no_data_with_it(key, file):
    with pytest.warns(DataWarning, match="Left out line 42 "):
        frame = read_table(file("id,y,a\n" + rows(key + ",{0},{1}") + "Total,1,1\n"))
    assert_values(frame, ["y", "a"])


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (SAMPLES.replace("s20,", "Total,"), 40),
        (SAMPLES.replace("s10,", "Subtotal,").replace("s20,", "Subtotal,"), 40),
        (SAMPLES + "Mean of controls,1,2,3\n", 41),
        (SAMPLES + "Mean,1,2,3\nSD,1,2,3\ns41,5,6,7\n", 43),
    ],
    ids=["total", "subtotals", "qualified", "above data"],
)
def test_doubtful_summaries_are_kept_aloud(text, count, file):
    with pytest.warns(DataWarning, match="as data. Remove"):
        assert len(read_table(file(text))) == count


def test_codes_and_extreme_values_make_no_summary(file):
    assert len(read_table(file("country,y\nSA,1.5\nSC,2\nSD,4\nSE,3\n"))) == 4
    text = SAMPLES.replace("s2,", "s0,999999,999999,999999\ns2,") + rows("t{i},{0},{1},{2}") * 100
    assert len(read_table(file(text))) == 4041


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("id,y,a,b", "{i},{0},{1},{2},ok"),
        ("id\ty\ta\tb", "{i}\t{0}\t{1}\t{2}\t{w}"),
        ("vole,y,a,b", "v{i},{0},{1},{2},ok"),
        ("y,a,b", "{0},{1},{2},ok"),
    ],
)
def test_a_last_column_without_a_name_moves_no_name(header, layout, file):
    with pytest.warns(DataWarning, match="but no name"):
        assert_values(read_table(file(f"{header}\n{rows(layout)}")), ["y", "a", "b"])


def test_row_names_without_quotes_are_a_guess(file):
    with pytest.warns(DataWarning, match="one name short"):
        frame = read_table(file("y a kind\n" + rows("{i} {0} {1} setosa")))
    assert_values(frame, ["y", "a"])
    assert_values(read_table(file('"y" "a"\n' + rows('"{i}" {0} {1}'))), ["y", "a"])


@pytest.mark.parametrize("remark", ["# measured by hand\n", "# Smith lab 2020\n"])
@pytest.mark.parametrize("order", [1, -1])
def test_names_among_comments(remark, order, file):
    top = "".join(["# mass length width\n", remark][::order])
    with pytest.warns(DataWarning) as caught:
        assert_values(read_table(file(top + rows("{0} {1} {2}"))), ["mass", "length", "width"])
    assert "--header-line" in str(caught[0].message)


QUALTRICS = (
    'Q1,Q2,Q3\n"1. How old\nare you, in years?","2. Rate ""it""\n\n1 = bad, 5 = good",3\n'
    + ",".join(f'"{{""ImportId"":""QID{n}""}}"' for n in (1, 2, 3))
)
SURVEYS = {
    "qualtrics": (QUALTRICS, "{0},{k},{w}", ["Q1", "Q2", "Q3"]),
    "questions": ("Q1,Q2\n1. How old are you?,2. Rate it", "{0},{k}", ["Q1", "Q2"]),
    "fillers": (
        "Respondent ID,Smoke?,Drink?\n,Response,Response",
        "{0},{w},{w}",
        ["Respondent ID", "Smoke?", "Drink?"],
    ),
    "translated fillers": ("ID,Rauchen?\n,Antwort", "{0},{w}", ["ID", "Rauchen?"]),
    "grid": (
        "ID,Rate,,Age?\n,Price,Speed,Open-Ended Response",
        "{0},{k},{i},{1}",
        ["ID", "Rate - Price", "Rate - Speed", "Age?"],
    ),
    "grids of words": (
        "ID,Bus,,Train,\n,Price,Speed,Price,Speed",
        "{0},{w},{w},{w},{w}",
        ["ID", "Bus - Price", "Bus - Speed", "Train - Price", "Train - Speed"],
    ),
    "years": ("Country,2019,2020,2021", "C{i},{0},{1},{2}", ["Country", "2019", "2020", "2021"]),
    "falling years": ("Land,2021,2020", "C{i},{0},{k}", ["Land", "2021", "2020"]),
    "doses": ("Sample,0.1,1,10", "S{i},{0},{1},{2}", ["Sample", "0.1", "1", "10"]),
    "repeated": ("y,note,note", "{0},{w},{k}", ["y", "note", "note.1"]),
}


@pytest.mark.parametrize("kind", SURVEYS)
def test_unusual_headers_are_read_aloud(kind, file):
    header, layout, names = SURVEYS[kind]
    with pytest.warns(DataWarning):
        frame = read_table(file(f"{header}\n{rows(layout)}"))
    assert list(frame) == names
    assert_values(frame, [names[layout.split(",").index("{0}")]])


@pytest.mark.parametrize(
    "note", ["Provisional figures\n", '"Source: a, b\nand more"\n', "\n1) estimated\n* see text\n"]
)
def test_notes_below_the_table(note, file):
    with pytest.warns(DataWarning, match="note below the table"):
        assert_values(read_table(file(SAMPLES + note)), ["y", "a", "b"])


def test_an_answer_of_several_lines_may_list_numbers(file):
    answer = "See:\n1, 2, 3, 4, 5\nand 6"
    assert read_table(file(f'y,a,why\n1,2,"{answer}"\n3,4,no\n'))["why"][0] == answer


def test_given_names(file):
    path = file(rows("{0},{1},{w}"))
    assert_values(read_table(path, names=["y", "a", "g"]), ["y", "a"])
    with pytest.raises(InputError, match=r"no column names.*--names"):
        read_table(path)
    with pytest.raises(InputError, match="gives 2 names, but the table has 3 columns"):
        read_table(path, names=["y", "a"])
    assert_values(read_table(file(SAMPLES), names=list("kpqr"), header_line=1), ["p", "q", "r"])
    with pytest.warns(DataWarning, match="Skipped line 1"):
        assert_values(read_table(file(SAMPLES), names=list("kpqr")), ["p", "q", "r"])


GENES = "BRCA1,1.5,2,3\nTP53,4,NA,6\nkind,a,b,a\n"


@pytest.mark.parametrize(
    ("top", "index"),
    [
        ("gene,s1,s2,s3\n", ["s1", "s2", "s3"]),
        ("s1,s2,s3\n", ["s1", "s2", "s3"]),
        ("gene,101,205,309\n", [101, 205, 309]),
        ("", [0, 1, 2]),
    ],
)
def test_transposing(top, index, file):
    expected = {"BRCA1": [1.5, 2, 3], "TP53": [4, np.nan, 6], "kind": ["a", "b", "a"]}
    pd.testing.assert_frame_equal(
        read_table(file(top + GENES), transpose=True), pd.DataFrame(expected, index)
    )


def test_transposing_parquet_and_bare_numbers(file):
    frame = pd.DataFrame(VALUES[:4], list("yabc"), ["s1", "s2", "s3"])
    pd.testing.assert_frame_equal(read_table(file(frame.to_parquet()), transpose=True), frame.T)
    bare = read_table(file("1.5,2,3\n4,5,6\n"), transpose=True, names=["y", "a"])
    assert bare.to_dict("list") == {"y": [1.5, 2, 3], "a": [4, 5, 6]}
    with pytest.raises(InputError, match="Line 4 has 2 fields"):
        read_table(file(GENES + "EGFR,1\n" + GENES), transpose=True)


@pytest.mark.parametrize("sep", [",", "\t", " "])
@pytest.mark.parametrize("first", ["s{}", "{}.5"])
@pytest.mark.parametrize("mark", ["#", "# ", "##"])
def test_rows_that_are_commented_out(mark, first, sep, file):
    rows = [mark * (i in (0, 4, 9)) + f"{first.format(i)},{i},{i * i}" for i in range(10)]
    with pytest.warns(DataWarning, match="Skipped (comments on )?line"):
        frame = read_table(file("\n".join(["k,y,x", *rows]).replace(",", sep)))
    assert frame["y"].tolist() == [1, 2, 3, 5, 6, 7, 8]


def test_a_lone_unit_under_the_names(file):
    with pytest.warns(DataWarning, match="Skipped line 2"):
        assert read_table(file("k,x,y\n,-,$\na,1,5\nb,2,6\n"))["y"].tolist() == [5, 6]


def test_row_numbers_from_r_beside_an_empty_last_column(file):
    frame = read_table(file('"y" "a" "b"\n"1" 7 5 \n"2" 9 6 \n"3" 8 4 \n'.replace(" ", "\t")))
    assert frame["y"].tolist() == [7, 9, 8]


def test_values_that_open_with_a_hash(file):
    assert len(read_table(file("k,y\n#1,2\n#2,3\n#3,5\n"))) == 3
    with pytest.warns(DataWarning, match=r"Read line 3 \('#1 Bakery'\) as data"):
        assert len(read_table(file("k,y\nDeli,2\n#1 Bakery,3\nThe Inn,5\n"))) == 3


@pytest.mark.parametrize("years", ["Country,2019,2020,2021", ",2020,2020,2020"])
def test_years_under_the_names(years, file):
    rows = "".join(f"c{i},{i}.5,{i * i},7\n" for i in range(9))
    with pytest.warns(DataWarning, match="line 2"):
        assert len(read_table(file(f"Crop,Wheat,Oats,Rye\n{years}\n{rows}"))) == 9
    assert len(read_table(file("born,died\n" + "1950,2001\n1931,1999\n" * 5))) == 10


@pytest.mark.parametrize("sep", ["\t", ",", ";"])
@pytest.mark.parametrize("filled", [0, 30])
def test_row_names_beside_a_sparse_last_column(filled, sep, file):
    rows = "".join(f"g{i},{i}.5,{i * i},{'7' * (i == filled)}\n" for i in range(40))
    with pytest.warns(DataWarning, match="one name short"):
        frame = read_table(file(f"y,a,b\n{rows}".replace(",", sep)))
    assert frame["y"].iloc[1] == 1.5
    assert frame["b"].dropna().to_dict() == {f"g{filled}": 7}
