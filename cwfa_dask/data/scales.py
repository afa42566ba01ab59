"""How far a column spreads, in ways that far groups and wild values leave alone."""

import math

import numpy as np

from cwfa_dask.support.arrays import Array

SAMPLE = 2048  # rows are in a random order, so the first are a sample
_WINDOWS = 20
_SPAN_OF_NORMAL = 3.0  # the median of 1/density, in standard deviations
_WILD_SHARE = 0.025  # at each end


def local_variance(column: Array) -> float:
    """The variance of a normal column whose values lie as densely as these typically do."""
    ordered = np.sort(column[:SAMPLE])
    step = max(len(ordered) // _WINDOWS, 1)
    spans = np.sort(ordered[step:] - ordered[:-step])
    spans = spans[spans > 0]
    if not spans.size:
        return math.inf
    return float(spans[len(spans) // 2] * len(ordered) / step / _SPAN_OF_NORMAL) ** 2


def tame_bounds(column: Array) -> tuple[float, float]:
    """The range of all but the outermost values, doubled."""
    k = min(math.ceil(_WILD_SHARE * len(column)), (len(column) - 1) // 2)
    low, high = np.partition(column, [k, -1 - k])[[k, -1 - k]]
    margin = (high - low) / 2 if high > low else math.inf
    return low - margin, high + margin
