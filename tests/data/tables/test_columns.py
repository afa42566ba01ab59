import pytest

from cwfa_dask.data.tables import load_table, match_column, split_columns
from cwfa_dask.support.errors import InputError

MIXED = "y,x,id,price,day,ok,void\n1,2,7,$5,31.01.2024,TRUE,\n3,4,8,$6,01.02.2024,FALSE,NA\n"


@pytest.mark.parametrize(
    ("typed", "found"), [("age", "age"), (" bean  WEIGHT ", "Bean Weight"), ("e\u0301te", "Éte")]
)
def test_match_column(typed, found):
    assert match_column(typed, ["Age", "age", "Bean Weight", "Éte"], "--response") == found


@pytest.mark.parametrize(
    ("typed", "message"),
    [("AGE", "several columns"), ("wieght", "Did you mean 'Weight'"), ("z", "columns are 'Age'")],
)
def test_unmatched_column(typed, message):
    with pytest.raises(InputError, match=f"--labels '{typed}' .*{message}"):
        match_column(typed, ["Age", "age", "Weight"], "--labels")


def test_split_says_what_it_left_out(file):
    assert split_columns(load_table(file(MIXED)), "Y", ["id"]) == (
        ["x"],
        [
            "Left out a column that holds text: 'price' ('$5' on line 2).",
            "Left out a column that holds dates or times: 'day'.",
            "Left out a column that holds TRUE/FALSE values: 'ok'.",
            "Left out a column that holds no values: 'void'.",
            "To use a column of names as a category, add --categorical COL.",
        ],
    )


def test_split_needs_a_numeric_response_and_a_covariate(file):
    table = load_table(file(MIXED))
    with pytest.raises(InputError, match=r"'price' must be numeric.*line 2"):
        split_columns(table, "price", [])
    with pytest.raises(InputError, match="No numeric covariate"):
        split_columns(table, "y", ["x", "id"])
