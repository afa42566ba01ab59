"""Whether intervals cover and tests keep their level, and what they cost."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import cwfa_dask as cwfa
from benchmarks import mclust
from benchmarks.common import Figures, NotRun, overlapping, run, timed
from cwfa_dask.model.families import FAMILIES, Cases
from cwfa_dask.support.arrays import Array

SLOPES = np.array([[0.5, -0.3], [-0.3, 0.4]])
ONE_CELL: dict[str, Any] = {"q": 0, "models": "CCCC", "n_starts": 2, "n_threads": 1}


def two_groups(
    seed: int, family: str = "gaussian", n: int = 600, slopes: Array = SLOPES, gap: float = 1.5
) -> tuple[pd.DataFrame, Array]:
    """A table and its groups, whose means lie `gap` deviations apart in each of two covariates."""
    rng = np.random.default_rng(seed)
    groups, noise = (rng.random(n) < 0.45).astype(int), rng.standard_normal((n, 2))
    eta = (noise * slopes[groups]).sum(1) + 0.5 * groups
    values = {"location": eta, "spread": 0, "df": np.inf, "df_y": np.inf, "dispersion": 0.5}
    cases = Cases(*(np.broadcast_to(values.get(name, 0.0), n) for name in Cases._fields))
    y = FAMILIES[family].draw(rng, cases, rng.standard_normal(n))
    return pd.DataFrame(noise + gap * groups[:, None], columns=["a", "b"]).assign(y=y), groups


def survey_weights(rng: np.random.Generator, n: int) -> Array:
    """With a mean of 1, and a design effect of about 2."""
    return rng.lognormal(-0.35, 0.83, n)


def _case(name: str, seed: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    rng = np.random.default_rng([seed, 1])
    if name in FAMILIES:
        return two_groups(seed, name, 600 if FAMILIES[name].dispersion else 1200)[0], {
            "family": name
        }
    table, groups = two_groups(seed, n=1200 if name == "survey weights" else 600)
    if name == "gaps":
        return table.mask(rng.random(table.shape) < 0.15), {"missing": "model"}
    if name == "survey weights":
        return table, {"sample_weight": survey_weights(rng, len(table)), "weight_type": "survey"}
    # Three rows of a group make a subject, which has a level of its own that the model lacks.
    subject = 2 * (pd.Series(groups).groupby(groups).cumcount().to_numpy() // 3) + groups
    table.y += 0.4 * rng.standard_normal(subject.max() + 1)[subject]
    return table, {"subject": subject}


def coverage(toy: bool) -> Figures:
    """Of 95% intervals for the four slopes of two overlapping groups, in 300 samples."""
    figures = {}
    for name in [*FAMILIES, "gaps", "subjects", "survey weights"]:
        hits, refused = [], 0
        for seed in range(2 if toy else 300):
            table, options = _case(name, seed)
            try:
                fit = cwfa.search(table, "y", 2, **ONE_CELL, **options).cwfa.best()
                found = fit.coefficients().drop("(intercept)", level="term")
            except cwfa.InputError:
                refused += 1
                continue
            truth = SLOPES[fit.mu.sum(1).argsort().argsort()].ravel()
            hits.append((found.lower <= truth) & (truth <= found.upper))
        figures[name] = f"{np.mean(hits):.1%}, {refused} samples without errors"
    return figures


def equal_slopes(toy: bool) -> Figures:
    """How often `compare_slopes` rejects equal slopes at 5%, in 500 samples."""
    tables = (two_groups(seed, slopes=SLOPES[[0, 0]])[0] for seed in range(2 if toy else 500))
    fits = (cwfa.search(table, "y", 2, **ONE_CELL).cwfa.best() for table in tables)
    rates = np.mean([fit.compare_slopes().p_value[1:] <= 0.05 for fit in fits], 0)
    return dict(zip(["a", "b", "all slopes"], rates.tolist(), strict=True))


def number_of_groups(toy: bool) -> Figures:
    """How often the likelihood-ratio test rejects a true G at 5%: 300 samples, 19 replicates."""
    figures = {}
    for G, gap in [(1, 0.0), (2, 3.0)]:
        rejected = []
        for seed in range(2 if toy else 300):
            table, groups = two_groups(seed, n=150, slopes=SLOPES[[0, G - 1]], gap=gap)
            cube = cwfa.search(table[["a", "b"]], table.y - 0.5 * groups, [G, G + 1], **ONE_CELL)
            tests = cwfa.likelihood_ratio_test(cube, 19, seed=seed, n_threads=1)
            rejected.append(tests.p_value[G + 1] <= 0.05)
        figures[f"G={G}"] = float(np.mean(rejected))
    return figures


def outside_variables(toy: bool) -> Figures:
    """`relate` on a variable whose groups' means differ by 1, in 300 samples of 1,000 rows."""
    rows = []
    for seed in range(2 if toy else 300):
        table, groups = two_groups(seed, n=1000, gap=1.45)
        outside = pd.Series(groups + np.random.default_rng([seed, 1]).standard_normal(1000))
        cube = cwfa.search(table, "y", 2, **ONE_CELL)
        fit = cube.cwfa.best()
        means = fit.relate(outside.to_frame("v")).estimate, outside.groupby(fit.labels).mean()
        rows.append([cube.cwfa.enumeration().relative_entropy[2], *map(np.ptp, means)])
    names = "relative entropy", "corrected difference", "difference of assigned groups"
    figures = dict(zip(names, np.mean(rows, 0).tolist(), strict=True))
    return figures | {"error of the corrected mean": float(np.std(rows, 0)[1] / len(rows) ** 0.5)}


def against_stepmix(toy: bool) -> Figures:
    """The largest difference from StepMix's BCH means, where both fit independent normals."""
    try:
        from stepmix.stepmix import StepMix
    except ImportError:
        raise NotRun("StepMix is absent") from None
    table, groups = two_groups(0, n=300 if toy else 2000, slopes=0 * SLOPES)
    outside = pd.DataFrame({"v": groups + np.random.default_rng(1).standard_normal(len(table))})
    options = ONE_CELL | {"models": "UCUU", "regress_on": [], "tol": 1e-8}
    ours = cwfa.search(table, "y", 2, **options).cwfa.best().relate(outside).estimate
    peer = StepMix(
        2,
        measurement="gaussian_diag",
        structural="gaussian_unit",
        n_steps=3,
        correction="BCH",
        assignment="modal",
        abs_tol=1e-12,
        random_state=0,
        progress_bar=0,
    ).fit(table, outside)
    theirs = np.sort(peer.get_parameters()["structural"]["means"].ravel())
    return {
        "means": theirs.round(4).tolist(),
        "difference": f"{abs(np.sort(ours) - theirs).max():.1e}",
    }


def one_weighted_population(toy: bool) -> Figures:
    """How often BIC gives one population G=1 among 1 to 3, in 100 samples of 1,000 rows."""
    found: dict[str, list[bool]] = {"survey": [], "frequency": []}
    for seed in range(1 if toy else 100):
        rng = np.random.default_rng([seed, 2])
        X, weights = rng.standard_normal((1000, 3)), survey_weights(rng, 1000)
        y, options = X[:, 0] + rng.standard_normal(1000), ONE_CELL | {"models": None}
        for kind in list(found)[: 1 + (seed < 20)]:  # the comparison needs fewer samples
            cube = cwfa.search(X, y, [1, 2, 3], sample_weight=weights, weight_type=kind, **options)
            found[kind].append(cube.cwfa.best().G == 1)
    return {kind: f"{sum(own)} of {len(own)}" for kind, own in found.items()}


def time_of_errors(toy: bool) -> Figures:
    """Seconds at 100,000 × 30 and G=3, after a first search has loaded the kernels."""
    X, y = overlapping(1000 if toy else 100_000, 5 if toy else 30, 3)
    cwfa.search(X[:500], y[:500], 2, 1, models="CCCC")
    seconds, cube = timed(lambda: cwfa.search(X, y, 3))
    fit = cube.cwfa.best()
    return {"fit": repr(fit), "search": seconds, "coefficients": timed(fit.coefficients)[0]}


def time_of_test(toy: bool) -> Figures:
    """Seconds for 99 replicates of 2 groups against 1, at 500 × 5 on one core. Both reject."""
    X, y = overlapping(100 if toy else 500, 5, 2)
    X[::2] += 4  # so that neither stops early
    n_boot, figures = 9 if toy else 99, {}
    for name, options in {"ten starts": {}, "one start": {"n_starts": 1, "refine": False}}.items():
        cube = cwfa.search(X, y, [1, 2], 2, models="UUUU", **options)
        test = partial(cwfa.likelihood_ratio_test, cube, n_boot, n_threads=1)
        figures[f"UUUU, q=2, {name}"] = timed(test)[0]
    return figures | {"mclust's VVV, one start": mclust.bootstrap_test(X, y, "VVV", n_boot)}


if __name__ == "__main__":
    warnings.simplefilter("ignore", cwfa.DataWarning)
    checks = [coverage, equal_slopes, number_of_groups, outside_variables, against_stepmix]
    run([*checks, one_weighted_population, time_of_errors, time_of_test], __doc__)
