"""The factor step of a wide table: parameter-expanded EM, from γS and E[uu'] alone."""

import math

from cwfa_dask.kernels.layout import LOADINGS, PSI, SCALARS, SIZE
from cwfa_dask.kernels.lines import DIAGONAL, SECOND
from cwfa_dask.kernels.runtime import linalg
from cwfa_dask.kernels.runtime.draws import uniform
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.lanes import backward_lanes, factor_lanes, forward_lanes
from cwfa_dask.kernels.runtime.simd import LANES, fma, if_less, load, store
from cwfa_dask.kernels.runtime.views import reshaped
from cwfa_dask.model.hierarchy import Constraints
from cwfa_dask.support.arrays import Array

_FIRST_LOADING = 0.3  # of √ψ


@inner
def _fit_loadings(params: Array, moments: Array, prior_rows: float, spare: Array) -> None:
    """One Λ for these components, a row in each lane, and each component's own ψ given it."""
    G, q = params.shape[0], params.shape[1] - LOADINGS
    work = reshaped(spare, q + q * (q + 1) // 2, LANES)
    row, system = work[:q], work[q:]
    for j in range(0, params.shape[2], LANES):
        linalg.clear(work)
        for g in range(G):
            psi = load(params, (g, PSI, j))
            weight = if_less(0.0, psi, (moments[g, SCALARS, SIZE] + prior_rows) / psi, 1.0)
            for k in range(q):
                store(
                    row, (k, 0), fma(weight, load(moments, (g, SECOND + k, j)), load(row, (k, 0)))
                )
                for m in range(k + 1):
                    entry = k * (k + 1) // 2 + m
                    store(
                        system,
                        (entry, 0),
                        fma(weight, moments[g, SECOND + q + k, m], load(system, (entry, 0))),
                    )
        factor_lanes(system, q, 0, 1e-300)
        forward_lanes(system, q, 0, row, row)
        backward_lanes(system, q, 0, row)
        for g in range(G):
            psi, old = load(moments, (g, DIAGONAL, j)), load(params, (g, PSI, j))
            for k in range(q):
                rest = -2.0 * load(moments, (g, SECOND + k, j))
                for m in range(q):
                    rest = fma(moments[g, SECOND + q + k, m], load(row, (m, 0)), rest)
                psi = fma(rest, load(row, (k, 0)), psi)
            store(params, (g, PSI, j), if_less(0.0, old, psi, 0.0))
        for k in range(q):
            store(params, (0, LOADINGS + k, j), load(row, (k, 0)))


@inner
def _expand(params: Array, moments: Array, prior_rows: float, spare: Array) -> None:
    """Fold the factors' covariance into the first component's Λ, and give that to the others."""
    G, q, loadings = params.shape[0], params.shape[1] - LOADINGS, params[0, LOADINGS:]
    spread, n = reshaped(spare, q, (q // LANES + 1) * LANES), 0.0
    linalg.clear(spread)
    for g in range(G):
        n += moments[g, SCALARS, SIZE] + prior_rows
    for g in range(G):
        for k in range(q):
            linalg.add_scaled(
                spread[k], (moments[g, SCALARS, SIZE] + prior_rows) / n, moments[g, SECOND + q + k]
            )
    if linalg.cholesky(spread, 0.0):
        for k in range(q):
            linalg.set_scaled(loadings[k], spread[k, k], loadings[k])
            for m in range(k + 1, q):
                linalg.add_scaled(loadings[k], spread[k, m], loadings[m])
    for g in range(1, G):
        linalg.copy(params[g, LOADINGS:], loadings)


@inner
def wide_factor_step(
    params: Array,
    moments: Array,
    model: Constraints,
    prior_rows: float,
    floors: Array,
    spare: Array,
) -> None:
    G, p = params.shape[0], floors.size - 1
    together = G if model.shared_loadings else 1
    for first in range(0, G, together):
        part, its_moments = params[first : first + together], moments[first : first + together]
        _fit_loadings(part, its_moments, prior_rows, spare)
        _expand(part, its_moments, prior_rows, spare)
    if model.shared_psi:
        n = moments[0, SCALARS, SIZE] + prior_rows
        for g in range(1, G):
            size = moments[g, SCALARS, SIZE] + prior_rows
            n += size
            linalg.set_scaled(params[0, PSI], 1 - size / n, params[0, PSI])
            linalg.add_scaled(params[0, PSI], size / n, params[g, PSI])
    for g in range(G):
        psi = params[g, PSI]
        if g and model.shared_psi:
            linalg.copy(psi, params[0, PSI])
        elif model.isotropic:
            mean = max(linalg.sum_of(psi) / p, floors[p])
            for j in range(p):
                psi[j] = mean
        else:
            for j in range(p):
                psi[j] = max(psi[j], floors[j])


@inner
def seed_loadings(params: Array, p: int, anew: bool, shared: bool, seed: int) -> bool:
    """Give random directions to the factors that have none, or to all. Whether there was any."""
    G, lead, seeded = params.shape[0], 0, False
    for g in range(G):
        lead = g if params[g, SCALARS, SIZE] > params[lead, SCALARS, SIZE] else lead
        for k in range(LOADINGS, params.shape[1]):
            if anew or not linalg.dot(params[g, k], params[g, k]):
                seeded = True
                for j in range(p):
                    params[g, k, j] = (
                        (uniform(seed, k, j) - 0.5) * _FIRST_LOADING * math.sqrt(params[g, PSI, j])
                    )
    for g in range(G if shared else 0):
        linalg.copy(params[g, LOADINGS:], params[lead, LOADINGS:])
    return seeded
