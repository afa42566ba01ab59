"""What must hold in every cell of every cube."""

from itertools import product

import numpy as np
import pytest
import xarray as xr

import cwfa_dask as cwfa
from benchmarks.common import COLUMNS, prepared
from cwfa_dask.fitting.partitions import first_partition
from cwfa_dask.fitting.runner import Halted
from cwfa_dask.model.hierarchy import MODELS
from tests import naive
from tests.soundness import check_sound
from tests.support import PAPER, mixture, real


@pytest.mark.parametrize("options", [{}, PAPER, {"standardize": True}])
def test_simulated_data(options):
    X, y, _ = mixture(n=150, p=6, G=3, gap=1.0)
    X *= [1, 10, 0.1, 1000, 1, 1]
    cube = cwfa.search(X, y, G=[1, 2, 3, 4], q=[1, 2], **options)
    assert check_sound(cube, X, y) > 100


@pytest.mark.filterwarnings("ignore::cwfa_dask.DataWarning")
@pytest.mark.parametrize("name", COLUMNS)
@pytest.mark.slow
def test_real_data(name):
    X, y, _ = real(name)
    cube = cwfa.search(X, y, G=[1, 2, 4], q=[1, 3])
    assert check_sound(cube, X.to_numpy(float), y.to_numpy(float)) >= 24


def test_weights_and_labels():
    X, y, groups = mixture(n=150, gap=1.0)
    weights, labels = (
        np.random.default_rng(0).uniform(0, 3, 150),
        np.where(np.arange(150) < 20, groups, -1),
    )
    cube = cwfa.search(X, y, G=[2, 3], q=1, sample_weight=weights, labels=labels)
    assert check_sound(cube, X, y, weights, labels) > 24


def test_each_model_starts_from_its_best_parent():
    X, y, _ = mixture(n=400, G=3, gap=1.5)
    cube = cwfa.search(X, y, G=[2, 3], q=[1, 2], **PAPER)
    assert (cube.status == "converged").all()
    for model, G, q in product(MODELS, [2, 3], [1, 2]):
        logliks = cube.loglik.sel(G=G, q=q).to_series()
        best = max(naive.parents(model), key=logliks.get, default="")
        assert cube.parent.sel(model=model, G=G, q=q) == best


@pytest.mark.parametrize("options", [{}, PAPER])
def test_a_weight_of_two_is_a_repeated_row_and_order_does_not_matter(options):
    X, y, _ = mixture(n=120, gap=1.0)
    X, y = X.round(1), y.round()  # with ties in every column
    weights = np.arange(120) % 3
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(120), weights))
    weighted = cwfa.search(X, y, G=[2, 3], q=1, sample_weight=weights, keep_data=False, **options)
    xr.testing.assert_equal(
        weighted, cwfa.search(X[rows], y[rows], G=[2, 3], q=1, keep_data=False, **options)
    )


def test_units_and_offsets_change_nothing_but_the_units():
    X, y, _ = mixture()
    scales = np.array([1e-6, 1.0, 1e6, 3.0, 0.1])
    plain = cwfa.search(X, y, G=2, q=1, standardize=True)
    moved = cwfa.search((X + 1e4) * scales, 7 * y - 1e5, G=2, q=1, standardize=True)
    np.testing.assert_allclose(
        moved.loglik + 200 * np.log(7 * scales.prod()), plain.loglik, atol=0.02
    )
    np.testing.assert_allclose(moved.slope * scales / 7, plain.slope, atol=1e-3)


def test_stepping_stones_are_fitted_but_not_shown():
    X, y, _ = mixture()
    some = cwfa.search(X, y, G=2, q=1, models=["uuuu", "CCUU"], **PAPER)
    assert some.model.values.tolist() == ["CCUU", "UUUU"]
    xr.testing.assert_equal(some, cwfa.search(X, y, G=2, q=1, **PAPER).sel(model=some.model))


def test_an_interrupt_ends_k_means_and_leaves_no_unfinished_partition():
    problem, _ = prepared(*mixture(n=150, p=6, G=3)[:2], G=3, q=1)
    problem.halt[0] = 1
    with pytest.raises(Halted):
        first_partition(problem, problem.full, 3, 1)
    assert not problem.full.partitions
