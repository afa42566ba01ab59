"""Choosing among fits: the criteria, where larger is better, and the rules that bar a fit."""

import math
from typing import NamedTuple

import numpy as np

from cwfa_dask.data.metadata import Metadata
from cwfa_dask.fitting.problem import Problem, RowSet
from cwfa_dask.fitting.results import Cell, Solution
from cwfa_dask.kernels import layout
from cwfa_dask.kernels.codec import named, of_factor_model, slope_penalties
from cwfa_dask.kernels.requests import Guard
from cwfa_dask.support.arrays import Array

# The penalty of a direction among p covariates, against BIC's p ln n. Noise alone gains 1 for each
# covariate; the margins keep it from buying a group or a factor.
_FOR_EACH_COVARIATE = 1.2
_IN_PARAMETERS = 20
_FEW_ROWS = 5
_TOO_GOOD = 0.04  # of the σ² of one regression; on noise, BIC prefers slices below about 0.025
_THRESHOLDS = {
    "distinct": 0.9,  # the mean posterior, given x alone, in a group that x tells apart
    "thin": 0.1,  # a group's σ² over the mean σ²
    "exact": 0.01,  # of `_TOO_GOOD`, for a group whose missing values hide an exact fit
    "few": 2.0,  # this and the next two are sizes, in rows for each coefficient
    "few_if_overlapping": 5.0,
    "sliver": 3.0,
    "minor": 0.6,  # with t tails, a proportion over the mean one
    "least_df": 2.5,
}


class Scores(NamedTuple):
    bic: float
    aic: float


def _signals(values: dict[str, Array], n: float) -> Array:
    """Signal over noise in a covariate, of the means' contrasts and of one Λ's factors."""
    values = of_factor_model(values)
    shares, (G, p) = values["proportion"], values["mu"].shape
    roots = np.sqrt(shares @ values["psi"])
    axes, sizes, _ = np.linalg.svd(
        values["loadings"][shares.argmax()] / roots[:, None], full_matrices=False
    )
    means = (values["mu"] - shares @ values["mu"]) / roots * np.sqrt(shares)[:, None]
    contrasts = np.linalg.svd(means - means @ axes @ axes.T, compute_uv=False)[: G - 1]
    return np.append(contrasts, sizes) ** 2 * n / p


def _excess_penalty(values: dict[str, Array], n: float) -> float:
    """BIC penalises a parameter as if it were as large as the noise of one row.

    Among many covariates the size of a whole direction can be estimated, and its evidence then
    costs 1 + ln(signal over noise) for each.
    """
    p = np.isfinite(values["mu"][0]).sum()
    if p <= _IN_PARAMETERS:
        return 0.0
    penalties = p * (_FOR_EACH_COVARIATE + np.log(np.maximum(_signals(values, n), 1.0)))
    return float(np.maximum((p - _IN_PARAMETERS) * math.log(n) - penalties, 0.0).sum())


def scores(metadata: Metadata, cell: Cell, run: Solution) -> Scores:
    """With the ridge, the objective stands for the likelihood, and slopes cost their evidence."""
    spec, n = metadata.spec, metadata.n_subjects or metadata.n
    objective, count = metadata.in_data_units(run.objective), spec.n_params(*cell)
    bic, aic = 2 * objective - count * math.log(n), 2 * objective - 2.0 * count
    if spec.ridge:
        penalties = slope_penalties(run.params)
        bic += np.maximum(spec.slopes * math.log(n) - penalties, 0.0).sum()
        bic += _excess_penalty(named(run.params, metadata.units), n)
        aic += np.maximum(spec.slopes * 2 - penalties, 0.0).sum()
    return Scores(float(bic), float(aic))


def expected_bic(metadata: Metadata, cell: Cell, run: Solution, sample: int) -> float:
    """On all rows, of a fit to that subsample, in which each parameter has gained ½ by chance."""
    bic = scores(metadata, cell, run).bic
    if sample >= len(metadata.samples):
        return bic
    per_row = (run.objective - metadata.spec.n_params(*cell) / 2) / metadata.samples[sample]
    return bic + 2 * (per_row * metadata.n - run.objective)


def _heaviest(problem: Problem, count: float) -> float:
    """The mean survey weight of so many of the heaviest rows; 1 at least, and without a survey."""
    if problem.options.weight_type != "survey" or problem.full.fully_labelled:
        return 1.0
    return max(float(np.sort(problem.full.rows.weights, None)[-round(count) :].mean()), 1.0)


def least_weight(problem: Problem) -> float:
    """Of a group. Survey weights are not copies, so a few heavy rows are still only a few."""
    rows = min(least := problem.spec.least_size, _FEW_ROWS)
    return max(least, rows * _heaviest(problem, rows))


def guard(problem: Problem, subset: RowSet) -> Guard:
    """The rules for spurious groups, which the kernels apply to every run as it ends."""
    spec, judged = problem.spec, not problem.options.keep_spurious
    too_good = _TOO_GOOD * problem.lone_sigma2 * (judged and spec.response.family.continuous)
    coefficients, heavy = spec.slopes + 1.0, judged and spec.heavy
    coefficients *= _heaviest(problem, _THRESHOLDS["few_if_overlapping"] * coefficients)
    return Guard(
        subset.labelled,
        subset.missing_shares,
        coefficients,
        too_good,
        spec.ridge,
        heavy,
        **_THRESHOLDS,
    )


def collapse_reason(ending: int, least: int) -> str:
    return {
        layout.TOO_SMALL: f"a group shrank below the {least} rows that its regression needs",
        layout.SINGULAR: "a covariate is constant or collinear inside a group",
        layout.EXACT_FIT: "a group's regression fits exactly",
        layout.SPURIOUS: "a spurious group: a few rows that happen to lie near a plane",
        layout.OUTLIERS: "a spurious group: a few outliers that have nothing in common",
        layout.SEPARATED: "the response is separated inside a group, so its slopes need the ridge",
    }[ending]
