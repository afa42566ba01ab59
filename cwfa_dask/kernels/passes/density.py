"""Log-densities of one block of complete Gaussian rows."""

import math

from cwfa_dask.kernels.layout import LOADINGS, MEAN, SCALARS, SIZE, SLOPE, VARIANCE
from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.kernels.runtime.linalg import copy, dot, set_product
from cwfa_dask.kernels.runtime.simd import LANES
from cwfa_dask.kernels.runtime.strips import (
    Strip,
    add_multiple,
    add_squares,
    fill,
    load_strip,
    store_strip,
)
from cwfa_dask.kernels.updates.woodbury import woodbury
from cwfa_dask.kernels.workspace import GAIN, NOISE, ROOT_PRECISION, WHITENER
from cwfa_dask.support.arrays import Array

# `terms`, (G, PROJECTIONS + 2q + 1, W), is what the densities need beyond `params`:
#   CONSTANTS    the logarithms of the normalising constants (of x with π, and of y), and
#                whether the component is ill-conditioned
#   ROOT         the diagonal of Ψ^(-1/2)
#   OFFSETS      the projections of μ, then −β0
#   PROJECTIONS  U, or γ if ill-conditioned (see `woodbury`), then the slopes, then Ψ^(-1/2) Λ
CONSTANTS, ROOT, OFFSETS, PROJECTIONS = range(4)
OF_X, OF_Y, IS_ILL = range(3)  # the entries of CONSTANTS

_ILL_CONDITIONED = 1e4  # a ratio of common variance to ψ
_LOG_2PI = math.log(2 * math.pi)


@inner
def prepare(params: Array, p: int, terms: Array, work: Array) -> None:
    q = params.shape[1] - LOADINGS
    for g in range(params.shape[0]):
        component = params[g]
        log_det = woodbury(component, p, work)
        terms[g, CONSTANTS, OF_X] = (
            math.log(component[SCALARS, SIZE]) - (log_det + p * _LOG_2PI) / 2
        )
        terms[g, CONSTANTS, OF_Y] = -(math.log(component[SCALARS, VARIANCE]) + _LOG_2PI) / 2
        copy(terms[g, ROOT], work[NOISE, ROOT_PRECISION])
        signal = 0.0
        for k in range(q):
            scaled = terms[g, PROJECTIONS + q + 1 + k]
            set_product(scaled, component[LOADINGS + k], work[NOISE, ROOT_PRECISION])
            signal += dot(scaled, scaled)
        terms[g, CONSTANTS, IS_ILL] = signal > _ILL_CONDITIONED
        for k in range(q):
            projection = work[GAIN if signal > _ILL_CONDITIONED else WHITENER, k]
            copy(terms[g, PROJECTIONS + k], projection)
            terms[g, OFFSETS, k] = dot(projection, component[MEAN])
        copy(terms[g, PROJECTIONS + q], component[SLOPE])
        terms[g, OFFSETS, q] = dot(component[SLOPE], component[MEAN]) - component[MEAN, p]


@inlined
def _project(block: Array, i: int, term: Array, q: int, scores: Array) -> None:
    """Fill `scores` with the q projections and the predicted y. Two at a time share their loads."""
    for k in range(0, q + 1, 2):
        other = min(k + 1, q)
        first, second = fill(-term[OFFSETS, k]), fill(-term[OFFSETS, other])
        one, two = term[PROJECTIONS + k], term[PROJECTIONS + other]
        for j in range(block.shape[0] - 1):
            x = load_strip(block, j, i)
            first, second = add_multiple(first, one[j], x), add_multiple(second, two[j], x)
        store_strip(scores, k, 0, first)
        store_strip(scores, other, 0, second)


@inlined
def _distance(block: Array, i: int, mean: Array, term: Array, q: int, scores: Array) -> Strip:
    """For d = x − μ, the squared distance is d'Ψ⁻¹d − |Ud|². As a ψ tends to zero these cancel,
    and the dearer u'u + r'Ψ⁻¹r takes over, with factor scores u = γd and residuals r = d − Λu."""
    own, ill = fill(0.0), term[CONSTANTS, IS_ILL] > 0.0
    for j in range(0 if ill else block.shape[0] - 1):
        root = term[ROOT, j]
        own = add_squares(own, add_multiple(fill(root * mean[j]), -root, load_strip(block, j, i)))
    for j in range(block.shape[0] - 1 if ill else 0):
        root = term[ROOT, j]
        residual = add_multiple(fill(root * mean[j]), -root, load_strip(block, j, i))
        for k in range(q):
            loading = term[PROJECTIONS + q + 1 + k, j]
            residual = add_multiple(residual, loading, load_strip(scores, k, 0))
        own = add_squares(own, residual)
    common = fill(0.0)
    for k in range(q):
        common = add_squares(common, load_strip(scores, k, 0))
    return add_multiple(own, 1.0 if ill else -1.0, common)


@inner
def log_densities(
    block: Array, n: int, params: Array, terms: Array, scores: Array, of_x: Array, joint: Array
) -> None:
    """Fill `of_x` with ln π_g f_g(x) and `joint` with ln π_g f_g(x, y), for n rows."""
    p, q = block.shape[0] - 1, params.shape[1] - LOADINGS
    for i in range(0, n, 4 * LANES):
        for g in range(params.shape[0]):
            component, term = params[g], terms[g]
            _project(block, i, term, q, scores)
            distance = _distance(block, i, component[MEAN], term, q, scores)
            density = add_multiple(fill(term[CONSTANTS, OF_X]), -0.5, distance)
            store_strip(of_x, g, i, density)
            density = add_multiple(density, 1.0, fill(term[CONSTANTS, OF_Y]))
            error = add_multiple(load_strip(scores, q, 0), -1.0, load_strip(block, p, i))
            error = add_squares(fill(0.0), error)
            store_strip(
                joint, g, i, add_multiple(density, -0.5 / component[SCALARS, VARIANCE], error)
            )
