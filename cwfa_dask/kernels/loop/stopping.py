"""When a run has converged, or is not worth finishing."""

import math

from cwfa_dask.kernels.layout import ABANDONED, CONVERGED, MAX_ITER
from cwfa_dask.kernels.requests import Limits
from cwfa_dask.kernels.runtime.jit import inner

NEGLIGIBLE_GAIN = 1e-4  # of the tolerance: after such a step, nothing is left to estimate


@inner
def _aitken(older: float, old: float, new: float) -> float:
    """The gain that remains after `old`, if the gains go on shrinking at this rate."""
    if new == old:
        return 0.0
    rate = (new - old) / (old - older)
    return (new - old) / (1 - rate) if rate < 1 else math.inf


@inner
def verdict(older: float, old: float, new: float, cycle_gain: float, limits: Limits) -> int:
    """CONVERGED or ABANDONED, from three successive objectives; MAX_ITER to go on.

    Just after a jump the fast directions dominate and flatter Aitken's estimate, so the whole
    cycle since the last verdict must have gained little too.
    """
    remaining = _aitken(older, old, new)
    if remaining < limits.tol and cycle_gain < limits.tol:
        return CONVERGED
    if remaining < math.inf and new + limits.patience * (cycle_gain + remaining) < limits.target:
        return ABANDONED
    return MAX_ITER
