"""Cubes that have lost a part, and cubes that xarray has chunked."""

import json
import shutil

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cwfa_dask as cwfa
from cwfa_dask.cube import lazy
from tests.test_format_2 import CALLS, RELEASED, table

pytestmark = pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")


@pytest.fixture(scope="module")
def parts():
    return cwfa.load(RELEASED / "parts.nc")


def chunks_of(folder):
    return sorted(folder.glob("*/[0-9]*"))


def refused(path):
    try:
        cwfa.load(path)
    except cwfa.InputError as error:
        return "is damaged" in str(error)
    return False


@pytest.mark.parametrize("large", [False, True])
def test_any_lost_or_short_file_is_refused(parts, tmp_path, monkeypatch, large):
    monkeypatch.setattr(lazy, "LARGE", 0 if large else lazy.LARGE)
    cwfa.save(parts, path := tmp_path / "cube.zarr")
    for file in [*chunks_of(path), path / "X/.zarray", path / "mu/.zattrs"]:
        content = file.read_bytes()
        for length in (0, len(content) - 1)[: 2 * (file.name[0] != ".")]:
            file.write_bytes(content[:length])
            assert refused(path), file
        file.unlink()
        assert refused(path), file
        file.write_bytes(content)
    xr.testing.assert_identical(cwfa.load(path), parts)
    shutil.rmtree(path / "level_slope")
    assert refused(path)


def test_a_remote_cube_that_lacks_a_chunk_is_refused(parts, tmp_path):
    cwfa.save(parts, url := f"memory://{tmp_path}/cube.zarr")
    fsspec.filesystem("memory").rm(f"{url}/slope/0.0.0.0.0")
    with pytest.raises(cwfa.InputError, match=r"lacks the file slope/0\.0"):
        cwfa.load(url)


@pytest.mark.slow
def test_a_cube_of_format_2_is_refused_unless_only_a_description_is_lost(tmp_path):
    shutil.unpack_archive(RELEASED / "parts.zarr.zip", tmp_path)
    path, accepted = tmp_path / "parts.zarr", set()
    for file in chunks_of(path):
        content = file.read_bytes()
        file.unlink()
        accepted |= set() if refused(path) else {file.parent.name}
        file.write_bytes(content)
    assert accepted == {"n_iter", "n_reached", "origin", "parent"}


@pytest.mark.parametrize("name", [name for name in CALLS if name != "shards-stopped"])
def test_chunks_that_hold_only_padding_may_be_absent(name, tmp_path):
    cube = cwfa.load(RELEASED / f"{name}.nc")
    part = cube.chunk({"G": 1, "component": 1, "factor": 1})
    part.to_zarr(path := tmp_path / "cube.zarr", zarr_format=2)
    assert "cwfa_files" not in json.loads((path / ".zmetadata").read_text())
    xr.testing.assert_equal(cwfa.load(path), cube)


@pytest.mark.filterwarnings("ignore:.*Zarr")
@pytest.mark.parametrize("version", [2, 3])
def test_a_lost_chunk_of_a_cube_that_xarray_wrote_or_opens(parts, tmp_path, version):
    path = tmp_path / "cube.zarr"
    parts.chunk({"covariate": 1}).to_zarr(path, zarr_format=version, consolidated=False)
    xr.testing.assert_equal(cwfa.load(path), parts)
    max(file for file in (path / "mu").rglob("[0-9]*") if file.is_file()).unlink()
    assert refused(path)
    with pytest.raises(cwfa.InputError, match="lacks values of mu"):
        xr.open_zarr(path, consolidated=False).cwfa.best()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["parts", "counts", "shards"])
@pytest.mark.parametrize("how", ["chunk", "open_zarr"])
def test_a_chunked_cube_answers_as_one_in_memory(name, how, tmp_path):
    cube, rows = cwfa.load(RELEASED / f"{name}.nc"), table(name)[:20]
    if how == "chunk":
        chunked = cube.chunk({dim: 50 if dim == "obs" else 1 for dim in cube.dims})
    else:
        cwfa.save(cube, tmp_path / "first.zarr")
        chunked = xr.open_zarr(tmp_path / "first.zarr")
    last = {"G": int(cube.G[-1])}
    for select in (lambda c: c, lambda c: c.sel(last), lambda c: c.where(c.bic == c.bic.max())):
        found, expected = select(chunked).cwfa, select(cube).cwfa
        pd.testing.assert_frame_equal(found.ranking(), expected.ranking())
        assert found.best().summary() == expected.best().summary()
        np.testing.assert_array_equal(found.best().predict(rows), expected.best().predict(rows))
    np.testing.assert_array_equal(
        chunked.cwfa.consensus().predict(rows), cube.cwfa.consensus().predict(rows)
    )
    xr.testing.assert_equal(cwfa.combine(chunked, chunked.sel(last)), cwfa.combine(cube))
    for file in ("cube.nc", "cube.zarr"):
        cwfa.save(chunked, tmp_path / file)
        xr.testing.assert_equal(cwfa.load(tmp_path / file), cube)
    assert chunked.mu.chunks is not None


@pytest.mark.slow
def test_a_chunk_of_missing_values_or_zeros_is_no_loss(tmp_path):
    rows = np.random.default_rng(0).normal(size=(200, 4))
    rows[:50, 0], rows[:50, 1] = np.nan, 0.0
    cube = cwfa.search(rows[:, :3], rows[:, 3], G=1, q=0, models="CCCC", missing="model")
    path = tmp_path / "cube.zarr"
    cube.chunk({"obs": 50, "covariate": 1}).to_zarr(path, zarr_format=2)
    assert not (path / "X/0.0").exists()
    xr.testing.assert_equal(cwfa.load(path), cube)
    (path / "X/1.0").unlink()
    assert refused(path)
