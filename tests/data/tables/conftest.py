import pandas as pd
import pytest


@pytest.fixture
def file(tmp_path):
    """Write text or bytes to a file, exactly as given, and return its path."""

    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def clean():
    """The table that most of the messy files spell."""
    return pd.DataFrame({"kind": ["a", "b", "c"], "y": [1.5, -2.25, 1300.5], "x": [10, 20, 35]})
