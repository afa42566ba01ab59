import contextlib
import csv
import io

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cwfa_dask.data.tables import load_table
from cwfa_dask.support.errors import InputError

seeded = settings(
    max_examples=80,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)

NAMES = ["y", "Größe", "body mass", "вес", "重量", "a,b", "c;d", "x.1", "Na"]
WORDS = ["a", "two words", "none", "é", "1st, 2nd", "p;q", 'say "hi"', "line\nbreak", "日本"]

dialects = st.fixed_dictionaries(
    {
        "sep": st.sampled_from(",;\t| "),
        "mark": st.sampled_from(".,"),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "missing": st.sampled_from(["NA", "NaN", "#N/A", "null"]),
        "number": st.sampled_from(["{!r}", "{:.17e}", "{:,}"]),
        "row_names": st.sampled_from([None, "named", "short header"]),
        "title": st.booleans(),
        "trailing": st.booleans(),
    }
)


def random_table(rng):
    rows = int(rng.choice([3, 10, 40, 600], p=[0.3, 0.3, 0.3, 0.1]))
    names = rng.permutation(NAMES).tolist()
    columns = {
        names.pop(): rng.normal(size=rows) * 10.0 ** rng.integers(-20, 9)
        for _ in range(rng.integers(1, 4))
    }
    columns[names.pop()] = rng.integers(-5000, 5000, rows)
    if rng.random() < 0.5:
        columns[names.pop()] = np.where(np.arange(rows) == 1, np.nan, rng.normal(size=rows))
    if rng.random() < 0.7:
        columns[names.pop()] = rng.choice(rng.choice(WORDS, 3), rows).tolist()
    return pd.DataFrame(columns)[rng.permutation(list(columns)).tolist()]


def spell(value, dialect):
    if isinstance(value, str):
        return value
    if np.isnan(value):
        return dialect["missing"]
    text = dialect["number"].format(value)
    return text.translate(str.maketrans(".,", ",.")) if dialect["mark"] == "," else text


def write(frame, dialect):
    header = list(frame)
    rows = [[spell(value, dialect) for value in row] for row in frame.itertuples(index=False)]
    if dialect["row_names"]:
        rows = [[str(name), *row] for name, row in zip(frame.index, rows, strict=True)]
        if dialect["row_names"] == "named" and dialect["sep"] != " ":
            header = ["", *header]
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=dialect["sep"], quoting=dialect["quoting"])
    if dialect["title"]:
        writer.writerows([["Measurements"], []])
    trailing = [""] * (dialect["trailing"] and dialect["sep"] != " ")
    writer.writerows(row + trailing for row in [header, *rows])
    return stream.getvalue().replace("\r\n", dialect["end"])


@seeded
@given(st.integers(0, 2**32), dialects)
def test_random_tables_read_back_equal(file, seed, dialect):
    frame = random_table(np.random.default_rng(seed))
    if dialect["row_names"]:
        frame.index = np.arange(1, len(frame) + 1)
    text = write(frame, dialect)
    table = load_table(file(text.encode(dialect["encoding"])))
    pd.testing.assert_frame_equal(table.frame, frame, check_exact=True)

    # A comment among the rows rules out Arrow's parser, and must change nothing.
    careful = load_table(file(text + "#end"))
    pd.testing.assert_frame_equal(careful.frame, frame, check_exact=True)
    np.testing.assert_array_equal(careful.lines, table.lines)


PIECES = [*',,,;\t \n\n\n\r"#.-', "1", "23", "4.5", "1,234", "x", "y", "NA", "Total", "é", "\0"]


@settings(seeded, max_examples=250)
@given(st.lists(st.sampled_from(PIECES), max_size=40), st.sampled_from(["", "a,b\n1,2\n"]))
def test_junk_is_read_or_refused(file, pieces, start):
    with contextlib.suppress(InputError):
        table = load_table(file(start + "".join(pieces)))
        assert len(table.frame) == len(table.lines) > 0
