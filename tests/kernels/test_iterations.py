"""Single iterations of the compiled run against the naive twin."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cwfa_dask.data.observations import observe
from cwfa_dask.fitting.building import build_problem
from cwfa_dask.fitting.results import Cell
from cwfa_dask.fitting.runner import Runner
from cwfa_dask.kernels import layout
from cwfa_dask.kernels.codec import named
from cwfa_dask.kernels.requests import Start
from cwfa_dask.model.hierarchy import MODELS
from cwfa_dask.model.options import check_options
from tests import naive
from tests.support import mixture


def runner_for(cell, X, y, groups, max_iter, labels=None, weights=None):
    given = {"G": cell.G, "q": cell.q, "n_starts": 1, "refine": False, "keep_spurious": True}
    options = check_options(given | {"tol": 0, "max_iter": max_iter})
    problem, metadata = build_problem(observe(X, y, labels, weights, groups, "error"), options)
    runner = Runner(problem, problem.full, cell, 1)
    blank = layout.blank_params(cell.G, cell.q, X.shape[1])
    first = Start(blank, problem.full.init, kind=layout.FROM_COVARIANCE, kinds=1)
    return runner, first, metadata


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("p", "q", "labelled"), [(7, 1, False), (8, 2, True)])
def test_iterations_agree_with_the_twin(model, p, q, labelled):
    X, y, groups = mixture(n=700, p=p, G=3, q=q, gap=0.7, seed=p)
    rng = np.random.default_rng(1)
    weights = rng.uniform(0.5, 2, len(y))
    labels = np.where(rng.random(len(y)) < 0.2, groups, -1) if labelled else None
    runner, first, metadata = runner_for(Cell(model, 3, q), X, y, groups, 1, labels, weights)
    run = runner.run(first._replace(sweeps=5000))
    theta = named(run.params, metadata.units)
    z = np.eye(3)[groups]
    for _ in range(3):
        theta = naive.m_step(
            model, z * weights[:, None], X, y, theta["loadings"] * 1.2, theta["psi"]
        )
        z, loglik = naive.e_step(theta, X, y, weights, labels)
        ours = named(run.params, metadata.units)
        for name in set(naive.NAMES) - {"loadings"}:
            np.testing.assert_allclose(ours[name], theta[name], atol=2e-4, err_msg=name)
        np.testing.assert_allclose(naive.covariances(ours), naive.covariances(theta), atol=2e-4)
        assert metadata.in_data_units(run.loglik) == pytest.approx(loglik, abs=5e-3)
        settled = Start(run.params, kind=layout.AS_GIVEN, kinds=1, sweeps=5000)
        run = runner.run(settled)


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=12, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), p=st.integers(5, 17), G=st.integers(1, 4), q=st.integers(1, 2))
def test_no_plain_step_lowers_the_likelihood(model, seed, p, G, q):
    """Without a floor under ℓ, so that the run's own safeguard cannot hide a faulty update."""
    X, y, groups = mixture(n=90 * G, p=p, G=G, gap=0.8, seed=seed)
    X *= np.random.default_rng(seed).lognormal(0, 1.5, p)
    runner, start, metadata = runner_for(Cell(model, G, q), X, y, groups, 1)
    logliks = []
    for _ in range(25):
        run = runner.run(start)
        logliks.append(run.loglik)
        start = Start(run.params)
    assert run.ending == layout.MAX_ITER
    assert np.diff(logliks).min() > -1e-7
    assert metadata.in_data_units(run.loglik) == pytest.approx(
        naive.e_step(named(run.params, metadata.units), X, y)[1], abs=1e-5
    )


@pytest.mark.parametrize("model", MODELS)
def test_extrapolated_runs_never_fall_and_count_their_iterations(model):
    X, y, groups = mixture(n=300, G=3, gap=0.4)
    logliks = []
    for max_iter in range(1, 20):
        runner, start, _ = runner_for(Cell(model, 3, 2), X, y, groups, max_iter)
        run = runner.run(start)
        assert run.n_iter == max_iter
        logliks.append(run.loglik)
    assert np.diff(logliks).min() >= 0
    assert logliks[-1] > logliks[0]


def test_moments_stay_exact_for_groups_far_apart():
    """Here the largest group's scatter cannot be had by subtraction."""
    X, y, groups = mixture(n=300, G=2)
    X[groups == 1, 0] += 1e6
    runner, start, metadata = runner_for(Cell("UUUC", 2, 1), X, y, groups, 3)
    ours = named(runner.run(start).params, metadata.units)
    for g in range(2):
        rows, response = X[groups == g], y[groups == g]
        slope = np.linalg.lstsq(rows - rows.mean(0), response - response.mean())[0]
        np.testing.assert_allclose(ours["slope"][g], slope, atol=1e-7)


def test_a_kernel_refuses_an_array_that_is_not_contiguous():
    X, y, groups = mixture()
    runner, start, _ = runner_for(Cell("CCCC", 2, 1), X, y, groups, 1)
    rows = runner.subset.rows._replace(values=np.asfortranarray(runner.subset.rows.values))
    subset = replace(runner.subset, table=runner.subset.table._replace(rows=rows))
    with pytest.raises(TypeError, match="contiguous"):
        Runner(runner.problem, subset, runner.cell, 1).run(start)


@pytest.mark.parametrize("noise", [1.0, 1e-4])
@pytest.mark.parametrize("model", ["CCCC", "UUUU"])
def test_single_precision_ends_where_double_does(model, noise):
    """With little noise, two columns are too nearly collinear for single precision."""
    X, y, groups = mixture(n=900, p=16, G=3, gap=0.5)
    X[:, 1] = X[:, 0] + noise * X[:, 1]
    runner, start, metadata = runner_for(Cell(model, 3, 1), X, y, groups, 500)
    assert runner.subset.single
    exact = Runner(runner.problem, replace(runner.subset, single=False), runner.cell, 1).run(start)
    run = runner.run(start)
    assert run.ending <= layout.MAX_ITER
    assert run.loglik == pytest.approx(exact.loglik, abs=1e-3)
    theta = named(run.params, metadata.units)
    assert metadata.in_data_units(run.loglik) == pytest.approx(
        naive.e_step(theta, X, y)[1], abs=1e-3
    )
