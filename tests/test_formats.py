"""What a released version stored must open in every later one. Never regenerate a sample."""

import json
import os
import pickle
import shutil
import subprocess
import sys
import zlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cwfa_dask as cwfa
from tests.soundness import check_sound
from tests.support import ROOT, stored_tasks

SAMPLES = ROOT / "tests/samples"
RELEASED = SAMPLES / "format-1"
FINISHED = ["store-finished", "store-no-data", "store-subsampled"]
CANCELLED = ["store-cancelled", "store-subsampled-cancelled"]


def rows(cube):
    return pd.DataFrame(cube.X.values, columns=cube.covariate.values).assign(out=cube.y.values)


def the_call(name):
    """The arguments that made a sample store."""
    stored = json.loads((RELEASED / name / "cwfa-store.json").read_text())["options"]
    if "subsampled" in name:
        table = rows(cwfa.Job(RELEASED / "store-subsampled").result())
    else:
        table = rows(cwfa.load(RELEASED / "plain.nc"))
    return {"X": table, "y": "out", **stored}


def assert_same_fits(cube, released):
    for name, expected in released.data_vars.items():
        if expected.dtype.kind == "f":
            np.testing.assert_allclose(cube[name], expected, rtol=1e-10, atol=1e-10, err_msg=name)
        else:
            assert cube[name].values.tolist() == expected.values.tolist(), name
    assert cube.complete == released.complete


def assert_no_worse(cube, earlier):
    assert cube.complete
    assert (cube.loglik >= earlier.loglik - 1e-8).where(earlier.loglik.notnull(), True).all()


def contents(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "name", ["../cube-1.nc", "plain.nc", "plain.zarr.zip", "labelled-weighted.nc"]
)
def test_a_cube_of_format_1_is_sound_and_can_be_bootstrapped(name, tmp_path):
    path = RELEASED / name
    if name.endswith(".zip"):
        shutil.unpack_archive(path, tmp_path / "unpacked.zarr")
        path = next(tmp_path.rglob(".zgroup")).parent
    cube = cwfa.load(path)
    assert cube.cwfa_format == 1
    assert check_sound(cube, cube.X.values, cube.y.values, cube.weight.values, cube.label.values)
    fit = cube.cwfa.best()
    errors = cwfa.bootstrap(fit, 10)
    np.testing.assert_array_equal(errors.slope, fit.slope)
    assert (errors.slope_se > 0).all()


@pytest.mark.parametrize("name", ["plain.nc", "no-data.nc"])
def test_a_cube_of_format_1_combines_with_a_new_one(name, tmp_path):
    old = cwfa.load(RELEASED / name)
    new = cwfa.search(rows(cwfa.load(RELEASED / "plain.nc")), "out", G=[2, 4], q=1)
    assert new.cwfa_format == 3
    for cubes in [(old, new), (new, old)]:
        cwfa.save(cwfa.combine(*cubes), tmp_path / "both.nc")
        both = cwfa.load(tmp_path / "both.nc")
        assert both.cwfa_format == 3
        assert both.bic.max() == max(old.bic.max(), new.bic.max())
        assert_no_worse(both, old)
        assert_no_worse(both, new)


@pytest.mark.parametrize("name", FINISHED + CANCELLED)
def test_a_store_of_format_1_opens_whole(name):
    job = cwfa.Job(RELEASED / name)
    assert job.status().state == ("done" if name in FINISHED else "cancelled")
    assert_same_fits(job.result(partial=name in CANCELLED), cwfa.load(RELEASED / f"{name}.nc"))
    if name in CANCELLED:
        with pytest.raises(cwfa.SearchError, match="cancelled"):
            job.result()


def test_a_labelled_store_of_format_1_gives_its_cube():
    cube = cwfa.Job(SAMPLES / "store-1").result()
    xr.testing.assert_allclose(cube, cwfa.load(SAMPLES / "cube-1.nc"))
    assert cube.cwfa.best().groups.tolist() == ["a", "b"]


@pytest.mark.parametrize("name", FINISHED)
def test_the_same_call_takes_up_a_finished_store_and_leaves_it_as_it_is(name, tmp_path):
    store = shutil.copytree(RELEASED / name, tmp_path / "store")
    before = contents(store)
    assert_same_fits(cwfa.search(**the_call(name), store=store), cwfa.load(RELEASED / f"{name}.nc"))
    assert contents(store) == before


@pytest.mark.parametrize("name", CANCELLED)
def test_a_cancelled_store_of_format_1_resumes(name, tmp_path):
    store, call = shutil.copytree(RELEASED / name, tmp_path / "store"), the_call(name)
    cube = cwfa.search(**call, store=store)
    assert_no_worse(cube, cwfa.load(RELEASED / f"{name}.nc"))
    assert_no_worse(cube, cwfa.search(**call))
    assert check_sound(cube, call["X"].values[:, :-1], call["X"].out.values)
    xr.testing.assert_identical(cwfa.Job(store).result(), cube)
    assert json.loads((store / "cwfa-store.json").read_text())["format_version"] == 3


def test_an_error_in_format_1_is_tried_again_and_the_fit_before_it_is_found(tmp_path):
    store = shutil.copytree(RELEASED / "store-finished", tmp_path / "store")
    (file,) = store.glob("records/*")
    stored = [json.loads(line[9:]) for line in file.read_bytes().splitlines()]
    victim = max((r for r in stored if r["cell"][0] == "UCCC"), key=lambda r: r["round"])
    assert victim["round"] > 0
    victim.update(status="error", reason="MemoryError: ", best=None)
    texts = [json.dumps(record).encode() for record in stored]
    file.write_bytes(b"".join(b"%08x %s\n" % (zlib.crc32(text), text) for text in texts))
    with pytest.warns(cwfa.DataWarning, match="1 cell failed"):
        opened = cwfa.Job(store).result()
    assert opened.cwfa.fit(*victim["cell"])
    resumed = cwfa.search(**the_call("store-finished"), store=store)
    assert_no_worse(resumed, opened)
    assert "failures" not in resumed.attrs


# Appended to a copy of the package: other rounds, other starts, and runs that stop far too soon.
ANOTHER_SCHEDULE = {
    "fitting/budget.py": """
_rounds = Budget.rounds
Budget.rounds = lambda *given: [_rounds(*given)[0], *_rounds(*given)[12:]]
""",
    "fitting/task.py": """
from dataclasses import replace as _replace
_thorough = fit_cell
def fit_cell(problem, *arguments):
    options = _replace(problem.options, max_iter=1, seed=99, n_starts=1, refine=False)
    return _thorough(_replace(problem, options=options), *arguments)
""",
}
UNDER_IT = """
import pickle, sys, cwfa_dask as cwfa
for store, call in pickle.loads(sys.stdin.buffer.read()):
    if store:
        cwfa.save(cwfa.Job(store).result(partial=True), f"{store}-opened.nc")
    cwfa.save(cwfa.search(**call, store=store), f"{store or 'fresh'}.nc")
"""


def cut_short(store, keep):
    """Make a finished store one that was stopped when it had only these records."""
    for path in store.glob("results-*"):
        path.unlink()
    for path in store.glob("records/*"):
        lines = path.read_bytes().splitlines(True)
        path.write_bytes(b"".join(line for line in lines if keep(json.loads(line[9:]))))


@pytest.mark.slow
def test_stores_of_both_formats_open_and_resume_under_another_schedule(tmp_path):
    package = shutil.copytree(ROOT / "cwfa_dask", tmp_path / "cwfa_dask")
    for name, addition in ANOTHER_SCHEDULE.items():
        with (package / name).open("a") as file:
            file.write(addition)

    calls = {name: the_call(name) for name in FINISHED + CANCELLED}
    for name in calls:
        shutil.copytree(RELEASED / name, tmp_path / name)
    for name in ("store-finished", "store-subsampled"):
        calls[f"new-{name}"] = calls[f"new-{name}-cut"] = calls[f"old-{name}-cut"] = calls[name]
        cwfa.search(**calls[name], store=tmp_path / f"new-{name}")
        # CCCU has no fit to all rows, and must catch up with a parent that is far ahead.
        last = 13 if "subsampled" in name else 0
        cut_short(
            shutil.copytree(tmp_path / f"new-{name}", tmp_path / f"new-{name}-cut"),
            lambda r, last=last: r["round"] < last or r["result"]["cell"]["model"] != "CCCU",
        )
        cut_short(
            shutil.copytree(RELEASED / name, tmp_path / f"old-{name}-cut"),
            lambda r, last=last: r["round"] < last or r["cell"][0] != "CCCU",
        )
    before = {name: cwfa.Job(tmp_path / name).result(partial=True) for name in calls}
    tasks = stored_tasks(tmp_path / "new-store-finished")
    subprocess.run(
        [sys.executable, "-c", UNDER_IT],
        input=pickle.dumps([(None, calls["store-finished"]), *calls.items()]),
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        check=True,
    )

    assert (cwfa.load(tmp_path / "fresh.nc").loglik < before["store-cancelled"].loglik - 1).any()
    assert stored_tasks(tmp_path / "new-store-finished") == tasks
    for name, earlier in before.items():
        assert_same_fits(cwfa.load(tmp_path / f"{name}-opened.nc"), earlier)
        resumed, table = cwfa.load(tmp_path / f"{name}.nc"), calls[name]["X"]
        assert earlier.complete == (not name.endswith(("cut", "cancelled")))
        assert_no_worse(resumed, earlier)
        assert check_sound(resumed, table.values[:, :-1], table.out.values)
        assert_same_fits(cwfa.Job(tmp_path / name).result(), resumed)
