"""What a finished run says about the rows: its partition, its entropy, its overlap in x."""

import numpy as np

from cwfa_dask.kernels.layout import Rows
from cwfa_dask.kernels.passes.memberships import normalise, restrict
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import dot
from cwfa_dask.kernels.runtime.simd import LANES, fma, if_less, load, log, splat, store, total
from cwfa_dask.kernels.workspace import LoopWork
from cwfa_dask.support.arrays import Array


@inner
def assign_block(
    rows: Rows, b: int, counts: Array, of_x: Array, joint: Array, spare: Array, work: LoopWork
) -> tuple[float, float, float]:
    """From a block's log-densities, fill its part of `work.groups` with the likeliest components.

    Over the blocks, in order, `work.agreement` becomes Σ_i w_i z_ig P(g | x_i). Returns the block's
    entropy −Σ c z ln z, its Σ c ln max z, and its log-likelihood. The `counts` c are the weights,
    unless a subject's rows count as one.
    """
    G, n, memberships = joint.shape[0], rows.weights.shape[1], joint
    if rows.labels.size:
        restrict(joint, rows.labels[b])
    normalise(of_x, n, spare)
    normalise(joint, n, spare)
    loglik = dot(counts, spare)
    entropies = certainties = splat(0.0)
    for i in range(0, n, LANES):
        weight, count = load(rows.weights, (b, i)), load(counts, i)
        largest = likeliest = splat(0.0)
        for g in range(G):
            z = load(memberships, (g, i))
            store(memberships, (g, i), weight * z)
            entropies = fma(count * z, log(z + 1e-300), entropies)
            likeliest = if_less(largest, z, g, likeliest)
            largest = if_less(largest, z, z, largest)
        certainties = fma(count, log(largest), certainties)
        store(spare, i, likeliest)
    for g in range(G):
        work.agreement[g] = (work.agreement[g] if b else 0.0) + dot(memberships[g, :n], of_x[g])
    for i in range(n):
        work.groups[b, i] = np.int32(spare[i])
    return -total(entropies), total(certainties), loglik


@inner
def fingerprint(groups: Array, weights: Array, names: Array) -> int:
    """A hash of a partition, however its groups are numbered. `names`, (G,), is work space."""
    for g in range(names.size):
        names[g] = 0.0
    seen, code = 0.0, np.uint64(0xCBF29CE484222325)
    for b in range(groups.shape[0]):
        for i in range(groups.shape[1]):
            if weights[b, i] > 0.0:
                if names[groups[b, i]] == 0.0:
                    seen += 1.0
                    names[groups[b, i]] = seen
                code = (code ^ np.uint64(names[groups[b, i]])) * np.uint64(0x100000001B3)
    return int(np.int64(code >> np.uint64(11)))
