"""The work space of the general engines. This does not import Numba."""

from typing import NamedTuple

import numpy as np

from cwfa_dask.kernels import lines as at
from cwfa_dask.kernels import workspace
from cwfa_dask.kernels.layout import COVARIANCE, PAD, width
from cwfa_dask.kernels.shapes import Integers, Line, Plane, Planes
from cwfa_dask.kernels.table import PreparedTable
from cwfa_dask.model.parts.categories import MOST_COMBINATIONS
from cwfa_dask.support.arrays import Array

# The lines of `Blocks.common`; after them come G of ln π f(x), and G of ln π f(x, y).
LOG_SUMS, SCALES, FIRST_DENSITY = range(3)


class Terms(NamedTuple):
    """What the densities need beyond the parameters. The first axis runs over the components."""

    lines: Planes  # see `lines`
    missing: Planes  # see `parts.missing`
    by_count: Planes  # see `parts.covariates`
    woodbury: Planes


class Blocks(NamedTuple):
    """What a thread needs for one block of rows. The first axis runs over the threads."""

    common: Planes
    components: Planes  # (threads · G, lines, B + PAD); see `lines`
    tile: Planes
    nodes: Planes  # see `parts.marginal`
    fills: Planes  # see `parts.missing`


class NarrowWork(NamedTuple):
    loop: workspace.LoopWork
    terms: Terms
    blocks: Blocks
    totals: Planes  # (chunks, G · TOTALS, W)
    scatters: Planes  # (chunks, 2G · side, side): of x, and of the regression
    cross: Planes  # (chunks, G (D + 2), W), or empty; see `parts.absorbed`
    centred: Planes  # (threads, side, B + PAD)
    next_chunk: Integers  # as in `PassWork`
    remote: Integers
    steps: Planes  # (G, 2, W); see `lines`
    pooled: Plane  # see `updates.newton`
    second: Planes  # moments as the factor step takes them
    factors: workspace.FactorWork

    def remote_sums(self) -> tuple[Array, list[Array]]:
        return self.remote, [self.totals[0], self.scatters[0], self.cross[0]]


class WideWork(NamedTuple):
    loop: workspace.LoopWork
    terms: Terms
    blocks: Blocks
    totals: Plane
    weights: (
        Planes  # (2, q + 3, B): of one component's rows, then of those picked; see `passes.wide`
    )
    products: Planes  # (G, q + 4, W)
    sums: Plane  # (G, ≥ q + 3): of the weights
    steps: Planes
    system: Planes  # see `updates.dual`
    picked: Integers
    spare: Plane  # (4 + 3q + q², W)
    floors: Line


def _padded(n: int) -> int:
    return -(-n // PAD) * PAD


def _shared(table: PreparedTable, G: int, q: int, threads: int) -> tuple[Terms, Blocks]:
    (_, d, n), missing, p = table.rows.values.shape, table.missing, table.parts.p
    read = q + 1  # a pass may read a neighbour's parameters, with one factor more
    W, own = width(d - 1), at.first_level_line(read)
    posteriors = 2 * (table.parts.bounds[-1] - p) * missing.in_categories
    terms = workspace.aligned(
        (G, at.SLOPES + 1 + 2 * read, W),
        (G, p * bool(missing.most), _padded(own - at.CONSTANT)),
        (G, 2, _padded(missing.most + 1)),
        (workspace.FIRST_FREE_PLANE, read + 1, W),
    )
    blocks = workspace.aligned(
        (threads, FIRST_DENSITY + 2 * G, n + PAD),
        (threads * G, own + posteriors, n + PAD),
        (threads, at.TILE, n + PAD),
        (threads, at.NODE_LINES, MOST_COMBINATIONS if missing.most or posteriors else 0),
        (threads, int(np.diff(missing.starts).max()), _padded(read + 2)),
    )
    return Terms._make(terms), Blocks._make(blocks)


def narrow_work(table: PreparedTable, G: int, q: int, floors: Array, threads: int) -> NarrowWork:
    (_, d, n), p, chunks = (
        table.rows.values.shape,
        table.parts.p,
        workspace.count_chunks(table.rows),
    )
    W, side, threads = width(d - 1), width(d - table.parts.n_absorbed), min(threads, chunks)
    slopes, absorbing = len(table.parts.regressed), table.parts.n_absorbed > 0
    crossed = (d + 1 - table.parts.n_absorbed) * absorbing
    totals, scatters, cross, centred, steps, pooled, second = workspace.aligned(
        (chunks, G * at.TOTALS, W),
        (chunks, 2 * G * side, side),
        (chunks, G * crossed, W),
        (threads, side, n + PAD),
        (G, 2, W),
        (1, slopes - table.parts.own + 2, W),
        (G, COVARIANCE + p, W),
    )
    return NarrowWork(
        workspace.loop_work(table.rows, G, q, at.SECOND + p + slopes + crossed + 2 * absorbing, W),
        *_shared(table, G, q, threads),
        totals,
        scatters,
        cross,
        centred,
        np.zeros(1, np.int64),
        np.zeros(1, np.int64),
        steps,
        pooled[0],
        second,
        workspace.factor_work(G, q, W, floors),
    )


def wide_work(table: PreparedTable, G: int, q: int, floors: Array, threads: int) -> WideWork:
    n_blocks, d, n = table.rows.values.shape
    W, rows = width(d - 1), n_blocks * n
    totals, weights, products, sums, steps, system, spare = workspace.aligned(
        (1, G * at.TOTALS, W),
        (2, q + 3, n),
        (G, q + 4, W),
        (1, G, _padded(q + 3)),
        (G, 2, W),
        (1, rows + 4, rows),
        (1, 4 + 3 * q + q * q, W),
    )
    return WideWork(
        workspace.loop_work(table.rows, G, q, at.SECOND + 2 * q + 1 + -(-rows // W), W),
        *_shared(table, G, q, 1),
        totals[0],
        weights,
        products,
        sums[0],
        steps,
        system,
        np.zeros(rows, np.int64),
        spare[0],
        floors,
    )
