"""Every mix of parts, in the narrow and the wide engine, against the naive twin."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from scipy.special import softmax

from cwfa_dask import DataWarning
from cwfa_dask.data.encoder import split_roles
from cwfa_dask.data.observations import observe, observe_table
from cwfa_dask.fitting.building import build_problem
from cwfa_dask.fitting.results import Cell
from cwfa_dask.fitting.runner import Runner
from cwfa_dask.fitting.selection import scores
from cwfa_dask.kernels import layout
from cwfa_dask.kernels.codec import named, slope_penalties
from cwfa_dask.kernels.requests import Start
from cwfa_dask.model import specification
from cwfa_dask.model.hierarchy import MODELS
from cwfa_dask.model.options import ENCODING, check_options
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
    not_clustered: tuple = ()
    not_regressed: tuple = ()
    shared: tuple = ()
    zero_inflated: bool = False
    exposure: bool = False
    subjects: bool = False

    def table(self, n):
        df = 5 if self.tails == "t" else None
        table = untidy(n, self.p, 2, 1, self.levels, self.family, df, self.gaps, 1.5, self.seed)
        if self.zero_inflated:
            table.frame.loc[np.random.default_rng(self.seed).random(n) < 0.25, "y"] = 0.0
        return table

    def roles(self, n):
        """Each subject has three rows of one planted group."""
        rows = np.arange(n)
        return {
            "exposure": 0.5 + rows % 7 / 4 if self.exposure else None,
            "subject": rows // 6 * 2 + rows % 2 if self.subjects else None,
        }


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


def with_roles(seed, **fixed):
    """A mix that may also have roles, any family, extra zeros, an exposure and subjects."""
    mix, rng = drawn(seed), np.random.default_rng([seed, 1])
    names = [*(f"x{j}" for j in range(mix.p)), *(f"c{c}" for c in range(len(mix.levels)))]
    roles = rng.choice(4, len(names), p=np.array([[4, 1, 1, 1], [0, 5, 0, 2]][seed % 5 == 0]) / 7)
    outside, unused, shared = (tuple(np.array(names)[roles == k].tolist()) for k in (1, 2, 3))
    outside += shared * (seed % 5 == 0)
    family = str(rng.choice([mix.family, "negative_binomial", "gamma"], p=[0.5, 0.25, 0.25]))
    counted = family not in ("gaussian", "binomial")
    p = sum(name not in outside for name in names[: mix.p])
    return mix._replace(
        q=min(mix.q, max(p - 2, 0) // 2),
        levels=(18, *mix.levels[1:]) if mix.levels and seed % 3 == 0 else mix.levels,
        ridge=2.0 if mix.levels and seed % 3 == 0 else mix.ridge,
        family=family,
        not_clustered=outside,
        not_regressed=unused,
        shared=shared,
        zero_inflated=counted and bool(rng.integers(2)),
        exposure=counted and bool(rng.integers(2)),
        subjects=bool(rng.integers(2)),
    )._replace(**fixed)


def set_up(mix, table, wide=False, weights=None, **limits):
    given = {"ridge": mix.ridge, "family": mix.family, "tails": mix.tails, "keep_spurious": True}
    names, roles = table.frame.columns[:-1], mix.roles(len(table.frame))
    given |= {
        "cluster_on": names.difference(mix.not_clustered),
        "regress_on": names.difference(mix.not_regressed),
        "shared_slopes": mix.shared,
        "zero_inflated": mix.zero_inflated,
        "missing": "model",
        "categorical": True,
    }
    options = check_options({"G": 2, "n_starts": 1, "refine": False, **given, **limits})
    roles |= {"X": table.frame, "y": "y", "sample_weight": weights, "init": table.groups}
    data = observe_table(split_roles(roles), *(getattr(options, name) for name in ENCODING))
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        problem, metadata = build_problem(data, options, wide=wide)
    runner = Runner(problem, problem.full, Cell(mix.model, 2, mix.q), 1)
    start = Start(runner.blank, problem.full.init, kind=layout.FROM_COVARIANCE, kinds=1)
    return runner, start, metadata


def twin(mix, theta, table, weights=1.0):
    levels = tuple(table.frame.filter(like="c").nunique())
    exposure, subjects = mix.roles(len(table.frame)).values()
    theta, exposure = (
        theta | {"family": mix.family, "levels": levels},
        1.0 if exposure is None else exposure,
    )
    return naive_parts.loglik(theta, *table.arrays(), weights, None, exposure, subjects)


@pytest.mark.parametrize("seed", range(60))
def test_the_likelihood_is_the_twins(seed):
    mix = drawn(seed) if seed < 24 else with_roles(seed)
    table, weights = mix.table(60), np.random.default_rng(seed).uniform(1, 3, 60)
    wide = bool(mix.ridge) and seed % 2 == 0 and not mix.shared
    runner, start, metadata = set_up(mix, table, wide, weights, max_iter=4)
    run = runner.run(start)
    assert run.ending <= layout.MAX_ITER
    expected = twin(mix, named(run.params, metadata.units), table, weights)
    assert metadata.in_data_units(run.loglik) == pytest.approx(expected, abs=1e-3)
    assert (run.objective != run.loglik) == bool(mix.ridge)


@pytest.mark.parametrize("seed", range(40))
def test_the_update_itself_never_lowers_the_objective(seed):
    """One iteration has no second try, so a step that the loop rejects shows as no gain."""
    mix = with_roles(seed) if seed % 2 else drawn(seed)
    if mix.family == "negative_binomial":  # whose first steps for α need the line search
        mix = mix._replace(family="poisson")
    runner, start, _ = set_up(mix, mix.table(200), bool(mix.ridge) and seed % 4 == 2, max_iter=1)
    runs = [runner.run(start)]
    for _ in range(3):
        runs.append(runner.run(Start(runs[-1].params, valid=True)))
    gains = np.diff([run.objective for run in runs])
    assert gains[0] > 0
    assert (gains[1:] > 0)[gains[:-1] > 1e-3].all()


@pytest.mark.parametrize("seed", range(12))
def test_absorbed_levels_give_the_steps_of_their_indicators(seed, monkeypatch):
    mix = with_roles(seed, levels=(20, 3), ridge=[0.0, 2.0][seed % 2 or seed % 4 == 2], gaps=0.0)
    mix = mix._replace(shared=tuple(set(mix.shared) - {"c0"}), not_regressed=())
    mix, runs = (
        mix if mix.ridge else mix._replace(family="gaussian", zero_inflated=False, exposure=False),
        [],
    )
    for many in (16, 99):
        monkeypatch.setattr(specification, "_MANY_LEVELS", many)
        runner, start, _ = set_up(mix, mix.table(400), max_iter=3)
        assert runner.subset.table.parts.n_absorbed == 20 * (many == 16)
        runner.subset = replace(runner.subset, single=False)
        runs.append(runner.run(start))
    assert runs[0].objective == pytest.approx(runs[1].objective, abs=1e-3)
    penalties = [slope_penalties(run.params) for run in runs]
    assert not mix.ridge or np.allclose(*penalties, atol=1e-3)


@pytest.mark.parametrize("seed", range(30))
def test_both_engines_reach_one_optimum(seed):
    """Both go on from the narrow one's first steps. Isotropy rules out Heywood cases."""
    mix = drawn(seed, ridge=1.0)
    mix = mix._replace(model=mix.model[:3] + "C", q=min(mix.q, 1))
    table = mix.table(150)
    runner, start, _ = set_up(mix, table, max_iter=15)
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
        Mix("UUUC", p=5, not_clustered=("x0",), not_regressed=("x1",), subjects=True),
        Mix("UUUC", p=2, family="negative_binomial", zero_inflated=True, exposure=True),
        Mix("UUUC", p=2, family="gamma", zero_inflated=True, gaps=0.04),
        Mix("UUUC", p=2, levels=(16,)),
    ],
)
def test_a_run_ends_where_the_twins_likelihood_is_flat(mix):
    table = mix.table(120)
    runner, start, metadata = set_up(mix, table, tol=1e-9, max_iter=5000)
    run = runner.run(start)
    assert run.ending == layout.CONVERGED
    theta, rng = named(run.params, metadata.units), np.random.default_rng(0)
    for name in set(theta) - {"proportion", "level_probability"}:
        values = theta[name]
        if name.startswith("df"):  # at its bounds the likelihood need not be flat
            change = values * ((values > 2.001) & (values < 199))
        else:
            change = values if name in ("psi", "sigma2") else rng.normal(size=values.shape)
            change = values if name in ("dispersion", "zero_probability") else change
            change = change * (values != 0)  # as for a column outside the regression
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
        problem, metadata = build_problem(observe(X, y, None, None, table.groups, "error"), options)
        assert problem.engine.name == ("wide" if wide else "narrow")
        runner = Runner(problem, problem.full, Cell("CCCC", 1, 0), 1)
        run = runner.run(Start(runner.blank, problem.full.init))
        centred = X - X.mean(0)
        system = centred.T @ centred + 3.0 * np.diag(X.var(0))
        slopes = named(run.params, metadata.units)["slope"][0]
        np.testing.assert_allclose(slopes, np.linalg.solve(system, centred.T @ y), rtol=1e-7)
        price = np.linalg.slogdet(system / (3.0 * X.var(0)))[1]
        assert run.params[0, layout.SCALARS, layout.EVIDENCE] == pytest.approx(price)


@pytest.mark.parametrize("model", ["UCUU", "CCCU", "UUUC"])
def test_the_ridges_objective_and_bic_are_their_formulas_and_the_objective_is_flat(model):
    mix, n = Mix(model, p=5, ridge=2.0), 120
    table = mix.table(n)
    runner, start, metadata = set_up(mix, table, tol=1e-10, max_iter=5000)
    run, (X, y, _), prior = runner.run(start), table.arrays(), runner.subset.table.prior
    theta, typical = named(run.params, metadata.units), prior.pseudo[:6] * metadata.units.scales**2

    def objective(theta):
        penalty = naive_parts.ridge_penalty(theta, 2.0 * X.var(0), 50 / n, typical[:5], typical[5])
        return twin(mix, theta, table) - penalty

    assert metadata.in_data_units(run.objective) == pytest.approx(objective(theta), abs=1e-6)
    rng = np.random.default_rng(0)
    shared = {"sigma2": model[0], "loadings": model[1], "psi": model[2]}
    for name in ("mu", "intercept", "slope", "sigma2", "loadings", "psi"):
        change = rng.normal(size=theta[name].shape)
        change = change[:1] if shared.get(name) == "C" else change
        change = change[:, :1] if name == "psi" and model[3] == "C" else change
        up, down = (objective(theta | {name: theta[name] + h * change}) for h in (1e-5, -1e-5))
        assert abs(up - down) / 2e-5 < 0.02, name

    penalty = (metadata.spec.n_params(model, 2, 1) - 2 * 5) * np.log(n)
    for z in softmax(naive_parts.log_terms(theta, X, y), axis=1).T:
        scatter = z.sum() * np.cov(X.T, aweights=z, bias=True)
        penalty += min(np.linalg.slogdet(np.eye(5) + scatter / (2.0 * X.var(0)))[1], 5 * np.log(n))
    bic = scores(metadata, runner.cell, run).bic
    assert bic == pytest.approx(2 * objective(theta) - penalty, abs=1e-2)
