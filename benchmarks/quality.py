"""Measure how good the default search's answers are."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression
from sklearn.metrics import adjusted_rand_score

import cwfa_dask as cwfa
from benchmarks.common import PAPER, Figures, real, run, shared
from cwfa_dask.data.examples import simulate, true_slopes


def _grid(toy: bool) -> dict[str, Any]:
    return {"progress": False} | ({"G": [1, 2], "q": 1} if toy else {})


def best_known(toy: bool) -> Figures:
    """Share of cells with G ≥ 2 within 1 of the best known log-likelihood or above, in 3 seeds."""
    reference = pd.read_csv(shared("reference/best_known.csv"))
    figures: Figures = {}
    by_data = list(reference.set_index(["model", "G", "q"]).groupby("data"))
    for name, known in by_data[:1] if toy else by_data:
        X, y, _ = real(str(name))
        runs = [PAPER, *({"seed": seed} for seed in range(1 if toy else 3))]
        cubes = [cwfa.search(X, y, **_grid(toy), **options) for options in runs]
        gaps = [
            (cube.loglik.to_series().reindex(known.index) - known.loglik).drop(1, level="G")
            for cube in cubes
        ]
        first, *shares = (f"{(gap >= -1).mean():.0%}" for gap in gaps)
        leads = ", ".join(f"{cube.bic.max() - known.bic.max():+.1f}" for cube in cubes[1:])
        figures[str(name)] = f"{', '.join(shares)} (one start: {first}); winner's BIC {leads}"
    return figures


def one_group(toy: bool) -> Figures:
    """Samples of one Gaussian group, n from 60 to 600 and p from 3 to 10, on the default grid."""
    false = []
    for seed in range(samples := 1 if toy else 100):
        rng = np.random.default_rng(seed)
        n, p = round(60 * 10 ** rng.random()), int(rng.integers(3, 11))
        q = int(rng.integers(1, 2 if p < 5 else 3))
        X = rng.normal(size=(n, q)) @ rng.normal(size=(q, p))
        X += rng.normal(size=(n, p)) * rng.uniform(0.5, 1.5, p)
        y = X @ rng.normal(size=p) + rng.normal(size=n)
        fit = cwfa.search(X, y, seed=seed, **_grid(toy)).cwfa.best()
        if fit.G > 1:
            false.append(f"n={n}, p={p}: {fit!r}, smallest group {fit.proportion.min() * n:.0f}")
    return {"samples": samples, "select G=1": samples - len(false), "the others": false}


def small_groups(toy: bool) -> Figures:
    """How often a real small group, well apart in x, is found exactly enough (ARI above 0.9)."""
    figures: Figures = {}
    for n, size, p, samples in [
        (300, 15, 5, 1 if toy else 10),
        *[(100_000, 1000, 20, 3)] * (not toy),
    ]:
        found = 0
        for seed in range(samples):
            rng, small = np.random.default_rng(seed), np.arange(n) < size
            X = rng.normal(size=(n, 1)) * rng.normal(size=p) + rng.normal(size=(n, p))
            X += 3 * (np.arange(n) % 2 * ~small)[:, None] * rng.choice([-1, 1], p) / np.sqrt(p / 5)
            X[small] += 10 * rng.choice([-1, 1], p) / np.sqrt(p)
            y = np.where(small, X[:, 0] + 0.1 * rng.normal(size=n), X[:, 1] + rng.normal(size=n))
            fit = cwfa.search(X, y, G=[2, 3, 4], q=1, seed=seed, progress=False).cwfa.best()
            found += adjusted_rand_score(small, fit.labels == fit.proportion.argmin()) > 0.9
        figures[f"{size:,} of {n:,} rows, p={p}"] = f"{found} of {samples}"
    return figures


def coverage(toy: bool) -> Figures:
    """95% bootstrap intervals for the slopes of Example 2, in 200 samples."""
    truth, covered = true_slopes("example2"), []
    for seed in range(1 if toy else 200):
        table = simulate("example2", seed)
        fit = cwfa.search(
            table.drop(columns="group"), "y", G=3, q=2, models="CUUC", progress=False
        ).cwfa.best()
        slopes = truth[table.group.groupby(fit.labels).median().to_numpy(int) - 1]
        result = cwfa.bootstrap(fit, seed=seed)
        covered.append(((result.slope_lower <= slopes) & (slopes <= result.slope_upper)).values)
    return {"coverage": float(np.mean(covered))}


def prediction(toy: bool) -> Figures:
    """Root mean squared error on new samples of Example 2, whose noise has a deviation of 2."""
    errors = []
    for seed in range(1 if toy else 10):
        train, test = (simulate("example2", 2 * seed + k).drop(columns="group") for k in (0, 1))
        models = cwfa.CWFA(G=(1, 2, 3, 4), q=(1, 2)), LinearRegression()
        predictions = [
            m.fit(train.drop(columns="y"), train.y).predict(test.drop(columns="y")) for m in models
        ]
        errors.append([((predicted - test.y) ** 2).mean() for predicted in predictions])
    return dict(
        zip(["CWFA", "one linear regression"], np.sqrt(np.mean(errors, 0)).tolist(), strict=True)
    )


if __name__ == "__main__":
    run([best_known, one_group, small_groups, coverage, prediction], __doc__)
