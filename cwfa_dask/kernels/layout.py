"""The arrays that kernels exchange. Importing this module does not import Numba.

p covariates, q factors, G components; W is p + 1 rounded up to whole vectors, and the padding
is always zero. One flat array for each kind keeps copying, extrapolating and sending cheap.

`params`, (G, LOADINGS + q, W)      `moments`, (G, COVARIANCE + p, W)
    MEAN       means of x, then y       MEAN          means of x, then y
    SCALARS    proportion, σ²           SCALARS       weighted size, variance of y
    SLOPE      β1                       CROSS         covariances of x with y
    PSI        diagonal of Ψ            COVARIANCE…   the rows of S
    LOADINGS…  the columns of Λ
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from cwfa_dask.support.arrays import Array

MEAN, SCALARS, SLOPE, PSI, LOADINGS = range(5)
CROSS, COVARIANCE = 2, 3
SIZE, VARIANCE = 0, 1  # the two entries of SCALARS

PAD = 8  # a multiple of every vector width
STRIP = 4 * PAD  # blocks hold whole strips: four vectors of rows are worked on at once
BLOCK = 256  # the most rows in a block

_BLOCKS_IN_CHUNK = 8
_MAX_CHUNKS = 64

PSI_FLOOR = 1e-8  # of the column's variance

# How a run ends.
CONVERGED, MAX_ITER, ABANDONED, TOO_SMALL, SINGULAR, EXACT_FIT, SPURIOUS, NO_GAIN = range(8)

# Where Λ and Ψ start: as given; from the given Ψ; from the eigenpairs of the covariance or of
# the correlation matrix; from a random Ψ.
AS_GIVEN, FROM_PSI, FROM_COVARIANCE, FROM_CORRELATION, FROM_RANDOM = range(5)


class Rows(NamedTuple):
    """Centred data in blocks of B rows. Rows that only fill up a block have weight zero."""

    values: Array  # (blocks, p + 1, B): the covariates, then y
    weights: Array  # (blocks, B)
    labels: Array  # (blocks, B) int32, -1 where unknown; (0, B) if no row has one
    variances: Array  # (p + 1,) of all rows
    scatter: Array  # (p + 2, p + 2): Σ w vv' over these rows, for v = (x, y, 1); may be empty


class PassWork(NamedTuple):
    """Work space for a pass over the rows."""

    terms: Array  # see `kernels.density`
    woodbury: Array
    scratch: Array  # (threads, lines, B + PAD): what a thread needs for one block
    sums: Array  # (chunks, G · side + 1, side): raw scatter matrices, then ℓ
    next_chunk: Array  # (1,) int64: the first that no thread has taken


class FactorWork(NamedTuple):
    """Work space for the factor step."""

    floors: Array  # (p + 1,): the least ψ of each covariate, then the least isotropic ψ
    tallies: Array  # (4, G)
    planes: Array  # see `kernels.loadings`
    state: Array  # see `kernels.rowwise`
    pooled: Array  # the moments of one component that stands for all


class RunWork(NamedTuple):
    """Work space for any number of runs of one cell."""

    rows: PassWork
    factors: FactorWork
    moments: Array
    past_params: Array  # four sets, one after the other
    past_moments: Array  # likewise
    groups: Array  # (blocks, B) int32


def width(p: int) -> int:
    return (p + PAD) // PAD * PAD


def blank_params(G: int, q: int, p: int) -> Array:
    """Valid parameters that say nothing: equal standard normal components."""
    params = np.zeros((G, LOADINGS + q, width(p)))
    params[:, SCALARS, :2] = 1.0
    params[:, PSI, :p] = 1.0
    return params


def _aligned(*shapes: tuple[int, int, int]) -> list[Array]:
    """Arrays of zeros that start on cache lines, given last axes of whole vectors."""
    *starts, end = accumulate((8 * a * b * c for a, b, c in shapes), initial=0)
    memory = np.zeros(end + 8 * PAD, np.uint8)
    memory = memory[-memory.ctypes.data % (8 * PAD) :]
    return [np.ndarray(shape, float, memory, at) for shape, at in zip(shapes, starts, strict=True)]


def run_work(rows: Rows, G: int, q: int, floors: Array, threads: int) -> RunWork:
    n_blocks, d, n = rows.values.shape
    p, W, side = d - 1, width(d - 1), width(d)
    chunks = min(max(n_blocks // _BLOCKS_IN_CHUNK, 1), _MAX_CHUNKS)
    read = q + 1  # a pass may read a neighbour's parameters, with one factor more
    arrays = _aligned(
        (G, 3 + 2 * read, W),
        (4, read + 1, W),
        # Lines are a little longer than a block, so that they do not compete for cache sets.
        (min(threads, chunks), d + side + 2 * G + read + 1, n + PAD),
        (chunks, G * side + 1, side),
        (9, max(q + 1, G), W),
        (G, p + 4 * q + 3, W),
        (1, COVARIANCE + p, W),
        (G, COVARIANCE + p, W),
        (4 * G, LOADINGS + q, W),
        (4 * G, COVARIANCE + p, W),
    )
    moments, past_params, past_moments = arrays[7:]
    factors = FactorWork(floors, np.zeros((4, G)), *arrays[4:7])
    groups = np.empty((n_blocks, n), np.int32)
    for_pass = PassWork._make([*arrays[:4], np.zeros(1, np.int64)])
    return RunWork(for_pass, factors, moments, past_params, past_moments, groups)
