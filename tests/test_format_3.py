"""The samples of cube and store format 3. Never regenerate them.

`calls.json` has the options of each store, and the cube beside it is what it gave.
"""

import json
import shutil

import pandas as pd
import pytest

import cwfa_dask as cwfa
from tests.test_formats import SAMPLES, assert_same_fits

RELEASED = SAMPLES / "format-3"
CALLS = json.loads((RELEASED / "calls.json").read_text())
TABLE = pd.read_csv(RELEASED / "table.csv")


@pytest.mark.parametrize("name", CALLS)
def test_a_store_and_its_cube_open_whole(name):
    cube = cwfa.load(RELEASED / f"{name}.nc")
    assert cube.cwfa_format == 3
    assert_same_fits(cwfa.Job(RELEASED / name).result(), cube)
    fit = cube.cwfa.best()
    assert fit.predict(TABLE).mean() == pytest.approx(TABLE.y.mean(), rel=0.3)
    assert fit.coefficients().estimate.notna().any()


def test_a_cube_gives_its_own_likelihood_for_its_rows():
    fit = cwfa.load(RELEASED / "roles.nc").cwfa.best()
    assert fit.score_samples(TABLE, "y").sum() == pytest.approx(fit.loglik, abs=0.01)


@pytest.mark.parametrize("name", CALLS)
def test_the_same_call_takes_up_a_store(name, tmp_path):
    store = shutil.copytree(RELEASED / name, tmp_path / "store")
    cube = cwfa.search(TABLE, "y", store=store, **CALLS[name])
    assert cube.complete
    whole = cwfa.load(RELEASED / f"{name.removesuffix('-stopped')}.nc")
    assert cube.bic.max() > whole.bic.max() - 0.1
