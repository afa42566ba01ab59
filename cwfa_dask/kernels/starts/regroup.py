"""A new partition from a fit: redrawn, or with a component split, and with no group too small."""

import math
from typing import NamedTuple

from numba import types

from cwfa_dask.kernels.layout import LOADINGS, MEAN, PSI, SCALARS, SLOPE, VARIANCE, PassWork, Rows
from cwfa_dask.kernels.passes.assign import fingerprint
from cwfa_dask.kernels.passes.density import log_densities, normalise, prepare
from cwfa_dask.kernels.passes.sums import fetch_block
from cwfa_dask.kernels.runtime.draws import uniform
from cwfa_dask.kernels.runtime.jit import PASS_WORK, ROWS, entry, inner, record
from cwfa_dask.kernels.runtime.linalg import add_scaled, clear, copy, dot, set_scaled
from cwfa_dask.kernels.runtime.views import View
from cwfa_dask.support.arrays import Array

# What a split cuts across.
FACTORS, RESIDUAL, ONE_COLUMN, ANY_DIRECTION = range(4)


class Regrouping(NamedTuple):
    seed: int
    temperature: float = (
        0.0  # above 0: draw groups from x alone, from memberships this much flatter
    )
    least: float = 0.0  # fill every group up to this weight with the rows nearest in x
    split: int = -1  # the component that gives its far side to a new, last group
    across: int = FACTORS
    offset: float = 0.0  # of the cut from the component's mean, in standard deviations
    with_y: bool = False  # whether drawn groups heed y too


@inner
def _normal(component: Array, p: int, across: int, seed: int, normal: Array) -> None:
    """A random direction in (x, y) of the given kind, along which the component has variance 1."""
    loadings = component[LOADINGS:]
    clear(normal)
    column = int(uniform(seed, -1, 0) * p)
    for j in range(p):
        variance = component[PSI, j]
        for k in range(loadings.shape[0]):
            variance += loadings[k, j] * loadings[k, j]
            if across == FACTORS:
                normal[j] += (uniform(seed, -2, k) - 0.5) * loadings[k, j] / component[PSI, j]
        if across == ANY_DIRECTION or (across == ONE_COLUMN and j == column):
            normal[j] = (uniform(seed, -3, j) - 0.5) / math.sqrt(variance)
    variance = 0.0
    for j in range(p):
        variance += normal[j] * normal[j] * component[PSI, j]
    for k in range(loadings.shape[0]):
        variance += dot(normal, loadings[k]) * dot(normal, loadings[k])
    if across in (RESIDUAL, ANY_DIRECTION):
        weight = uniform(seed, -4, 0) - 0.5
        variance += weight * weight
        normal[p] = weight / math.sqrt(component[SCALARS, VARIANCE])
        add_scaled(normal, -normal[p], component[SLOPE])
    set_scaled(normal, 1.0 / math.sqrt(variance), normal)


@inner
def _fill_up(rows: Rows, closeness: Array, least: float, groups: Array, sizes: Array) -> None:
    """Give each small group the rows that lose least by moving, from groups that can spare them."""
    for g in range(sizes.size):
        while sizes[g] < least:
            best, block, row = -math.inf, -1, -1
            for b in range(groups.shape[0]):
                for i in range(groups.shape[1]):
                    weight, old = rows.weights[b, i], groups[b, i]
                    free = weight > 0.0 and not (rows.labels.size and rows.labels[b, i] >= 0)
                    gain = closeness[b, g, i] - closeness[b, old, i]
                    if gain > best and free and sizes[old] - weight >= least:
                        best, block, row = gain, b, i
            if block < 0:
                break
            sizes[groups[block, row]] -= rows.weights[block, row]
            sizes[g] += rows.weights[block, row]
            groups[block, row] = g


@entry(
    ROWS,
    View(3),
    record(
        Regrouping,
        types.int64,
        types.float64,
        types.float64,
        types.int64,
        types.int64,
        types.float64,
        types.boolean,
    ),
    View(2, types.int32),
    View(3),
    View(1),
    PASS_WORK,
)
def regroup(
    rows: Rows,
    params: Array,
    how: Regrouping,
    groups: Array,
    closeness: Array,
    sizes: Array,
    work: PassWork,
) -> int:
    """Fill `groups` and return its fingerprint. `closeness`, (blocks, G, B), is work space."""
    n_blocks, d, n = rows.values.shape
    G, scratch, normal = params.shape[0], work.scratch[0], work.woodbury[0, 0]
    block, spare = scratch[:d], scratch[d + 2 * G :]
    of_x, joint = scratch[d : d + G], scratch[d + G : d + 2 * G]
    prepare(params, d - 1, work.terms, work.woodbury)
    cut = 0.0
    if how.split >= 0:
        _normal(params[how.split], d - 1, how.across, how.seed, normal)
        cut = dot(normal, params[how.split, MEAN]) + how.offset
    for g in range(sizes.size):
        sizes[g] = 0.0
    for b in range(n_blocks):
        fetch_block(rows.values[b], block)
        log_densities(block, n, params, work.terms, spare, of_x, joint)
        for g in range(G):
            copy(closeness[b, g], of_x[g])
        if how.temperature > 0.0:
            set_scaled(of_x, 1.0 / how.temperature, joint if how.with_y else of_x)
            normalise(of_x, n, spare[0])
        side = spare[0, :n]
        clear(side)
        for j in range(d if how.split >= 0 else 0):
            add_scaled(side, normal[j], block[j])
        for i in range(n):
            group, draw = 0, uniform(how.seed, b, i)
            for g in range(1, G):
                draw -= of_x[g - 1, i]
                if draw >= 0.0 if how.temperature > 0.0 else joint[g, i] > joint[group, i]:
                    group = g
            if how.split >= 0:
                beyond = side[i] - cut
                closeness[b, G, i] = closeness[b, how.split, i] + min(beyond, 0.0)
                closeness[b, how.split, i] -= max(beyond, 0.0)
                if group == how.split and beyond > 0.0:
                    group = G
            if rows.labels.size and rows.labels[b, i] >= 0:
                group = rows.labels[b, i]
            groups[b, i] = group
            sizes[group] += rows.weights[b, i]
    _fill_up(rows, closeness, how.least, groups, sizes)
    return fingerprint(groups, rows.weights, sizes)
