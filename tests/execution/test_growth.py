"""`grow=True`."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr
from sklearn.metrics import adjusted_rand_score

import cwfa_dask as cwfa
from cwfa_dask.model.options import MAX_GROWTH
from tests.soundness import check_sound
from tests.support import PAPER, mixture, stored_tasks

FEW = {"models": ["CCCC", "CCCU", "UCCU"], "n_starts": 3, "grow": True}
X, y, _ = mixture(n=300, p=6, G=4, q=2, gap=4.0)


def islands(count, size):
    """Two covariates and a response, in equal round groups that lie far apart."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(count * size, 3)) + rng.uniform(0, 300, (count, 3)).repeat(size, 0)
    return rows[:, :2], rows[:, 2]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("grown")


@pytest.fixture(scope="module")
def grown(store):
    return cwfa.search(X, y, G=2, q=1, **FEW, store=store)


@pytest.mark.slow
def test_eight_groups_are_found_from_the_default_grid():
    X, y, groups = mixture(n=640, p=6, G=8, gap=5.0)
    cube = cwfa.search(X, y, grow=True)
    assert cube.G.values.tolist() == list(range(1, 10))
    assert adjusted_rand_score(groups, cube.cwfa.best().labels) > 0.99
    assert cube.cwfa.best().G == 8


def test_it_grows_until_the_winner_is_inside(grown):
    best = grown.cwfa.best()
    assert (best.G, best.q) == (4, 2)
    assert (grown.G.values.tolist(), grown.q.values.tolist()) == ([1, 2, 3, 4, 5], [1, 2, 3])
    assert json.loads(grown.options)["G"] == [1, 2, 3, 4, 5]
    assert not any("edge" in warning for warning in best.warnings)
    assert check_sound(grown, X, y)
    first = cwfa.search(X, y, G=2, q=1, **FEW | {"grow": False})
    assert (grown.loglik >= first.loglik).all()


def test_G_shrinks_and_q_does_not():
    cube = cwfa.search(X, y, G=[6, 7], q=3, **FEW)
    assert cube.cwfa.best().G == 4
    assert (cube.G.min(), cube.q.min()) == (3, 3)


def test_a_winner_inside_changes_nothing():
    grid = {"G": [3, 4, 5], "q": [1, 2, 3]}
    xr.testing.assert_equal(
        cwfa.search(X, y, **grid, **FEW), cwfa.search(X, y, **grid, **FEW | {"grow": False})
    )


def test_new_cells_start_from_their_neighbours_even_without_refinement():
    X, y, _ = mixture(n=600, p=4, G=7, gap=1.5)
    cube = cwfa.search(X, y, G=[1, 2], q=1, grow=True, **PAPER)
    assert any(origin.startswith("split of") for origin in cube.origin.values.ravel())
    assert check_sound(cube, X, y)


def test_it_ends_at_its_bound_and_where_nothing_can_be_fitted():
    cube = cwfa.search(*islands(25, 20), G=1, q=1, **FEW | {"models": "CCCC"})
    assert (cube.G.max(), cube.q.max()) == (1 + MAX_GROWTH, 1)
    assert any("more groups" in warning for warning in cube.cwfa.best().warnings)


def test_threads_and_resuming_change_no_bit(grown, store, tmp_path):
    xr.testing.assert_identical(cwfa.search(X, y, G=2, q=1, **FEW, n_threads=1), grown)
    xr.testing.assert_identical(cwfa.Job(store).result(), grown)
    cut = shutil.copytree(store, tmp_path / "cut")
    next(cut.glob("results-*")).unlink()
    for path in cut.glob("records/*"):
        lines = path.read_bytes().splitlines(True)
        path.write_bytes(b"".join(line for line in lines if json.loads(line[9:])["round"] < 15))
    assert cwfa.Job(cut).result(partial=True).G.values.tolist() == [1, 2, 3]
    xr.testing.assert_identical(cwfa.search(X, y, G=2, q=1, **FEW, store=cut), grown)
    assert stored_tasks(cut) == stored_tasks(store)


def test_on_a_subsample_the_winner_on_all_rows_decides(tmp_path):
    X, y = islands(4, 1600)
    cube = cwfa.search(X, y, G=[1, 2], q=1, **FEW, store=tmp_path)
    assert (cube.cwfa.best().G, cube.G.max()) == (4, 5)
    assert check_sound(cube, X, y)
    first = cwfa.search(X, y, G=[1, 2], q=1, **FEW | {"grow": False})
    assert not (cube.loglik < first.loglik).any()
    tasks = stored_tasks(tmp_path)
    next(tmp_path.glob("results-*")).unlink()
    xr.testing.assert_identical(cwfa.search(X, y, G=[1, 2], q=1, **FEW, store=tmp_path), cube)
    assert stored_tasks(tmp_path) == tasks


def test_the_estimator_grows():
    assert cwfa.CWFA(G=2, q=1, **FEW).fit(X, y).best_.G == 4


def test_a_starved_split_is_repaired_even_with_one_start():
    origins = []
    for seed in (1, 2, 6):
        X, y, _ = mixture(n=90, p=4, G=4, seed=seed)
        cube = cwfa.search(X, y, G=[1, 2], q=1, n_starts=1, refine=False, grow=True)
        origins += cube.origin.values.ravel().tolist()
    assert any(origin.endswith("repaired") for origin in origins)
