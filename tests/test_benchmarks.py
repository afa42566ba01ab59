"""The benchmarks run at toy size. Their times are not judged here."""

import json

import pytest

from tests.support import run_python


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("speed", 8),
        ("scale_out", 5),
        ("shards", 2),
        ("release", 7),
        ("quality", 5),
        ("paper", 4),
        ("shapes", 9),
        ("parts", 6),
        ("consensus", 6),
        ("roles", 4),
        ("evidence", 5),
        ("inference", 8),
    ],
)
def test_at_toy_size(name, count, tmp_path):
    code = f"import runpy; runpy.run_module('benchmarks.{name}', run_name='__main__')"
    run_python(code, "--toy", "--output", tmp_path)
    figures = json.loads((tmp_path / "figures.json").read_text())
    assert len(figures) == count + 1
    assert all(figures.values())


def test_reading_at_toy_size():
    run_python("import runpy; runpy.run_module('benchmarks.reading', run_name='__main__')", "--toy")


def test_field_tables_at_toy_size(tmp_path):
    code = "import runpy; runpy.run_module('benchmarks.field', run_name='__main__')"
    run_python(code, "--toy", "--only", "whiteside", "articles", "--output", tmp_path)
    figures = json.loads((tmp_path / "figures.json").read_text())
    assert figures["articles"]["family"].startswith("negative_binomial")
    assert figures["whiteside"]["usable cells"] == "1 of 1"
