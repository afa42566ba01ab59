"""The samples of cube and store format 2. Never regenerate them.

`calls.json` has the table and the options of each store, and the cube beside it is what it gave.
"""

import json
import shutil

import dask.dataframe as dd
import pandas as pd
import pytest

import cwfa_dask as cwfa
from tests.test_formats import SAMPLES, assert_same_fits, contents

pytestmark = pytest.mark.filterwarnings("ignore:Delete source-")

RELEASED = SAMPLES / "format-2"
CALLS = json.loads((RELEASED / "calls.json").read_text())
# Release 2 made this sample too, but the file that it shipped does not list it.
CALLS["auto"] = ["typo.csv", CALLS["plain"][1] | {"auto": True}]
STOPPED = [name for name in CALLS if name.endswith("stopped")]
FINISHED = [name for name in CALLS if name not in STOPPED]


def table(name):
    return pd.read_csv(RELEASED / CALLS[name][0])


def search(name, store):
    rows = dd.from_pandas(table(name), npartitions=2) if "shards" in name else table(name)
    return cwfa.search(rows, "y", store=store, progress=False, **CALLS[name][1])


@pytest.mark.parametrize("name", FINISHED)
def test_a_cube_gives_its_own_likelihood_for_its_rows(name):
    cube, rows = cwfa.load(RELEASED / f"{name}.nc"), table(name)
    assert cube.cwfa_format == 2
    for cell in cube.cwfa.ranking().itertuples():
        fit = cube.cwfa.fit(cell.model, cell.G, cell.q)
        assert fit.score_samples(rows, "y").sum() == pytest.approx(cell.loglik, abs=0.01)
    assert cube.cwfa.consensus().predict(rows).shape == (len(rows),)


def test_a_zarr_cube_is_the_same(tmp_path):
    shutil.unpack_archive(RELEASED / "parts.zarr.zip", tmp_path)
    assert_same_fits(cwfa.load(tmp_path / "parts.zarr"), cwfa.load(RELEASED / "parts.nc"))


@pytest.mark.parametrize("name", CALLS)
def test_a_store_opens_whole(name):
    job = cwfa.Job(RELEASED / name)
    assert job.status().state == ("done" if name in FINISHED else "cancelled")
    assert_same_fits(job.result(partial=True), cwfa.load(RELEASED / f"{name}.nc"))


@pytest.mark.parametrize("name", FINISHED)
def test_the_same_call_takes_up_a_finished_store_and_leaves_it_as_it_is(name, tmp_path):
    store = shutil.copytree(RELEASED / name, tmp_path / "store")
    before = contents(store)
    assert_same_fits(search(name, store), cwfa.load(RELEASED / f"{name}.nc"))
    assert contents(store) == before


@pytest.mark.parametrize("name", STOPPED)
def test_a_stopped_store_resumes(name, tmp_path):
    cube = search(name, shutil.copytree(RELEASED / name, tmp_path / "store"))
    whole = cwfa.load(RELEASED / f"{name.removesuffix('-stopped')}.nc")
    assert cube.complete
    assert cube.bic.max() > whole.bic.max() - 0.1
