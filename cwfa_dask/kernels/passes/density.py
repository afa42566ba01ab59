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
from cwfa_dask.kernels.workspace import (
    GAIN,
    NOISE,
    ROOT_PRECISION,
    WHITENER,
)
from cwfa_dask.support.arrays import Array

# `terms`, (G, PROJECTIONS + 2q, W), is what the densities need beyond `params`:
#   CONSTANTS    the logarithms of the normalising constants (of x with π, and of y), and
#                whether the component is ill-conditioned
#   ROOT         the diagonal of Ψ^(-1/2)
#   OFFSETS      the projections of μ, then β0
#   PROJECTIONS  U, or γ if ill-conditioned (see `woodbury`), then Ψ^(-1/2) Λ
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
            scaled = terms[g, PROJECTIONS + q + k]
            set_product(scaled, component[LOADINGS + k], work[NOISE, ROOT_PRECISION])
            signal += dot(scaled, scaled)
        terms[g, CONSTANTS, IS_ILL] = signal > _ILL_CONDITIONED
        for k in range(q):
            projection = work[GAIN if signal > _ILL_CONDITIONED else WHITENER, k]
            copy(terms[g, PROJECTIONS + k], projection)
            terms[g, OFFSETS, k] = dot(projection, component[MEAN])
        terms[g, OFFSETS, q] = component[MEAN, p] - dot(component[SLOPE], component[MEAN])


@inlined
def _project(block: Array, i: int, direction: Array, offset: float) -> Strip:
    """direction'x − offset. Two sums at once hide the latency of each."""
    p = block.shape[0] - 1
    even, odd = fill(-offset), fill(0.0)
    for j in range(0, p, 2):  # past the last covariate, `direction` is zero
        even = add_multiple(even, direction[j], load_strip(block, j, i))
        odd = add_multiple(odd, direction[j + 1], load_strip(block, j + 1, i))
    return add_multiple(even, 1.0, odd)


@inner
def log_densities(
    block: Array, n: int, params: Array, terms: Array, scores: Array, of_x: Array, joint: Array
) -> None:
    """Fill `of_x` with ln π_g f_g(x) and `joint` with ln π_g f_g(x, y), for n rows.

    For d = x − μ, the squared distance is d'Ψ⁻¹d − |Ud|². As a ψ tends to zero these two cancel,
    and the dearer u'u + r'Ψ⁻¹r takes over, with factor scores u = γd and residuals r = d − Λu.
    """
    p, q = block.shape[0] - 1, params.shape[1] - LOADINGS
    for i in range(0, n, 4 * LANES):
        for g in range(params.shape[0]):
            component, term = params[g], terms[g]
            common = own = fill(0.0)
            for k in range(q):
                score = _project(block, i, term[PROJECTIONS + k], term[OFFSETS, k])
                store_strip(scores, k, 0, score)
                common = add_squares(common, score)
            error = add_multiple(fill(term[OFFSETS, q]), -1.0, load_strip(block, p, i))
            removed = q if term[CONSTANTS, IS_ILL] else 0
            for j in range(p):
                x, root = load_strip(block, j, i), term[ROOT, j]
                error = add_multiple(error, component[SLOPE, j], x)
                residual = add_multiple(fill(root * component[MEAN, j]), -root, x)
                for k in range(removed):
                    residual = add_multiple(
                        residual, term[PROJECTIONS + q + k, j], load_strip(scores, k, 0)
                    )
                own = add_squares(own, residual)
            distance = add_multiple(own, 1.0 if removed else -1.0, common)
            density = add_multiple(fill(term[CONSTANTS, OF_X]), -0.5, distance)
            store_strip(of_x, g, i, density)
            density = add_multiple(density, 1.0, fill(term[CONSTANTS, OF_Y]))
            error = add_squares(fill(0.0), error)
            store_strip(
                joint, g, i, add_multiple(density, -0.5 / component[SCALARS, VARIANCE], error)
            )
