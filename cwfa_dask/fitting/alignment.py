"""Putting a refitted mixture's components in the order of the fit that it came from."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from cwfa_dask.kernels.codec import Units
from cwfa_dask.support.arrays import Array

Values = dict[str, Array]  # parameters by name, components first


def _surprise(reference: Values, a: int, values: Values) -> Array:
    """Twice each component's cross-entropy under the reference's a-th, less a constant."""
    root = np.sqrt(reference["psi"][a])
    axes, sizes, _ = np.linalg.svd(reference["loadings"][a] / root[:, None], full_matrices=False)
    axes = axes * (sizes / np.sqrt(1 + sizes**2))  # Σ⁻¹ is I − axes axes', in units of `root`
    spread = np.concatenate(
        [values["loadings"], (values["mu"] - reference["mu"][a])[..., None]], -1
    )
    spread /= root[:, None]
    cost = (spread**2).sum((1, 2)) - ((axes.T @ spread) ** 2).sum((1, 2))
    cost += values["psi"] / root**2 @ (1 - (axes**2).sum(1))

    slopes = values["slope"] - reference["slope"][a]
    bias = values["intercept"] - reference["intercept"][a] + (slopes * values["mu"]).sum(1)
    error = (slopes**2 * values["psi"]).sum(1) + ((slopes[:, None] @ values["loadings"]) ** 2).sum(
        (1, 2)
    )
    if "level_slope" in values:
        chances = values["level_probability"]
        bias += (chances * (values["level_slope"] - reference["level_slope"][a])).sum(1)
        cost -= 2 * chances @ np.log(np.maximum(reference["level_probability"][a], 1e-3))
    error += bias**2 + np.nan_to_num(values["sigma2"])
    return np.asarray(cost + error / np.nan_to_num(reference["sigma2"][a], nan=1.0))


def _completed(values: Values, units: Units) -> Values:
    """A column that has no distribution gets the same one in every component: that of all rows."""
    fills: dict[str, Any] = {
        "mu": units.centres[:-1],
        "psi": units.scales[:-1] ** 2,
        "loadings": 0.0,
    }
    if levels := units.spec.levels:
        fills["level_probability"] = 1 / np.repeat(levels, levels)
    return values | {k: np.where(np.isnan(values[k]), fill, values[k]) for k, fill in fills.items()}


def aligned(values: Values, reference: Values, known: int, units: Units) -> Values:
    """Start the unlabelled components to be closest to the reference's, by Kullback–Leibler."""
    G, given, own = (
        len(values["proportion"]),
        _completed(reference, units),
        _completed(values, units),
    )
    costs = np.reshape(
        [_surprise(given, a, own)[known:] for a in range(known, G)], (G - known, G - known)
    )
    order = np.append(np.arange(known), known + linear_sum_assignment(costs)[1])
    return {name: array[order] for name, array in values.items()}
