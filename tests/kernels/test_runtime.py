"""The cache's key, and the mode with bounds checks."""

import shutil
from pathlib import Path

import pytest

import cwfa_dask
from cwfa_dask.kernels.runtime.cache import build_id, sources
from tests.support import run_python

PLAIN = "cwfa_dask.kernels.engines.plain"


@pytest.mark.parametrize(
    "file",
    [
        "model/hierarchy.py",
        "kernels/layout.py",
        "kernels/updates/rowwise.py",
        "kernels/runtime/simd.py",
    ],
)
def test_the_cache_key_covers_what_a_kernel_inlines(file, tmp_path):
    package = Path(cwfa_dask.__file__).parent
    shutil.copytree(package, tmp_path / "cwfa_dask", ignore=shutil.ignore_patterns("__pycache__"))
    assert build_id.__wrapped__(PLAIN, tmp_path) == build_id(PLAIN)
    with open(tmp_path / "cwfa_dask" / file, "a") as source:
        source.write("# changed\n")
    assert build_id.__wrapped__(PLAIN, tmp_path) != build_id(PLAIN)


def test_the_plain_engine_compiles_no_other_part():
    assert [path for path in sources(PLAIN) if path.parent.name == "parts"] == []


@pytest.mark.slow
def test_bounds_checks_catch_each_kind_of_access(monkeypatch):
    monkeypatch.setenv("CWFA_BOUNDS_CHECKS", "1")
    code = """
import numba, numpy as np
from cwfa_dask.kernels.runtime.simd import LANES, load, total
from cwfa_dask.kernels.runtime.views import View

for read, last in [
    (lambda a, i: a[i, 0], 1),
    (lambda a, i: a[0, i], 15),
    (lambda a, i: float(a[i:].size), 2),
    (lambda a, i: total(load(a, (0, i))), 16 - LANES),
    (lambda a, i: total(load(a, i)), 32 - LANES),
]:
    kernel = numba.njit(_nrt=False)(read).compile((View(2), numba.int64))
    for index in (-1, 0, last, last + 1):
        try:
            kernel(np.ones((2, 16)), index)
            print("fine")
        except IndexError:
            print("caught")
"""
    assert run_python(code).split() == ["caught", "fine", "fine", "caught"] * 5
