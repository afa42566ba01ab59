"""A run from its start to its verdict in one call, so that threads seldom meet at the GIL."""

from typing import Any

from cwfa_dask.kernels.layout import ABANDONED, NO_GAIN, SCALARS, SIZE, SPURIOUS, VARIANCE
from cwfa_dask.kernels.loop.aecm import Steps, looping
from cwfa_dask.kernels.orders import Guard, Limits, Start
from cwfa_dask.kernels.runtime.jit import Kernel, inner
from cwfa_dask.model.family import Constraints
from cwfa_dask.support.arrays import Array

# The objective, the ending, the iterations; then the fingerprint of the partition, its entropy,
# Σ w ln max z, and the plain log-likelihood.
Outcome = tuple[float, int, int, int, float, float, float]

_DISTINCT = 0.9  # the mean posterior given x alone of the members of a group that x tells apart
_THIN = 0.1  # of the mean σ²
# Sizes, in rows for each coefficient of a regression.
_FEW, _FEW_IF_OVERLAPPING, _SLIVER = 2.0, 5.0, 3.0


@inner
def _spurious(params: Array, moments: Array, agreement: Array, guard: Guard, least: float) -> bool:
    """Whether a component, or most of the fit, is a few rows that happen to lie near a plane."""
    mean_sigma2 = 0.0
    for g in range(params.shape[0]):
        mean_sigma2 += params[g, SCALARS, SIZE] * params[g, SCALARS, VARIANCE]
    found, in_slivers = False, 0.0
    for g in range(params.shape[0]):
        size = moments[g, SCALARS, SIZE]
        if g < guard.labelled.size and guard.labelled[g] >= min(size / 2, least):
            continue
        overlaps = agreement[g] < _DISTINCT * size
        few = overlaps and size < _FEW_IF_OVERLAPPING * guard.coefficients
        few |= size < _FEW * guard.coefficients and not guard.spare_distinct
        found |= few and params[g, SCALARS, VARIANCE] < _THIN * mean_sigma2
        if overlaps and size < _SLIVER * guard.coefficients:
            in_slivers += params[g, SCALARS, SIZE]
    # When all components are spurious at once, none stands out from their mean.
    return found or (in_slivers > 0.5 and mean_sigma2 < guard.too_good)


def attempting(steps: Steps, begin: Kernel, conclude: Kernel) -> Kernel:
    """An engine's whole run.

    `begin(data, start, params, model, limits, work)` makes the first moments and the first Λ and
    Ψ. It returns the objective that the run starts from, and the gain over the first kind of start.
    `conclude(data, params, objective, work)` fills the loop's `groups` and `agreement`, and
    returns the last four numbers of an Outcome.
    """
    aecm = looping(steps)

    @inner
    def attempt(
        data: Any,
        start: Start,
        params: Array,
        model: Constraints,
        limits: Limits,
        guard: Guard,
        work: Any,
        halt: Array,
    ) -> Outcome:
        objective, gain = begin(data, start, params, model, limits, work)
        if gain < start.needed_gain:
            return objective, NO_GAIN, 0, 0, 0.0, 0.0, objective
        ending, objective, n_iter = aecm(data, params, objective, model, limits, work, halt)
        if ending > ABANDONED:
            return objective, ending, n_iter, 0, 0.0, 0.0, objective
        fingerprint, entropy, certainty, loglik = conclude(data, params, objective, work)
        judged = ending != ABANDONED and guard.too_good > 0.0
        if judged and _spurious(
            params, work.loop.moments, work.loop.agreement, guard, limits.least
        ):
            ending = SPURIOUS
        return objective, ending, n_iter, fingerprint, entropy, certainty, loglik

    return attempt
