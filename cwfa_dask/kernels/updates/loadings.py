"""Updates of Λ on the moments. None of them lowers the likelihood.

`work` is the planes of a `FactorWork`: temporaries, of which `woodbury` fills the first four.
"""

import math

from cwfa_dask.kernels.layout import COVARIANCE, LOADINGS, PSI, SCALARS, SIZE
from cwfa_dask.kernels.runtime import linalg
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.updates.woodbury import woodbury
from cwfa_dask.kernels.workspace import FACTOR_ROOT, FIRST_FREE_PLANE, GAIN
from cwfa_dask.support.arrays import Array

# Planes of the eigenvalue step, and of the expanded step.
_BASIS, _IMAGES, _SCALING, _RITZ_VALUES, _THETA = range(5)
_GAIN_S, _SECOND_MOMENT, _SPREAD, _SYSTEM, _RIGHT = range(FIRST_FREE_PLANE, FIRST_FREE_PLANE + 5)

_LEAST_SIGNAL = 1e-12  # a factor of exactly zero would have no direction to grow back along


@inner
def _leading_directions(component: Array, covariance: Array, work: Array) -> None:
    """One step of subspace iteration on Ψ^(-1/2) S Ψ^(-1/2), from the span of the loadings.

    Leaves directions in the loadings' place, scaled to be multiplied by √(θ − 1), and the
    eigenvalue estimates θ in the first line of _RITZ_VALUES.
    """
    loadings = component[LOADINGS:]
    p, q = covariance.shape[0], loadings.shape[0]
    basis, images = work[_BASIS, :q], work[_IMAGES, :q]
    root, scaled = work[_SCALING, 0], work[_SCALING, 1]
    linalg.clear(root)
    for j in range(p):
        root[j] = 1.0 / math.sqrt(component[PSI, j])
    for k in range(q):
        linalg.set_product(images[k], loadings[k], root)
    for _ in range(2):
        linalg.copy(basis, images)
        linalg.orthonormalise(basis)
        for k in range(q):
            linalg.set_product(scaled, basis[k], root)
            linalg.combine(images[k], scaled, covariance)
            linalg.set_product(images[k], images[k], root)
    linalg.diagonalise(basis, images)
    linalg.set_product(root, root, component[PSI])
    for k in range(q):
        work[_RITZ_VALUES, 0, k] = linalg.dot(basis[k], images[k])
        linalg.set_product(loadings[k], basis[k], root)


@inner
def eigen_step(
    params: Array, moments: Array, shared_psi: bool, isotropic: bool, floors: Array, work: Array
) -> None:
    """Each component's own Λ given Ψ; an isotropic Ψ is solved for along with it."""
    G, p, q = params.shape[0], moments.shape[1] - COVARIANCE, params.shape[1] - LOADINGS
    theta = work[_THETA]
    together = G if shared_psi and isotropic else 1
    for first in range(0, G, together):
        old = params[first, PSI, 0]
        trace = count = 0.0
        for g in range(first, first + together):
            _leading_directions(params[g], moments[g, COVARIANCE:], work)
            linalg.copy(theta[g], work[_RITZ_VALUES, 0])
            count += moments[g, SCALARS, SIZE] * p
            for j in range(p):
                trace += moments[g, SCALARS, SIZE] * moments[g, COVARIANCE + j, j]
        ratio = 1.0  # of the new ψ to the old
        if isotropic:
            # ψ is the mean of the eigenvalues that are not above it.
            ratio = trace / count / old
            for _ in range(q * together):
                rest, left = trace / old, count
                for g in range(first, first + together):
                    for k in range(q):
                        if theta[g, k] > ratio:
                            rest -= moments[g, SCALARS, SIZE] * theta[g, k]
                            left -= moments[g, SCALARS, SIZE]
                if not rest / left < ratio:
                    break
                ratio = rest / left
            ratio = max(ratio, min(floors[p] / old, 1.0))
        for g in range(first, first + together):
            linalg.set_scaled(params[g, PSI], ratio, params[g, PSI])
            for k in range(q):
                signal = max(theta[g, k] - ratio, _LEAST_SIGNAL * ratio)
                linalg.set_scaled(
                    params[g, LOADINGS + k], math.sqrt(signal), params[g, LOADINGS + k]
                )


@inner
def _factor_moments(component: Array, covariance: Array, work: Array) -> None:
    """After `woodbury`'s planes, leave γS in _GAIN_S and Θ = E[uu'] in _SECOND_MOMENT."""
    q = component.shape[0] - LOADINGS
    woodbury(component, covariance.shape[0], work)
    for k in range(q):
        linalg.combine(work[_GAIN_S, k], work[GAIN, k], covariance)
        linalg.clear(work[_SECOND_MOMENT, k])
        for m in range(q):
            linalg.add_scaled(
                work[_SECOND_MOMENT, k], work[FACTOR_ROOT, m, k], work[FACTOR_ROOT, m]
            )
        for m in range(q):
            work[_SECOND_MOMENT, k, m] += linalg.dot(work[_GAIN_S, k], work[GAIN, m])


@inner
def expanded_step(
    params: Array, moments: Array, isotropic: bool, floors: Array, work: Array
) -> None:
    """Shared Λ beside each component's own Ψ: parameter-expanded EM.

    The expansion fits the factors' covariance and folds it into Λ. Plain EM all but freezes the
    scale of Λ where the factors are well determined. With isotropic noise, one linear system
    updates every row of Λ; otherwise `sweep_rows` does that.
    """
    G, p, q = params.shape[0], moments.shape[1] - COVARIANCE, params.shape[1] - LOADINGS
    loadings = params[0, LOADINGS:]
    spread, system, right, row = (
        work[_SPREAD, :q],
        work[_SYSTEM, :q],
        work[_RIGHT, :q],
        work[_RIGHT, q],
    )
    linalg.clear(spread)
    linalg.clear(system)
    linalg.clear(right)
    n = 0.0
    for g in range(G):
        covariance, size = moments[g, COVARIANCE:], moments[g, SCALARS, SIZE]
        _factor_moments(params[g], covariance, work)
        n += size
        linalg.add_scaled(spread, size, work[_SECOND_MOMENT])
        if isotropic:
            noise = 0.0
            for j in range(p):
                noise += covariance[j, j]
            for k in range(q):
                noise -= 2.0 * linalg.dot(loadings[k], work[_GAIN_S, k])
                for m in range(q):
                    noise += work[_SECOND_MOMENT, k, m] * linalg.dot(loadings[k], loadings[m])
            noise = max(noise / p, min(floors[p], params[g, PSI, 0]))
            for j in range(p):
                params[g, PSI, j] = noise
            linalg.add_scaled(system, size / noise, work[_SECOND_MOMENT])
            linalg.add_scaled(right, size / noise, work[_GAIN_S])
    if isotropic and linalg.cholesky(system, 0.0):
        linalg.clear(row)
        for j in range(p):
            for k in range(q):
                row[k] = right[k, j]
            linalg.solve(system, row)
            for k in range(q):
                loadings[k, j] = row[k]
    linalg.set_scaled(spread, 1.0 / n, spread)
    if linalg.cholesky(spread, 0.0):
        for k in range(q):
            linalg.set_scaled(loadings[k], spread[k, k], loadings[k])
            for m in range(k + 1, q):
                linalg.add_scaled(loadings[k], spread[k, m], loadings[m])
    for g in range(1, G):
        linalg.copy(params[g, LOADINGS:], loadings)
