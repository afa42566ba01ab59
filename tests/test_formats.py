"""What a released version stored must open in every later one. Never regenerate a sample."""

import shutil

import numpy as np
import pytest
import xarray as xr

import cwfa_dask as cwfa
from tests.soundness import check_sound
from tests.support import ROOT

SAMPLES = ROOT / "tests/samples"


@pytest.fixture
def sample():
    return cwfa.load(SAMPLES / "cube-1.nc")


def test_a_cube_of_format_1(sample):
    assert (
        check_sound(
            sample, sample.X.values, sample.y.values, sample.weight.values, sample.label.values
        )
        == 4
    )
    assert sample.cwfa.best().groups.tolist() == ["a", "b"]


def test_a_store_of_format_1_gives_its_cube(sample):
    job = cwfa.Job(SAMPLES / "store-1")
    assert job.status().state == "done"
    xr.testing.assert_allclose(job.result(), sample)


def test_an_unfinished_store_of_format_1_resumes(sample, tmp_path):
    store = shutil.copytree(SAMPLES / "store-1", tmp_path / "store")
    for path in store.glob("records/*"):
        path.write_bytes(b"".join(path.read_bytes().splitlines(True)[:3]))
    assert not cwfa.Job(store).result(partial=True).complete
    labels = np.array(["a", "b", None])[sample.label.values]
    cube = cwfa.search(
        sample.X.values,
        sample.y.values,
        [2, 3],
        1,
        models=["CCCC", "CCCU"],
        labels=labels,
        store=store,
    )
    np.testing.assert_allclose(cube.bic.max(), sample.bic.max(), atol=0.1)
