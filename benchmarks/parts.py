"""Gaps, t tails, categories and GLMs: what they recover, and what an iteration costs."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score

import cwfa_dask as cwfa
from benchmarks.common import PAPER, Figures, in_turns, overlapping, run
from benchmarks.field import field_table
from benchmarks.iterations import one_iteration
from cwfa_dask.support.arrays import Array
from tests.untidy import untidy

_SEEDS = 5


def _best(frame: pd.DataFrame, toy: bool, **options: Any) -> cwfa.Fit:
    grid = {"G": 3, "q": 1, "models": "CCCC", **PAPER} if toy else {}
    with warnings.catch_warnings(action="ignore"):
        return cwfa.search(frame, "y", **grid | options).cwfa.best()


def _matched(groups: Array, fit: cwfa.Fit) -> Array:
    """The fit's component for each planted group."""
    overlap = np.eye(groups.max() + 1)[groups].T @ np.nan_to_num(fit.memberships)
    return linear_sum_assignment(-overlap)[1]


def gaps(toy: bool) -> Figures:
    """Three groups in 600 × 8, 15% of all cells missing: ARI, and the imputations' RMS error."""
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    figures = {}
    for seed in range(1 if toy else _SEEDS):
        frame, groups, _, complete = untidy(600, 8, 3, 2, gaps=0.15, gap=1.0, seed=seed)
        fit, X = _best(frame, toy, missing="model"), frame.drop(columns="y")
        with warnings.catch_warnings(action="ignore"):
            fills = np.asarray(fit.impute(X)), IterativeImputer(random_state=0).fit_transform(X)
        errors = [(fill - complete[X.columns].to_numpy())[X.isna()] for fill in fills]
        indices = [adjusted_rand_score(groups, f.labels) for f in (fit, _best(complete, toy))]
        figures[f"seed {seed}"] = (
            "G={}, ARI {:.2f} ({:.2f} complete), error {:.3f} ({:.3f} IterativeImputer)".format(
                fit.G, *indices, *(np.sqrt(np.mean(error**2)) for error in errors)
            )
        )
    return figures


def _standard_errors(rows: pd.DataFrame) -> Array:
    """Of the slopes of least squares."""
    X, y = (rows - rows.mean()).drop(columns="y").to_numpy(), rows.y - rows.y.mean()
    variance = np.linalg.lstsq(X, y)[1][0] / (len(X) - X.shape[1] - 1)
    return np.sqrt(variance * np.diag(np.linalg.inv(X.T @ X)))


def outliers(toy: bool) -> Figures:
    """The same with t tails, where 2% of the rows hold one value 20 to 10,000 deviations out."""
    figures = {}
    for seed, share in (
        (s, share) for share, seeds in ((0, _SEEDS), (0.15, 2)) for s in range(1 if toy else seeds)
    ):
        frame, groups, slopes, clean = untidy(600, 8, 3, 2, gaps=share, gap=1.0, seed=seed)
        rng = np.random.default_rng(seed)
        outlying = rng.choice(len(frame), 12, replace=False)
        for row in outlying:
            column = rng.choice(np.flatnonzero(frame.iloc[row].notna()))
            frame.iloc[row, column] += rng.choice([-1, 1]) * 20 * 500 ** rng.random()
        fit = _best(frame, toy, tails="t", missing="model")
        words = f"G={fit.G}"
        if fit.G == 3:
            with warnings.catch_warnings(action="ignore"):
                errors = cwfa.bootstrap(fit, 5 if toy else 100).slope_se.values
            order = _matched(groups, fit)
            misses = np.abs(fit.slope[order] - 2 * slopes)
            usual = [_standard_errors(clean[groups == g]) for g in range(3)]
            oddest = fit.outliers().select_dtypes(float).min(axis=1).nsmallest(len(outlying)).index
            words += f", slopes within {(misses / usual).max():.1f} errors of the clean groups "
            words += f"and {(misses / errors[order]).max():.1f} of the bootstrap, "
            words += f"{len(set(oddest) & set(outlying))} of the {len(outlying)} head outliers()"
        figures[f"{share:.0%} gaps, seed {seed}"] = words
    return figures


def one_t_group(toy: bool) -> Figures:
    """Samples of one group with 4 degrees of freedom in which G=1 wins, of G ≤ 3 and q ≤ 2."""
    figures, samples = {}, 1 if toy else 20
    for n, p in ((100, 4), (400, 6)):
        fits = [
            _best(untidy(n, p, 1, df=4, seed=seed).frame, toy, tails="t", G=[1, 2, 3], q=[1, 2])
            for seed in range(samples)
        ]
        figures[f"{n} × {p}"] = f"{sum(fit.G == 1 for fit in fits)} of {samples}"
    return figures


def other_kinds(toy: bool) -> Figures:
    """Three groups in 1,500 × 5 with two categories: G, and the slopes' RMS error and size."""
    figures = {}
    for family in ("gaussian", "poisson", "binomial"):
        frame, groups, slopes, _ = untidy(300 if toy else 1500, 5, 3, 1, (3, 2), family)
        fit = _best(frame, toy, family=family, categorical=True)
        truth = slopes * (2 if family == "gaussian" else 1)
        error = np.sqrt(np.mean((fit.slope[_matched(groups, fit)] - truth[: fit.G]) ** 2))
        figures[family] = f"G={fit.G}, error {error:.3f}, size {truth.std():.3f}"
    return figures


def real_tables(toy: bool) -> Figures:
    """Rows with a group and columns in the fit, with G up to 3 and q=1."""
    figures = {}
    for name in ("bfi", "biopsy", "airquality", "birthwt", "articles")[-1 if toy else 0 :]:
        X, y, _ = field_table(name)
        family = "poisson" if name == "articles" else "gaussian"
        options = {"missing": "model", "categorical": True, "family": family, "ridge": "auto"}
        fit = _best(X.assign(y=y), toy, G=[1, 2, 3], q=1, **options)
        rows = int(np.isfinite(fit.memberships).all(1).sum())
        columns = len(fit.covariates) + len(fit._training().categories)
        figures[name] = f"{rows} of {len(X)} rows, {columns} of {X.shape[1]} columns, {fit}"
    return figures


def part_iterations(toy: bool) -> Figures:
    """An iteration of CUUU at 100,000 × 30, G=5, q=3 on one core, over the Gaussian one's time."""
    X, y = overlapping(2000 if toy else 100_000, 30, 5)
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(y / 2))
    gapped = [np.where(rng.random(a.shape) < 0.05, np.nan, a) for a in (X, y)]
    seconds = in_turns(
        1 if toy else 7,
        gaussian=one_iteration(X, y, "CUUU"),
        t=one_iteration(X, y, "CUUU", tails="t"),
        gaps=one_iteration(*gapped, "CUUU", missing="model"),
        binomial=one_iteration(X, 1.0 * (y > 0), "CUUU", family="binomial"),
        poisson=one_iteration(X, counts, "CUUU", family="poisson"),
        ridge=one_iteration(X, y, "CUUU", ridge=1),
        roles=one_iteration(X, y, "CUUU", cluster_on=[f"x{j}" for j in range(1, 21)]),
        subjects=one_iteration(X, y, "CUUU", subject=np.arange(len(y)) // 5),
        gamma=one_iteration(X, np.exp(y / 2), "CUUU", family="gamma"),
        negative_binomial=one_iteration(X, counts, "CUUU", family="negative_binomial"),
        zero_inflated=one_iteration(X, counts, "CUUU", family="poisson", zero_inflated=True),
    )
    plain = seconds.pop("gaussian")
    return {"Gaussian, ms": 1000 * plain} | {name: time / plain for name, time in seconds.items()}


if __name__ == "__main__":
    run([gaps, outliers, one_t_group, other_kinds, real_tables, part_iterations], __doc__)
