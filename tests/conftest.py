import matplotlib
import pytest

import cwfa_dask as cwfa
from tests.support import mixture, table_of

matplotlib.use("agg")


@pytest.fixture(scope="session")
def table():
    return table_of(*mixture(n=240, p=6, G=3, q=1, gap=1.5)[:2])


@pytest.fixture(scope="session")
def cube(table):
    """A default search with usable cells and skipped ones (q=4 unless isotropic)."""
    return cwfa.search(table, "out", G=[1, 2, 3], q=[1, 2, 4])


_SLOW = (
    *("cli", "cluster", "deploy", "present"),
    *("test_auto.py", "test_benchmarks.py", "test_docs.py", "test_estimator.py", "test_faults.py"),
    *("test_growth.py", "test_large_files.py", "test_s3.py", "test_shards.py"),
    *("test_budget.py", "test_credentials.py", "test_errors.py", "test_folders.py"),
    *("test_integrity.py", "test_properties.py", "test_ratio_test.py"),
)


def pytest_collection_modifyitems(items):
    for item in items:
        if any(part in _SLOW for part in item.nodeid.partition("::")[0].split("/")):
            item.add_marker(pytest.mark.slow)
