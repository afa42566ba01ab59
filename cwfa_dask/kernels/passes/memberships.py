"""From the log-densities of a block of rows to their memberships."""

import math

from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.simd import LANES, exp, if_less, load, log, store
from cwfa_dask.support.arrays import Array


@inner
def restrict(joint: Array, labels: Array) -> None:
    """Close every component but its own to a labelled row."""
    for g in range(joint.shape[0]):
        for i in range(labels.size):
            if labels[i] >= 0 and labels[i] != g:
                joint[g, i] = -math.inf


@inner
def normalise(logs: Array, n: int, log_sums: Array) -> None:
    """Turn log-densities, (G, rows), into memberships; leave each row's log-sum in `log_sums`.

    Each step is a long chain of dependent instructions. In loops of their own, many rows overlap.
    """
    G = logs.shape[0]
    for i in range(0, n, LANES):
        largest = load(logs, (0, i))
        for g in range(1, G):
            largest = if_less(largest, load(logs, (g, i)), load(logs, (g, i)), largest)
        store(log_sums, i, largest)
    for g in range(G):
        for i in range(0, n, LANES):
            store(logs, (g, i), exp(load(logs, (g, i)) - load(log_sums, i)))
    for i in range(0, n, LANES):
        sums = load(logs, (0, i))
        for g in range(1, G):
            sums += load(logs, (g, i))
        store(log_sums, i, load(log_sums, i) + log(sums))
        scale = 1.0 / sums
        for g in range(G):
            store(logs, (g, i), load(logs, (g, i)) * scale)
