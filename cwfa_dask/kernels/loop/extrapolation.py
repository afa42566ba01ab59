"""SQUAREM: from three successive states, a jump to where they are heading.

`states` holds four sets of G components, one after the other. The last receives the jump.
"""

import math

from cwfa_dask.kernels.layout import COVARIANCE, CROSS, MEAN, PSI, SCALARS, SIZE, VARIANCE
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import add_scaled, set_scaled
from cwfa_dask.support.arrays import Array

FIRST_REACH = 4.0  # the longest jump allowed, which grows by this factor as jumps succeed
_LEAST_REACH = 2.0
_MOST_SHRINKAGE = 4.0  # of a ψ in one jump


@inner
def step_length(params: Array, moments: Array, G: int) -> float:
    """SQUAREM's |first difference| / |second difference| of three states, in standard units."""
    p = moments.shape[1] - COVARIANCE
    first = second = 0.0
    for g in range(G):
        size, of_y = moments[g, SCALARS, SIZE], moments[g, SCALARS, VARIANCE]
        for j in range(p):
            variance = moments[g, COVARIANCE + j, j]
            for source, line, column, weight in (
                (moments, SCALARS, SIZE, 1.0 / (size * p)),
                (moments, MEAN, j, size / variance),
                (moments, CROSS, j, size / (variance * of_y)),
                (moments, COVARIANCE + j, j, size / (2 * variance * variance)),
                (params, PSI, j, size / (2 * variance * variance)),
            ):
                a, b = source[g, line, column], source[G + g, line, column]
                c = source[2 * G + g, line, column]
                first += weight * (b - a) * (b - a)
                second += weight * (c - 2 * b + a) * (c - 2 * b + a)
    return math.sqrt(first / second) if second > 0.0 else 1.0


@inner
def extrapolate(states: Array, G: int, length: float) -> None:
    """Fill the fourth state from the first three; a length of 1 gives the third."""
    out = states[3 * G :]
    set_scaled(out, (1 - length) * (1 - length), states)
    add_scaled(out, 2 * length * (1 - length), states[G:])
    add_scaled(out, length * length, states[2 * G :])


@inner
def keep_psi_positive(trial: Array, current: Array, isotropic: bool, floors: Array) -> None:
    for g in range(trial.shape[0]):
        for j in range(floors.size - 1):
            trial[g, PSI, j] = max(trial[g, PSI, j], current[g, PSI, j] / _MOST_SHRINKAGE)
            if trial[g, PSI, j] < floors[floors.size - 1 if isotropic else j]:
                trial[g, PSI, j] = current[g, PSI, j]


@inner
def next_reach(reach: float, length: float, succeeded: bool) -> float:
    if not succeeded:
        return max(length / FIRST_REACH, _LEAST_REACH)
    return reach * FIRST_REACH if length == reach else reach
