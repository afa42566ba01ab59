"""Every mix of parts, in the narrow and the wide engine, against the naive twin."""

from typing import NamedTuple

import numpy as np
import pytest

from cwfa_dask.data.observations import observe
from cwfa_dask.fitting.posing import pose
from cwfa_dask.fitting.results import Cell
from cwfa_dask.fitting.runner import Runner
from cwfa_dask.kernels import layout
from cwfa_dask.kernels.codec import named
from cwfa_dask.kernels.requests import Start
from cwfa_dask.model.family import MODELS
from cwfa_dask.model.options import check_options
from tests import naive_parts
from tests.untidy import untidy


class Mix(NamedTuple):
    model: str = "CCCC"
    p: int = 4
    q: int = 1
    levels: tuple = ()
    family: str = "gaussian"
    tails: str = "normal"
    gaps: float = 0.0
    ridge: float = 0.0
    seed: int = 0

    def table(self, n):
        df = 5 if self.tails == "t" else None
        return untidy(n, self.p, 2, 1, self.levels, self.family, df, self.gaps, 1.5, self.seed)


def drawn(seed, **fixed):
    rng = np.random.default_rng(seed)
    family, p = (
        rng.choice(["gaussian", "binomial", "poisson"], p=[0.5, 0.25, 0.25]),
        rng.choice([0, 1, 5, 9]),
    )
    model = rng.choice([model for model in MODELS if family == "gaussian" or model[0] == "C"])
    levels = [(), (2,), (3, 2)][rng.integers(p == 0, 3)]
    tails, gaps = rng.choice(["normal", "t"]), rng.choice([0, 0.1])
    ridge = 0.5 if family == "binomial" else rng.choice([0, 2.0])
    q = rng.integers(3) * (p > 1)
    mix = Mix(
        str(model), int(p), int(q), levels, str(family), str(tails), float(gaps), float(ridge), seed
    )
    return mix._replace(**fixed)


def set_up(mix, table, wide=False, weights=None, **limits):
    given = {"ridge": mix.ridge, "family": mix.family, "tails": mix.tails, "keep_spurious": True}
    options = check_options({"G": 2, "n_starts": 1, "refine": False, **given, **limits})
    data = observe(table.frame, "y", None, weights, table.groups, "model", True, mix.family)
    problem, outline = pose(data, options, wide=wide)
    runner = Runner(problem, problem.full, Cell(mix.model, 2, mix.q), 1)
    start = Start(runner.blank, problem.full.init, kind=layout.FROM_COVARIANCE, kinds=1)
    return runner, start, outline


def twin(mix, theta, table, weights=1.0):
    theta = theta | {"family": mix.family, "levels": mix.levels}
    return naive_parts.loglik(theta, *table.arrays(), weights)


@pytest.mark.parametrize("seed", range(24))
def test_the_likelihood_is_the_twins(seed):
    mix = drawn(seed)
    table, weights = mix.table(60), np.random.default_rng(seed).uniform(1, 3, 60)
    wide = bool(mix.ridge) and seed % 2 == 0
    runner, start, outline = set_up(mix, table, wide, weights, max_iter=4)
    run = runner.run(start)
    assert run.ending <= layout.MAX_ITER
    expected = twin(mix, named(run.params, outline.units), table, weights)
    assert outline.in_data_units(run.loglik) == pytest.approx(expected, abs=1e-3)
    assert (run.objective != run.loglik) == bool(mix.ridge)


@pytest.mark.parametrize("seed", range(40))
def test_the_objective_never_falls(seed):
    mix = drawn(seed)
    table, objectives = mix.table(200), []
    for max_iter in range(1, 12):
        runner, start, _ = set_up(mix, table, bool(mix.ridge) and seed % 2 == 1, max_iter=max_iter)
        objectives.append(runner.run(start).objective)
    assert np.diff(objectives).min() >= 0
    assert np.isfinite(objectives).all()


@pytest.mark.parametrize("seed", range(30))
def test_both_engines_reach_one_optimum(seed):
    """Both go on from the narrow one's first steps. Isotropy rules out Heywood cases."""
    mix = drawn(seed, ridge=1.0)
    mix = mix._replace(model=mix.model[:3] + "C", q=min(mix.q, 1))
    table = mix.table(150)
    runner, start, _ = set_up(mix, table, max_iter=5)
    early = Start(runner.run(start).params, valid=True)
    narrow, wide = (set_up(mix, table, wide, tol=1e-7)[0].run(early) for wide in (False, True))
    assert wide.objective == pytest.approx(narrow.objective, abs=1e-3)
    assert wide.loglik == pytest.approx(narrow.loglik, abs=2e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "mix",
    [
        Mix("UUUC", gaps=0.15, levels=(2,)),
        Mix("UUUC", tails="t"),
        Mix("UUUC", p=2, tails="t", gaps=0.06),
        Mix("CUUC", p=2, family="poisson", gaps=0.06, levels=(2,)),
        Mix("CUUC", p=2, family="binomial", tails="t", gaps=0.04, seed=1),
    ],
)
def test_a_run_ends_where_the_twins_likelihood_is_flat(mix):
    table = mix.table(120)
    runner, start, outline = set_up(mix, table, tol=1e-9, max_iter=5000)
    run = runner.run(start)
    assert run.ending == layout.CONVERGED
    theta, rng = named(run.params, outline.units), np.random.default_rng(0)
    for name in set(theta) - {"proportion", "level_probability"}:
        values = theta[name]
        if name.startswith("df"):  # at its bounds the likelihood need not be flat
            change = values * ((values > 2.001) & (values < 199))
        else:
            change = values if name in ("psi", "sigma2") else rng.normal(size=values.shape)
        up, down = (
            twin(mix, theta | {name: values + step * change}, table) for step in (1e-3, -1e-3)
        )
        assert abs(up - down) / 2e-3 < 0.03, name


def test_the_ridge_of_one_group_is_ridge_regression():
    for p, wide in ((6, False), (90, True)):
        mix = Mix(p=p, ridge=3.0)
        table = mix.table(40)._replace(groups=np.zeros(40, int))
        X, y, _ = table.arrays()
        options = check_options({"G": 1, "ridge": 3.0, "tol": 1e-9})
        problem, outline = pose(observe(X, y, None, None, table.groups, "error"), options)
        assert problem.engine == ("wide" if wide else "narrow")
        runner = Runner(problem, problem.full, Cell("CCCC", 1, 0), 1)
        run = runner.run(Start(runner.blank, problem.full.init))
        centred = X - X.mean(0)
        system = centred.T @ centred + 3.0 * np.diag(X.var(0))
        slopes = named(run.params, outline.units)["slope"][0]
        np.testing.assert_allclose(slopes, np.linalg.solve(system, centred.T @ y), rtol=1e-7)
        price = np.linalg.slogdet(system / (3.0 * X.var(0)))[1]
        assert run.params[0, layout.SCALARS, layout.EVIDENCE] == pytest.approx(price)
