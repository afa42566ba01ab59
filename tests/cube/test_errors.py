"""Standard errors against the numerical Hessian of the whole log-likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import cwfa_dask as cwfa
from cwfa_dask.cube import densities
from cwfa_dask.cube.source import rows_of


def overlapping(family="gaussian", n=240, p=3, gaps=0.0, df=None, second=0.0, skewed=False, seed=0):
    rng = np.random.default_rng(seed)
    group = np.arange(n) % 2
    X = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    X += second * np.random.default_rng(1).normal(size=(n, 1)) * np.linspace(-1.5, 1.5, p)
    X = X / (np.sqrt(rng.chisquare(df, (n, 1)) / df) if df else 1) + 2.0 * group[:, None]
    kind = np.where(rng.random(n) < 0.3 + 0.3 * group, "b", "a")
    eta = (0.9 * group - 0.4) * (X[:, 0] - 2 * group) + 0.5 * (kind == "b") + group
    y = {
        "gaussian": eta + 0.7 * (rng.standard_t(df, n) if df else rng.normal(size=n)),
        "poisson": rng.poisson(np.exp(eta)),
        "binomial": rng.random(n) < special.expit(eta - 0.5),
        "negative_binomial": rng.poisson(rng.gamma(3, np.exp(eta + 1) / 3)) * (rng.random(n) > 0.2),
        "gamma": rng.gamma(3, np.exp(eta)) * (rng.random(n) > 0.2),
    }[family]
    X[:, -1] = np.exp(X[:, -1] / 2) if skewed else X[:, -1]
    table = pd.DataFrame(X).add_prefix("x").assign(kind=kind, y=y.astype(float))
    return table.mask(rng.random(table.shape) < gaps)


def by_brute_force(fit, robust):
    """The errors of the intercepts and slopes, from differences of each row's log-likelihood."""
    theta, data, G = fit._theta, fit._training(), fit.G
    spec = theta.specification
    shared = dict(
        zip(["dispersion", "loadings", "psi"], [c == "C" for c in fit.model], strict=False)
    )
    changes = []  # (parameter, the entries that move together)
    for name in ("intercept", "slope", "level_slope", "mu", "psi", "loadings", "dispersion"):
        shape = getattr(theta, name).shape
        for index in np.ndindex(shape):
            tied = [shared.get(name), name == "psi" and fit.model[3] == "C", False][: len(shape)]
            fixed = (name == "level_slope" and not index[1]) or (
                name == "loadings" and index[2] > index[1]
            )
            if name == "slope":
                fixed, tied[0] = not spec.regressed[index[1]], spec.has_shared_slope[index[1]]
            if not (fixed or any(t and i for t, i in zip(tied, index, strict=True))):
                changes.append(
                    (name, tuple(slice(None) if t else i for t, i in zip(tied, index, strict=True)))
                )
    changes += [
        (name, g) for name in ("df_x", "df_y") for g in range(G) if getattr(theta, name)[g] < 199
    ]
    changes += [("zero_probability", g) for g in range(G) if spec.zero_inflated]
    changes += [("level_probability", (g, 1)) for g in range(G) if fit.levels] + [("proportion", 1)]
    changes = [(name, at) for name, at in changes if np.isfinite(getattr(theta, name)[at]).all()]

    def logs(steps):
        arrays = {name: getattr(theta, name).copy() for name, _ in changes}
        for step, (name, at) in zip(steps, changes, strict=True):
            arrays[name][at] += step * (10 if name.startswith("df") else 1)
        for name in {"proportion", "level_probability"} & set(arrays):
            arrays[name] /= arrays[name].sum(-1, keepdims=True)
        terms = densities.log_terms(theta._replace(**arrays), rows_of(data))
        if spec.subjects:
            prior = np.log(arrays["proportion"])
            return special.logsumexp(
                pd.DataFrame(terms - prior).groupby(data.subjects).sum() + prior, 1
            )
        own = terms[np.arange(len(terms)), data.labels]
        return np.where(data.labels < 0, special.logsumexp(terms, 1), own)

    h, w = 1e-3 * np.eye(len(changes)), data.weights
    w = np.ones(data.subjects.max() + 1) if spec.subjects else w
    up, down, centre = (np.array([logs(s * e) for e in h]) for s in (1, -1, 0))
    bends, hessian = (up + down - 2 * centre) @ w, np.zeros(h.shape)
    for i, j in zip(*np.triu_indices(len(h)), strict=True):
        both = (logs(h[i] + h[j]) + logs(-h[i] - h[j]) - 2 * centre[0]) @ w
        hessian[i, j] = hessian[j, i] = (both - bends[i] - bends[j]) / 2e-6
    covariance, scores = np.linalg.inv(-hessian), (up - down) / 2e-3
    if robust:
        covariance = covariance @ (scores * w) @ scores.T @ covariance
    order = sorted(
        (g, ("intercept", "slope", "level_slope").index(name), at[1:], k)
        for k, (name, at) in enumerate(changes)
        if name in ("intercept", "slope", "level_slope")
        for g in np.atleast_1d(np.arange(G)[at[0]])
    )
    return np.sqrt(covariance.diagonal()[[k for *_, k in order]])


slow = pytest.mark.slow
CASES = [
    pytest.param("UUUU", 1, {}, {}, id="factors"),
    pytest.param("CCCC", 1, {"gaps": 0.1}, {}, id="gaps"),
    pytest.param("UUCU", 2, {"p": 5, "gaps": 0.1, "second": 1.0}, {}, id="two factors", marks=slow),
    pytest.param("CCUC", 1, {"df": 5}, {"tails": "t"}, id="t", marks=slow),
    pytest.param(
        "CCCC", 0, {"p": 2, "df": 5, "gaps": 0.03}, {"tails": "t"}, id="t gaps", marks=slow
    ),
    pytest.param("CCCC", 1, {"p": 2, "gaps": 0.03}, {"family": "poisson"}, id="counts", marks=slow),
    pytest.param("CCCU", 0, {"p": 2}, {"family": "binomial"}, id="binomial"),
    pytest.param(
        "CCCU", 1, {"gaps": 0.05, "skewed": True}, {"shapes": "free"}, id="maps", marks=slow
    ),
    pytest.param(
        "UCUU",
        0,
        {"gaps": 0.05},
        {"cluster_on": ["x0", "x2"], "regress_on": ["x0", "x1", "kind"], "shared_slopes": "x1"},
        id="roles",
    ),
    pytest.param(
        "UCCC", 0, {"p": 1, "gaps": 0.05}, {"subject": np.arange(240) % 160}, id="subjects"
    ),
    *(
        pytest.param(
            model,
            0,
            {"p": 2, "n": 600},
            {"family": family, "zero_inflated": True, "exposure": 1 + np.arange(600) % 3 / 9},
            id=family,
        )
        for model, family in [("CCCC", "negative_binomial"), ("UCCC", "gamma")]
    ),
    pytest.param(
        "UCCC",
        0,
        {"p": 1},
        {"labels": np.r_[np.arange(60) % 2, [-1] * 180], "sample_weight": np.arange(240) % 3},
        id="labels and weights",
    ),
]


@pytest.mark.parametrize(("model", "q", "shape", "options"), CASES)
def test_errors_are_those_of_the_numerical_hessian(model, q, shape, options):
    table = overlapping(options.get("family", "gaussian"), **shape)
    common = {"categorical": True, "missing": "model", "tol": 1e-7, "n_starts": 2}
    fit = cwfa.search(table, "y", 2, q, models=model, **common, **options).cwfa.best()
    assert fit.memberships.max(1).mean() < 0.97
    robust = model[0] == "U"
    found = fit.coefficients(robust=robust).se
    np.testing.assert_allclose(found, by_brute_force(fit, robust), rtol=2e-3)
