"""Compressed cubes, and those that are large enough to be read on demand."""

import copy
import pickle
import shutil
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import cwfa_dask as cwfa
from cwfa_dask.cube.lazy import LARGE
from tests.support import PAPER, mixture


@pytest.fixture(scope="module")
def large():
    """Few fits in a wide grid, so nearly all of it is padding."""
    X, y, _ = mixture(n=200, p=20)
    cube = cwfa.search(X, y, G=[1, 2, 3, 100], q=[1, 2, 25], **PAPER)
    assert cube.nbytes > LARGE
    return cube


@pytest.fixture(scope="module", params=["cube.nc", "cube.zarr"])
def saved(request, large, tmp_path_factory):
    cwfa.save(large, path := tmp_path_factory.mktemp("large") / request.param)
    return path


@pytest.fixture
def path(saved, tmp_path):
    return (shutil.copytree if saved.is_dir() else shutil.copy)(saved, tmp_path / saved.name)


def test_padding_takes_no_room_and_plain_xarray_reads_it(large, path):
    size = sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file())
    assert size < large.nbytes / 50
    xr.testing.assert_equal(xr.load_dataset(path), large)


def test_ranking_and_one_fit_read_little(large, path):
    pickle.dumps(cwfa.load(path).cwfa.best())  # which imports what is needed
    tracemalloc.start()
    try:
        cube = cwfa.load(path)
        ranking, fit = cube.cwfa.ranking(), cube.cwfa.best()
        pickled = pickle.dumps(fit)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < large.nbytes / 8
    assert ranking.equals(large.cwfa.ranking())
    np.testing.assert_array_equal(pickle.loads(pickled).memberships, large.cwfa.best().memberships)


def test_it_behaves_as_a_cube_in_memory(large, path):
    cube, part = cwfa.load(path), {"G": [3, 1], "model": "UUUU", "component": slice(0, 2)}
    cwfa.save(cube.sel(part), path)
    xr.testing.assert_identical(cwfa.load(path), large.sel(part))
    shutil.rmtree(path.parent)
    changed = copy.deepcopy(cube)
    changed.slope[0] = 0
    assert not changed.slope[0].any()
    xr.testing.assert_identical(pickle.loads(pickle.dumps(cube.slope)), large.slope)
    xr.testing.assert_identical(cube, large)


def test_a_file_that_is_written_over_gives_an_error_and_no_wrong_numbers(large, tmp_path):
    cwfa.save(large, path := tmp_path / "cube.nc")
    cube = cwfa.load(path)
    path.write_bytes(b"other")
    with pytest.raises(cwfa.InputError, match="written over"):
        cube.cwfa.best()
