"""Fits that are optima of the likelihood, and yet no answer."""

from cwfa_dask.kernels.layout import PSI, SCALARS, SIZE, SLOPE, TAIL_X, TAIL_Y, VARIANCE
from cwfa_dask.kernels.requests import Guard
from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.support.arrays import Array


@inlined
def _rests_on_labels(guard: Guard, g: int, size: float, least: float) -> bool:
    return g < guard.labelled.size and guard.labelled[g] >= min(size / 2, least)


@inner
def _telling_share(component: Array, missing: Array) -> float:
    """Of rows that bear on σ²: they have y, and lack no x that adds more variance than σ²."""
    share = 1 - missing[missing.size - 1] if missing.size else 1.0
    for j in range(missing.size - 1):
        added = component[SLOPE, j] * component[SLOPE, j] * component[PSI, j]
        share *= 1 - missing[j] * added / (added + component[SCALARS, VARIANCE])
    return share


@inner
def spurious(params: Array, moments: Array, agreement: Array, guard: Guard, least: float) -> bool:
    """Whether a component, or most of the fit, is a few rows that happen to lie near a plane."""
    mean_sigma2 = 0.0
    for g in range(params.shape[0]):
        mean_sigma2 += params[g, SCALARS, SIZE] * params[g, SCALARS, VARIANCE]
    found, in_slivers = False, 0.0
    for g in range(params.shape[0]):
        size = moments[g, SCALARS, SIZE]
        overlaps, sigma2 = agreement[g] < guard.distinct * size, params[g, SCALARS, VARIANCE]
        on_labels = _rests_on_labels(guard, g, size, least)
        size *= _telling_share(params[g], guard.missing)
        if (
            size < guard.coefficients and not guard.spare_distinct
        ):  # only missing values can hide that
            found |= sigma2 < guard.exact * guard.too_good
        if on_labels:
            continue
        few = overlaps and size < guard.few_if_overlapping * guard.coefficients
        few |= size < guard.few * guard.coefficients and not guard.spare_distinct
        found |= few and sigma2 < guard.thin * mean_sigma2
        if overlaps and size < guard.sliver * guard.coefficients:
            in_slivers += params[g, SCALARS, SIZE]
    # When all components are spurious at once, none stands out from their mean.
    return found or (in_slivers > 0.5 and mean_sigma2 < guard.too_good)


@inner
def gathers_outliers(params: Array, moments: Array, guard: Guard, least: float) -> bool:
    """Whether a minor t component has hardly a variance.

    Such a one pays by taking the outliers off the real groups, but its rows have nothing in common.
    """
    found = False
    for g in range(params.shape[0]):
        own, size = params[g, SCALARS], moments[g, SCALARS, SIZE]
        if own[SIZE] * params.shape[0] < guard.minor and not _rests_on_labels(
            guard, g, size, least
        ):
            found |= max(own[TAIL_X], own[TAIL_Y]) * guard.least_df > 1.0
    return found
