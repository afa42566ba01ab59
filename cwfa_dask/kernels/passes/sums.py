"""The one pass over the rows: memberships, the log-likelihood and each component's moments.

Blocks are grouped into chunks by their number alone. Each chunk has its own sums, and these are
added in order, so the number of threads never changes a bit. Threads take the next free chunk,
so that a slow core does not hold up a fast one.
"""

from cwfa_dask.kernels import layout
from cwfa_dask.kernels.passes.density import log_densities, prepare
from cwfa_dask.kernels.passes.memberships import normalise, restrict
from cwfa_dask.kernels.passes.scatter import add_scatter, centre, fetch_block, merge, root_of
from cwfa_dask.kernels.runtime.fork import call_remote, in_parallel
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import clear, dot
from cwfa_dask.kernels.runtime.simd import LANES, load, store
from cwfa_dask.kernels.runtime.views import take_ticket
from cwfa_dask.kernels.workspace import PassWork
from cwfa_dask.support.arrays import Array

_LEAST_REMAINDER = 1e-4  # of the whole scatter: a smaller difference has lost too many digits


@inner
def _sum_chunks(
    rows: layout.Rows, params: Array, work: PassWork, left_out: int, single: bool, thread: int
) -> None:
    n_blocks, d, n = rows.values.shape
    G, q = params.shape[0], params.shape[1] - layout.LOADINGS
    chunks, _, side = work.sums.shape
    scratch = work.scratch[thread]
    block, lines, rest = scratch[:d], scratch[d : d + side], scratch[d + side :]
    of_x, memberships, scores, log_sums = rest[:G], rest[G : 2 * G], rest[2 * G :], rest[2 * G + q]
    for _ in range(chunks):
        chunk = take_ticket(work.next_chunk)
        if chunk >= chunks:
            break
        sums = work.sums[chunk]
        clear(sums)
        for b in range(chunk * n_blocks // chunks, (chunk + 1) * n_blocks // chunks):
            fetch_block(rows.values[b], block)
            log_densities(block, n, params, work.terms, scores, of_x, memberships)
            if rows.labels.size:
                restrict(memberships, rows.labels[b])
            normalise(memberships, n, log_sums)
            sums[G * side, 0] += dot(rows.weights[b], log_sums)
            for g in range(G):
                if g == left_out:
                    continue
                # Centred rows times √(wz), and a line of √(wz) alone: one product of lines then
                # holds the component's size, sums and scatter.
                for i in range(0, n, LANES):
                    root = root_of(load(memberships, (g, i)) * load(rows.weights, (b, i)), single)
                    store(lines, (d, i), root)
                centre(block, n, params[g, layout.MEAN], single, lines)
                add_scatter(
                    lines, d + 1, n, single, sums[g * side :], rows.values[min(b + 1, n_blocks - 1)]
                )


@inner
def sum_rows(rows: layout.Rows, params: Array, work: PassWork, left_out: int, single: bool) -> None:
    """Accumulate and merge, after `prepare`. The first chunk's sums are then those of all rows."""
    threads = work.scratch.shape[0]
    work.next_chunk[0] = 0
    if threads > 1:
        in_parallel(_sum_chunks, threads, (rows, params, work, left_out, single))
    else:
        _sum_chunks(rows, params, work, left_out, single, threads - 1)
    merge(work.sums)


@inner
def _take_rest(rows: layout.Rows, params: Array, sums: Array, left_out: int) -> None:
    """Set one component's scatter, about the origin, to what the others leave of the whole."""
    d, side = rows.values.shape[1], sums.shape[1]
    rest = sums[left_out * side :]
    for j in range(d + 1):
        for k in range(j + 1):
            rest[j, k] = rows.scatter[j, k]
    for g in range(params.shape[0]):
        if g != left_out:
            scatter, mean = sums[g * side :], params[g, layout.MEAN]
            rest[d, d] -= scatter[d, d]
            for j in range(d):
                first = scatter[d, j] + scatter[d, d] * mean[j]
                rest[d, j] -= first
                for k in range(j + 1):
                    rest[j, k] -= scatter[j, k] + first * mean[k] + mean[j] * scatter[d, k]


@inner
def _collect(rows: layout.Rows, params: Array, sums: Array, left_out: int, moments: Array) -> bool:
    """Turn the merged sums into moments. False if the component left out is imprecise."""
    G, p, side = moments.shape[0], moments.shape[1] - layout.COVARIANCE, sums.shape[2]
    if left_out >= 0:
        _take_rest(rows, params, sums[0], left_out)
    precise = True
    for g in range(G):
        scatter, out = sums[0, g * side :], moments[g]
        shift = scatter[p + 1]
        size = out[layout.SCALARS, layout.SIZE] = shift[p + 1]
        scale = 1.0 / size
        for j in range(p + 1):
            shift[j] *= scale
            out[layout.MEAN, j] = shift[j] + (0.0 if g == left_out else params[g, layout.MEAN, j])
            if g == left_out:
                spread = scatter[j, j] - size * shift[j] * shift[j]
                precise &= spread > _LEAST_REMAINDER * rows.scatter[j, j]
        out[layout.SCALARS, layout.VARIANCE] = scatter[p, p] * scale - shift[p] * shift[p]
        for j in range(p):
            out[layout.CROSS, j] = scatter[p, j] * scale - shift[p] * shift[j]
            for k in range(j + 1):
                covariance = scatter[j, k] * scale - shift[j] * shift[k]
                out[layout.COVARIANCE + j, k] = out[layout.COVARIANCE + k, j] = covariance
    return precise


@inner
def e_step(rows: layout.Rows, params: Array, moments: Array, single: bool, work: PassWork) -> float:
    """Fill `moments` under the memberships that `params` imply, and return their ℓ.

    The scatter matrices cost most, and they add up to that of all rows, which is known. So the
    largest component's is found by subtraction, unless that proves imprecise.
    """
    G = params.shape[0]
    prepare(params, rows.values.shape[1] - 1, work.terms, work.woodbury)
    left_out = 0
    for g in range(G):
        if params[g, layout.SCALARS, layout.SIZE] > params[left_out, layout.SCALARS, layout.SIZE]:
            left_out = g
    if not rows.scatter.size:
        left_out = -1
    while True:
        if work.remote[0]:
            call_remote(work.remote, params, left_out, single)
        else:
            sum_rows(rows, params, work, left_out, single)
        if _collect(rows, params, work.sums, left_out, moments):
            return work.sums[0, G * work.sums.shape[2], 0]
        left_out = -1
