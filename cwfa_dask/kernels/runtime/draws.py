"""Random numbers without a state: each depends on its seed and its two indices alone."""

import numpy as np

from cwfa_dask.kernels.runtime.jit import inlined


@inlined
def uniform(seed: int, a: int, b: int) -> float:
    """A number in [0, 1), by the SplitMix64 finaliser."""
    x = np.uint64((seed * 1_000_003 + a) * 1_000_003 + b) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(x >> np.uint64(11)) / 2.0**53
