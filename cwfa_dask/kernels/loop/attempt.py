"""A run from its start to its verdict."""

from typing import Any

from cwfa_dask.kernels.layout import ABANDONED, NO_GAIN, OUTLIERS, SPURIOUS
from cwfa_dask.kernels.loop.aecm import Steps, looping
from cwfa_dask.kernels.loop.guards import gathers_outliers, spurious
from cwfa_dask.kernels.requests import Guard, Initial, Limits
from cwfa_dask.kernels.runtime.jit import Kernel, inner
from cwfa_dask.model.hierarchy import Constraints
from cwfa_dask.support.arrays import Array

# The objective, the ending, the iterations; then the fingerprint of the partition, its entropy,
# Σ w ln max z, and the plain log-likelihood.
Outcome = tuple[float, int, int, int, float, float, float]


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
        start: Initial,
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
        ending, objective, n_iter = aecm(
            data, params, objective, start.horizon, model, limits, work, halt
        )
        if ending > ABANDONED:
            return objective, ending, n_iter, 0, 0.0, 0.0, objective
        fingerprint, entropy, certainty, loglik = conclude(data, params, objective, work)
        if ending != ABANDONED:
            moments = work.loop.moments
            if guard.heavy and gathers_outliers(params, moments, guard, limits.least):
                ending = OUTLIERS
            if guard.too_good and spurious(
                params, moments, work.loop.agreement, guard, limits.least
            ):
                ending = SPURIOUS
        return objective, ending, n_iter, fingerprint, entropy, certainty, loglik

    return attempt
