"""Missing values in the numeric covariates, at a cost that grows with their number and not with p.

A pass first treats a missing value as the zero that stands in its place. Each gap in column j then
adds a row of constants to its row's lines, from CONSTANT on, which takes that zero out again. With
u_j the j-th column of U (see `woodbury`), the lines after SCORES, s, hold

    q lines          c = Σ β_j ψ_j u_j, and later L⁻¹c
    q(q + 1)/2 lines K = I − Σ ψ_j u_j u_j', and later its Cholesky factor L
    q lines          L⁻¹s

With g_j = L⁻¹ψ_j u_j, a missing value has the mean μ_j + g_j'L⁻¹s given the observed x, two missing
values have the covariance g_j'g_k, plus ψ_j if they are one, and a missing value has the covariance
h_j = β_j ψ_j + g_j'L⁻¹c with η.
"""

import math

from cwfa_dask.kernels import lines as at
from cwfa_dask.kernels.layout import LOADINGS, MEAN, PSI, SLOPE
from cwfa_dask.kernels.parts.covariates import LOG_2PI
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.lanes import factor_lanes, forward_lanes
from cwfa_dask.kernels.runtime.linalg import set_all
from cwfa_dask.kernels.runtime.simd import LANES, fma, load, log, store
from cwfa_dask.support.arrays import Array

# The entries of a missing value's row in `fills`: its expected value less μ, h, and from here on g.
VALUE, LINK, ROOTS = range(3)

_LEAST_PIVOT = 1e-12
_OWN = at.SCORES - at.CONSTANT  # where the entries that depend on q begin, in a column's constants


@inner
def prepare_missing(component: Array, term: Array, constants: Array) -> None:
    """Fill `constants`, a row for each column. After those that are added comes ψ_j u_j."""
    q = component.shape[0] - LOADINGS
    for j in range(constants.shape[0]):
        mean, psi, slope, out = (
            component[MEAN, j],
            component[PSI, j],
            component[SLOPE, j],
            constants[j],
        )
        out[0] = (math.log(psi) + LOG_2PI) / 2
        out[at.SPREAD - at.CONSTANT] = slope * slope * psi
        out[at.DISTANCE - at.CONSTANT] = -mean * mean / psi
        out[at.ETA - at.CONSTANT] = slope * mean
        for k in range(q):
            u = term[at.SLOPES + 1 + k, j]
            out[_OWN + k], out[_OWN + q + k] = u * mean, slope * psi * u
            out[_OWN + 2 * q + q * (q + 1) // 2 + k] = psi * u
            for m in range(k + 1):
                out[_OWN + 2 * q + k * (k + 1) // 2 + m] = -psi * u * term[at.SLOPES + 1 + m, j]


@inner
def condition(rows: Array, columns: Array, constants: Array, q: int, n: int, lines: Array) -> None:
    """Turn CONSTANT, DISTANCE, ETA and SPREAD into those of the observed covariates."""
    size = q * (q + 1) // 2
    scores, cross = lines[at.SCORES :], lines[at.SCORES + q :]
    system, solved = lines[at.SCORES + 2 * q :], lines[at.SCORES + 2 * q + size :]
    set_all(cross[: q + size], 0.0)
    for k in range(q):
        set_all(system[k * (k + 3) // 2], 1.0)
    added = lines[at.CONSTANT : at.SCORES + 2 * q + size]
    for index in range(rows.size):
        i, its = rows[index], constants[columns[index]]
        for k in range(added.shape[0]):
            added[k, i] += its[k]
    for i in range(0, n, LANES):
        inverse = factor_lanes(system, q, i, _LEAST_PIVOT)
        store(lines, (at.CONSTANT, i), load(lines, (at.CONSTANT, i)) + log(inverse))
        explained = forward_lanes(system, q, i, scores, solved)
        store(lines, (at.DISTANCE, i), load(lines, (at.DISTANCE, i)) - explained)
        common = forward_lanes(system, q, i, cross, cross)
        store(lines, (at.SPREAD, i), load(lines, (at.SPREAD, i)) + common)
        eta = load(lines, (at.ETA, i))
        for k in range(q):
            eta = fma(load(cross, (k, i)), load(solved, (k, i)), eta)
        store(lines, (at.ETA, i), eta)


@inner
def impute(
    rows: Array,
    columns: Array,
    component: Array,
    constants: Array,
    lines: Array,
    fills: Array,
    gradient: Array,
) -> None:
    """Describe each missing value in a row of `fills`, and add its pull to the gradient."""
    q = component.shape[0] - LOADINGS
    size = q * (q + 1) // 2
    cross, system, solved = (
        lines[at.SCORES + q :],
        lines[at.SCORES + 2 * q :],
        lines[at.SCORES + 2 * q + size :],
    )
    for index in range(rows.size):
        i, j, out = rows[index], columns[index], fills[index]
        value, link, entry = 0.0, component[SLOPE, j] * component[PSI, j], 0
        for k in range(q):
            root = constants[j, _OWN + 2 * q + size + k]
            for m in range(k):
                root -= system[entry + m, i] * out[ROOTS + m]
            root *= system[entry + k, i]
            entry += k + 1
            out[ROOTS + k] = root
            value += root * solved[k, i]
            link += root * cross[k, i]
        out[VALUE], out[LINK] = value + lines[at.SHIFT, i] * link, link
        gradient[j] += lines[at.SHARE, i] * lines[at.PULL, i] * link


@inner
def add_covariances(
    rows: Array,
    columns: Array,
    component: Array,
    lines: Array,
    fills: Array,
    scales: Array,
    scatter: Array,
) -> None:
    """Add the missing values' covariances, times their rows' scales, to the lower triangle."""
    q, first = component.shape[0] - LOADINGS, 0
    for index in range(rows.size):
        i, j = rows[index], columns[index]
        first = first if rows[first] == i else index
        scale, own = scales[i], fills[index]
        if scale:
            scatter[j, j] += scale * component[PSI, j]
            shrunk = -lines[at.SHRINK, i] * own[LINK]
            for other in range(first, index + 1):
                covariance = shrunk * fills[other, LINK]
                for k in range(ROOTS, ROOTS + q):
                    covariance += own[k] * fills[other, k]
                scatter[j, columns[other]] += scale * covariance
