"""What a fit pays for its parameters in the criteria, where larger is better."""

import math
from typing import NamedTuple

import numpy as np

from cwfa_dask.data.outline import Outline
from cwfa_dask.fitting.results import Cell, Solution
from cwfa_dask.kernels.codec import named, of_factor_model, slope_prices
from cwfa_dask.model.family import score
from cwfa_dask.support.arrays import Array

# The price of a direction among p covariates, against BIC's p ln n. Noise alone gains 1 for each
# covariate; the margins keep it from buying a group or a factor.
_FOR_EACH_COVARIATE = 1.2
_IN_PARAMETERS = 20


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


def _refund(values: dict[str, Array], n: float) -> float:
    """BIC prices a parameter as if it were as large as the noise of one row.

    Among many covariates the size of a whole direction can be estimated, and its evidence then
    costs 1 + ln(signal over noise) for each.
    """
    p = np.isfinite(values["mu"][0]).sum()
    if p <= _IN_PARAMETERS:
        return 0.0
    prices = p * (_FOR_EACH_COVARIATE + np.log(np.maximum(_signals(values, n), 1.0)))
    return float(np.maximum((p - _IN_PARAMETERS) * math.log(n) - prices, 0.0).sum())


def scores(outline: Outline, cell: Cell, run: Solution) -> Scores:
    """With the ridge, the objective stands for the likelihood, and slopes cost their evidence."""
    component, n = outline.component, outline.n_subjects or outline.n
    objective, count = outline.in_data_units(run.objective), component.n_params(*cell)
    bic, aic = (score(criterion, objective, count, n) for criterion in Scores._fields)
    if component.ridge:
        prices = slope_prices(run.params)
        bic += np.maximum(component.slopes * math.log(n) - prices, 0.0).sum()
        bic += _refund(named(run.params, outline.units), n)
        aic += np.maximum(component.slopes * 2 - prices, 0.0).sum()
    return Scores(float(bic), float(aic))
