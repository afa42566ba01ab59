"""What a finished run says about the rows: its partition, its entropy, its overlap in x."""

import numpy as np

from cwfa_dask.kernels.layout import PassWork, Rows
from cwfa_dask.kernels.passes.density import log_densities, normalise, prepare, restrict
from cwfa_dask.kernels.passes.sums import fetch_block
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import dot
from cwfa_dask.kernels.runtime.simd import LANES, fma, if_less, load, log, splat, store, total
from cwfa_dask.support.arrays import Array


@inner
def assign(
    rows: Rows, params: Array, groups: Array, agreement: Array, work: PassWork
) -> tuple[float, float]:
    """Fill `groups`, (blocks, B), with each row's likeliest component.

    Sets `agreement` to Σ_i w_i z_ig P(g | x_i). Returns the entropy −Σ w z ln z, and Σ w ln max z.
    """
    n_blocks, d, n = rows.values.shape
    G, terms, scratch = params.shape[0], work.terms, work.scratch[0]
    block, spare = scratch[:d], scratch[d + 2 * G :]
    of_x, memberships = scratch[d : d + G], scratch[d + G : d + 2 * G]
    prepare(params, d - 1, terms, work.woodbury)
    for g in range(G):
        agreement[g] = 0.0
    entropy = certainty = 0.0
    for b in range(n_blocks):
        fetch_block(rows.values[b], block)
        log_densities(block, n, params, terms, spare, of_x, memberships)
        if rows.labels.size:
            restrict(memberships, rows.labels[b])
        normalise(memberships, n, spare[0])
        normalise(of_x, n, spare[0])
        entropies = certainties = splat(0.0)
        for i in range(0, n, LANES):
            weight = load(rows.weights, (b, i))
            largest = likeliest = splat(0.0)
            for g in range(G):
                z = load(memberships, (g, i))
                store(memberships, (g, i), weight * z)
                entropies = fma(weight * z, log(z + 1e-300), entropies)
                likeliest = if_less(largest, z, g, likeliest)
                largest = if_less(largest, z, z, largest)
            certainties = fma(weight, log(largest), certainties)
            store(spare, i, likeliest)
        entropy -= total(entropies)
        certainty += total(certainties)
        for g in range(G):
            agreement[g] += dot(memberships[g, :n], of_x[g])
        for i in range(n):
            groups[b, i] = np.int32(spare[0, i])
    return entropy, certainty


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
