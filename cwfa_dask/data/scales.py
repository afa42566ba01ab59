"""How far a column spreads, in ways that far groups and outliers leave alone."""

import math

import numpy as np

from cwfa_dask.support.arrays import Array

SAMPLE = 2048  # rows are in a random order, so the first are a sample
_WINDOWS = 20
_SPAN_OF_NORMAL = 3.0  # the median of 1/density, in standard deviations


def local_variance(column: Array) -> float:
    """The variance of a normal column whose values lie as densely as these typically do."""
    ordered = np.sort(column[:SAMPLE])
    step = max(len(ordered) // _WINDOWS, 1)
    spans = np.sort(ordered[step:] - ordered[:-step])
    spans = spans[spans > 0]
    if not spans.size:
        return math.inf
    return float(spans[len(spans) // 2] * len(ordered) / step / _SPAN_OF_NORMAL) ** 2
