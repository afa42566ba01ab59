"""The inverse and determinant of Σ = ΛΛ' + Ψ, at a cost linear in p."""

import math

from cwfa_dask.kernels.layout import LOADINGS, PSI
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import add_scaled, clear, dot, set_product, set_scaled
from cwfa_dask.kernels.runtime.simd import LANES, if_less, load, sqrt, store
from cwfa_dask.kernels.workspace import (
    FACTOR_ROOT,
    GAIN,
    NOISE,
    PRECISION,
    ROOT_PRECISION,
    WHITENER,
)
from cwfa_dask.support.arrays import Array


@inner
def woodbury(component: Array, p: int, work: Array) -> float:
    """Return ln|Σ| for one component's parameters, and fill `work`, (≥ 4, > q, W), with

    WHITENER     U, such that Σ⁻¹ = Ψ⁻¹ − U'U
    FACTOR_ROOT  T, such that the factors' covariance given x is T'T
    GAIN         γ = T'U, which turns x − μ into the factors' mean given x
    NOISE        the diagonal of Ψ⁻¹, and its square root

    This is a QR decomposition of Ψ^(-1/2) Λ stacked on I. Factoring I + Λ'Ψ⁻¹Λ instead would
    square a condition number that Heywood cases make large.
    """
    q = component.shape[0] - LOADINGS
    upper, lower, gamma = work[WHITENER], work[FACTOR_ROOT], work[GAIN]
    precision, root = work[NOISE, PRECISION], work[NOISE, ROOT_PRECISION]
    for j in range(0, root.size, LANES):
        psi = load(component, (PSI, j))
        inverse = if_less(0.0, psi, 1.0 / psi, 0.0)
        store(precision, j, inverse)
        store(root, j, sqrt(inverse))
    log_det, product = 0.0, 1.0
    for j in range(p):
        product *= component[PSI, j]
        if not 1e-100 < product < 1e100:  # one logarithm serves many factors
            log_det += math.log(product)
            product = 1.0
    for k in range(q):
        set_product(upper[k], component[LOADINGS + k], root)
        clear(lower[k])
        lower[k, k] = 1.0
        for _ in range(2):
            for m in range(k):
                overlap = dot(upper[k], upper[m]) + dot(lower[k], lower[m])
                add_scaled(upper[k], -overlap, upper[m])
                add_scaled(lower[k], -overlap, lower[m])
        square = dot(upper[k], upper[k]) + dot(lower[k], lower[k])
        product *= square
        if product > 1e100:
            log_det += math.log(product)
            product = 1.0
        set_scaled(upper[k], 1.0 / math.sqrt(square), upper[k])
        set_scaled(lower[k], 1.0 / math.sqrt(square), lower[k])
    for k in range(q):
        set_product(upper[k], upper[k], root)
        clear(gamma[k])
        for m in range(k + 1):
            add_scaled(gamma[m], lower[k, m], upper[k])
    return log_det + math.log(product)
