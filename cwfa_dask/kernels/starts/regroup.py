"""A new partition from a fit: redrawn, or with a component split, and with no group too small."""

import math

from cwfa_dask.kernels.layout import LOADINGS, MEAN, PSI, SCALARS, SLOPE, VARIANCE, Rows
from cwfa_dask.kernels.passes.assign import fingerprint
from cwfa_dask.kernels.passes.memberships import normalise
from cwfa_dask.kernels.requests import ANY_DIRECTION, FACTORS, ONE_COLUMN, RESIDUAL, Regrouping
from cwfa_dask.kernels.runtime.draws import uniform
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import add_scaled, clear, dot, set_scaled
from cwfa_dask.support.arrays import Array

_NORMAL, _SIDE, _SIZES = range(3)  # the lines of the work space


@inner
def _noise(component: Array, variances: Array, j: int) -> float:
    return component[PSI, j] if component[PSI, j] > 0.0 else variances[j]


@inner
def _normal(component: Array, variances: Array, across: int, seed: int, normal: Array) -> None:
    """A random direction of the given kind, along which the component has variance 1.

    Regressors outside the factor model have their `variances` among all rows.
    """
    p, loadings = variances.size - 1, component[LOADINGS:]
    if across == FACTORS and not loadings.shape[0]:
        across = ANY_DIRECTION
    clear(normal)
    column = int(uniform(seed, -1, 0) * p)
    for j in range(p):
        variance = noise = _noise(component, variances, j)
        for k in range(loadings.shape[0]):
            variance += loadings[k, j] * loadings[k, j]
            if across == FACTORS:
                normal[j] += (uniform(seed, -2, k) - 0.5) * loadings[k, j] / noise
        if across == ANY_DIRECTION or (across == ONE_COLUMN and j == column):
            normal[j] = (uniform(seed, -3, j) - 0.5) / math.sqrt(variance)
    variance = 0.0
    for j in range(p):
        variance += normal[j] * normal[j] * _noise(component, variances, j)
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


@inner
def regroup(
    rows: Rows,
    params: Array,
    how: Regrouping,
    closeness: Array,
    joints: Array,
    groups: Array,
    work: Array,
) -> int:
    """Fill `groups` and return its fingerprint.

    `closeness` and `joints`, (blocks, groups wanted, B), come from an engine's `densities`, and
    are spoilt. `work` has three lines, as long as a block, the parameters' and the groups' number.
    """
    n_blocks, d, n = rows.values.shape
    G, normal, side = params.shape[0], work[_NORMAL, : params.shape[2]], work[_SIDE, :n]
    sizes, cut = work[_SIZES, : closeness.shape[1]], 0.0
    if how.split >= 0:
        _normal(params[how.split], rows.variances, how.across, how.seed, normal)
        cut = dot(normal, params[how.split, MEAN]) + how.offset
    for g in range(sizes.size):
        sizes[g] = 0.0
    for b in range(n_blocks):
        joint = chances = joints[b, :G]
        if how.temperature > 0.0:
            set_scaled(chances, 1.0 / how.temperature, joint if how.with_y else closeness[b, :G])
            normalise(chances, n, side)
        clear(side)
        for j in range(d if how.split >= 0 else 0):
            add_scaled(side, normal[j], rows.values[b, j])
        for i in range(n):
            group, draw = 0, uniform(how.seed, b, i)
            for g in range(1, G):
                draw -= chances[g - 1, i]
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
