import numpy as np
import pytest
import xarray as xr

import cwfa_dask as cwfa
from tests.support import PAPER

each_format = pytest.mark.parametrize("name", ["cube.nc", "cube.zarr"])


@each_format
@pytest.mark.filterwarnings("error")
def test_a_round_trip_is_identical_and_plain_xarray_reads_it(cube, tmp_path, name):
    cwfa.save(cube.sel(G=[1]), tmp_path / name)
    cwfa.save(cube, tmp_path / name)
    loaded = cwfa.load(tmp_path / name)
    xr.testing.assert_identical(loaded, cube)
    assert {k: v.dtype for k, v in loaded.variables.items()} == {
        k: v.dtype for k, v in cube.variables.items()
    }
    xr.testing.assert_equal(xr.load_dataset(tmp_path / name), cube)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@each_format
def test_load_select_merge_and_save_again(table, cube, tmp_path, name):
    path = tmp_path / name
    cwfa.save(cwfa.search(table, "out", G=4, q=1, models="CCCC", **PAPER), path)
    merged = cwfa.combine(cwfa.load(path), cube)
    for part in (merged, merged.sel(model="UUUU", G=2), merged.where(merged.G < 3)):
        cwfa.save(part, path)
        assert cwfa.load(path).cwfa.ranking().equals(part.cwfa.ranking())
        np.testing.assert_array_equal(cwfa.load(path).reason, part.reason.fillna(""))


@each_format
def test_a_failed_save_leaves_the_old_cube(cube, tmp_path, name):
    cwfa.save(cube, tmp_path / name)
    with pytest.raises(TypeError):
        cwfa.save(cube.assign_attrs(bad=object()), tmp_path / name)
    xr.testing.assert_identical(cwfa.load(tmp_path / name), cube)
    assert len(list(tmp_path.iterdir())) == 1


def test_foreign_and_newer_files_are_refused(cube, tmp_path):
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "foreign.nc")
    cube.assign_attrs(cwfa_format=99).to_netcdf(tmp_path / "newer.nc", engine="h5netcdf")
    (tmp_path / "text.nc").write_text("a,b")
    (tmp_path / "work.zarr").mkdir()
    (tmp_path / "work.zarr/notes").touch()
    messages = {
        "foreign.nc": "not a CWFA cube",
        "text.nc": "not a CWFA cube",
        "work.zarr": "not a CWFA cube",
        "newer.nc": "Upgrade",
        "absent.nc": "no file",
    }
    for name, message in messages.items():
        with pytest.raises(cwfa.InputError, match=message):
            cwfa.load(tmp_path / name)
    for name, message in {
        "work.zarr": "something else",
        "cube.csv": "must end in",
        "no/cube.nc": "Cannot write",
    }.items():
        with pytest.raises(cwfa.InputError, match=message):
            cwfa.save(cube, tmp_path / name)
