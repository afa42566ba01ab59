"""The memory that kernels work in, since they cannot allocate. This does not import Numba."""

import ctypes
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from cwfa_dask.kernels.layout import COVARIANCE, LOADINGS, PAD, Rows, width
from cwfa_dask.kernels.shapes import Groups, Integers, Line, Plane, Planes
from cwfa_dask.support.arrays import Array

_BLOCKS_IN_CHUNK = 8
_MAX_CHUNKS = 64

# The planes of `FactorWork`. `woodbury` fills the first four; other steps name the rest as they
# use them.
WHITENER, FACTOR_ROOT, GAIN, NOISE, FIRST_FREE_PLANE = range(5)
PRECISION, ROOT_PRECISION = range(2)  # the lines of NOISE
_PLANES = FIRST_FREE_PLANE + 5


class PassWork(NamedTuple):
    """For a pass over the rows."""

    terms: Planes  # what the densities need beyond the parameters
    woodbury: Planes
    scratch: Planes  # (threads, lines, B + PAD): what a thread needs for one block
    sums: Planes  # (chunks, lines, side): each chunk's own
    next_chunk: Integers  # (1,): the first that no thread has taken
    remote: Integers  # (1,): zero, or see `call_remote`


class FactorWork(NamedTuple):
    """For the factor step."""

    least: Line  # (p + 1,): the least ψ of each covariate, then the least isotropic ψ
    floors: Line  # the same, raised where the present moments could not resolve so little
    tallies: Plane  # (4, G)
    planes: Planes
    state: Planes  # see `updates.rowwise`
    pooled: Planes  # the moments of one component that stands for all


class LoopWork(NamedTuple):
    """For any number of runs of one cell."""

    moments: Planes
    past_params: Planes  # four sets, one after the other
    past_moments: Planes  # likewise
    groups: Groups  # the partition of the last run
    agreement: Line  # (G,): see `passes.assign`
    names: Line  # (G,): likewise


class PlainWork(NamedTuple):
    loop: LoopWork
    rows: PassWork
    factors: FactorWork

    def remote_sums(self) -> tuple[Array, list[Array]]:
        """The place of a remote's address, and the sums that it must fill."""
        return self.rows.remote, [self.rows.sums[0]]


def aligned(*shapes: tuple[int, int, int]) -> list[Array]:
    """Arrays of zeros that start on cache lines, given last axes of whole vectors."""
    *starts, end = accumulate([8 * a * b * c for a, b, c in shapes], initial=0)
    memory = np.zeros(end + 8 * PAD, np.uint8)
    first = -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % (8 * PAD)
    return [np.ndarray(shape, float, memory, first + starts[k]) for k, shape in enumerate(shapes)]


def count_chunks(rows: Rows) -> int:
    return min(max(len(rows.values) // _BLOCKS_IN_CHUNK, 1), _MAX_CHUNKS)


def loop_work(rows: Rows, G: int, q: int, moment_lines: int, W: int) -> LoopWork:
    moments, past_params, past_moments = aligned(
        (G, moment_lines, W), (4 * G, LOADINGS + q, W), (4 * G, moment_lines, W)
    )
    groups = np.empty(rows.weights.shape, np.int32)
    return LoopWork(moments, past_params, past_moments, groups, np.zeros(G), np.zeros(G))


def factor_work(G: int, q: int, W: int, floors: Array) -> FactorWork:
    p = len(floors) - 1
    planes, state, pooled = aligned(
        (_PLANES, max(q + 1, G, 2), W), (G, 4 * q + 3, W), (1, COVARIANCE + p, W)
    )
    return FactorWork(floors, floors.copy(), np.zeros((4, G)), planes, state, pooled)


def plain_work(rows: Rows, G: int, q: int, floors: Array, threads: int) -> PlainWork:
    _, d, n = rows.values.shape
    p, W, side, chunks = d - 1, width(d - 1), width(d), count_chunks(rows)
    read = q + 1  # a pass may read a neighbour's parameters, with one factor more
    terms, woodbury, scratch, sums = aligned(
        (G, 4 + 2 * read, W),
        (FIRST_FREE_PLANE, read + 1, W),
        # Lines are a little longer than a block, so that they do not compete for cache sets.
        (min(threads, chunks), d + side + 2 * G + read + 1, n + PAD),
        (chunks, G * side + 1, side),
    )
    for_pass = PassWork(
        terms, woodbury, scratch, sums, np.zeros(1, np.int64), np.zeros(1, np.int64)
    )
    return PlainWork(
        loop_work(rows, G, q, COVARIANCE + p, W), for_pass, factor_work(G, q, W, floors)
    )
