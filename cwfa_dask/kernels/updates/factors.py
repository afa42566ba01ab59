"""The factor step: Λ and Ψ from the moments alone, and the starts that it may take."""

import math

from cwfa_dask.kernels.layout import (
    AS_GIVEN,
    COVARIANCE,
    FROM_COVARIANCE,
    FROM_PSI,
    FROM_RANDOM,
    ISOTROPIC_RESOLUTION,
    LOADINGS,
    PSI,
    RESOLUTION,
    SCALARS,
    SIZE,
)
from cwfa_dask.kernels.requests import Initial
from cwfa_dask.kernels.runtime.draws import uniform
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import add_scaled, clear, combine, copy, dot
from cwfa_dask.kernels.updates.loadings import eigen_step, expanded_step
from cwfa_dask.kernels.updates.rowwise import sweep_psi, sweep_rows
from cwfa_dask.kernels.updates.woodbury import woodbury
from cwfa_dask.kernels.workspace import FIRST_FREE_PLANE, NOISE, PRECISION, WHITENER, FactorWork
from cwfa_dask.model.hierarchy import Constraints
from cwfa_dask.support.arrays import Array

_EIGEN_STEPS = 3  # of subspace iteration, to turn a guess at Ψ into a Λ
_CAPTURING = 0.01  # a ψ of this share of its covariate's variance draws a factor to it
_FIRST_LOADING = 1e-3  # of √ψ
_LEAST_TOL = 1e-6
_BEST_MISFITS = 3  # the line of the tallies that the sweeps leave alone


@inner
def _pool(moments: Array, pooled: Array) -> None:
    n = 0.0
    for g in range(moments.shape[0]):
        n += moments[g, SCALARS, SIZE]
    clear(pooled)
    for g in range(moments.shape[0]):
        add_scaled(pooled, moments[g, SCALARS, SIZE] / n, moments[g])
    pooled[0, SCALARS, SIZE] = n


@inner
def raise_floors(moments: Array, work: FactorWork) -> None:
    """Keep ψ above the rounding error of the variances that it is a part of."""
    p, least, floors = moments.shape[1] - COVARIANCE, work.least, work.floors
    trace = 0.0
    for j in range(p):
        largest = 0.0
        for g in range(moments.shape[0]):
            largest = max(largest, moments[g, COVARIANCE + j, j])
        floors[j] = max(least[j], RESOLUTION * largest)
        trace += largest
    floors[p] = max(least[p], ISOTROPIC_RESOLUTION * trace)


@inner
def _misfit(params: Array, moments: Array, work: Array) -> float:
    """The part of −ℓ that Λ and Ψ decide: Σ_g n_g (ln|Σ_g| + tr Σ_g⁻¹S_g) / 2."""
    p, q = moments.shape[1] - COVARIANCE, params.shape[1] - LOADINGS
    misfit, image = 0.0, work[FIRST_FREE_PLANE, 0]
    for g in range(params.shape[0]):
        part = woodbury(params[g], p, work)
        for j in range(p):
            part += moments[g, COVARIANCE + j, j] * work[NOISE, PRECISION, j]
        for k in range(q):
            combine(image, work[WHITENER, k], moments[g, COVARIANCE:])
            part -= dot(image, work[WHITENER, k])
        misfit += moments[g, SCALARS, SIZE] * part / 2
    return misfit


@inner
def factor_step(
    params: Array, moments: Array, model: Constraints, sweeps: int, enough: float, work: FactorWork
) -> None:
    """Update Λ and Ψ up to `sweeps` times, or until a sweep adds less than `enough` to ℓ."""
    G, floors, planes = params.shape[0], work.floors, work.planes
    one_for_all = model.shared_loadings and model.shared_psi
    if one_for_all:
        _pool(moments, work.pooled)
        moments = work.pooled
    part = params[: moments.shape[0]]
    misfit = _misfit(part, moments, planes) if sweeps > 1 else 0.0
    for left in range(sweeps - 1, -1, -1):
        if model.shared_loadings and part.shape[0] > 1:
            expanded_step(part, moments, model.isotropic, floors, planes)
            if not model.isotropic:
                sweep_rows(part, moments, floors, work.state, planes)
        else:
            eigen_step(part, moments, model.shared_psi, model.isotropic, floors, planes)
            if not model.isotropic:
                shared = model.shared_psi and part.shape[0] > 1
                sweep_psi(part, moments, shared, work)
        if left:
            before, misfit = misfit, _misfit(part, moments, planes)
            if not before - misfit > enough:
                break
    for g in range(part.shape[0], G):
        copy(params[g, PSI:], params[0, PSI:])


@inner
def _guess_psi(
    params: Array, moments: Array, model: Constraints, kind: int, seed: int, floors: Array
) -> None:
    """Set Ψ for a start of this kind, within the model's constraints."""
    G, p = params.shape[0], moments.shape[1] - COVARIANCE
    for g in range(G):
        for j in range(p):
            variance = moments[g, COVARIANCE + j, j]
            if kind == FROM_RANDOM:
                # Mostly modest, now and then so small that the covariate captures a factor.
                draw = uniform(seed, 0 if model.shared_psi else g, j)
                params[g, PSI, j] = variance * (_CAPTURING if draw * p < 1.0 else draw)
            elif kind != FROM_PSI:
                params[g, PSI, j] = variance / 2
            params[g, PSI, j] = max(params[g, PSI, j], floors[p if model.isotropic else j])
        if model.isotropic or kind == FROM_COVARIANCE:
            mean = 0.0
            for j in range(p):
                mean += params[g, PSI, j] / p
            for j in range(p):
                params[g, PSI, j] = mean
    if model.shared_psi:
        size = moments[0, SCALARS, SIZE]
        for g in range(1, G):
            size += moments[g, SCALARS, SIZE]
            for j in range(p):
                change = params[g, PSI, j] - params[0, PSI, j]
                params[0, PSI, j] += change * moments[g, SCALARS, SIZE] / size
        for g in range(1, G):
            copy(params[g, PSI], params[0, PSI])


@inner
def _guess(
    params: Array, moments: Array, model: Constraints, kind: int, seed: int, work: FactorWork
) -> None:
    """Replace Λ and Ψ by a start of this kind."""
    G, p, q = params.shape[0], moments.shape[1] - COVARIANCE, params.shape[1] - LOADINGS
    _guess_psi(params, moments, model, kind, seed, work.floors)
    lead = int(uniform(seed, -1, 0) * G)
    for g in range(G):
        for k in range(q):
            keep = 1.0 if kind == FROM_PSI else 0.0
            for j in range(p):  # the noise gives a new factor a direction to begin with
                noise = (
                    (uniform(seed, G + k, j) - 0.5) * _FIRST_LOADING * math.sqrt(params[g, PSI, j])
                )
                params[g, LOADINGS + k, j] = keep * params[g, LOADINGS + k, j] + noise
    part = params
    if model.shared_loadings:
        # Shared loadings may settle on the factors of all components, or on those of any one.
        part = params[lead : lead + 1]
        if kind == FROM_RANDOM and not model.shared_psi:
            moments = moments[lead : lead + 1]
        else:
            _pool(moments, work.pooled)
            moments = work.pooled
    isotropic = model.isotropic or kind == FROM_COVARIANCE
    for _ in range(_EIGEN_STEPS):
        eigen_step(part, moments, model.shared_psi, isotropic, work.floors, work.planes)
    if model.shared_loadings:
        first = PSI if model.shared_psi or kind == FROM_COVARIANCE else LOADINGS
        for g in range(G):
            copy(params[g, first:], part[0, first:])


@inner
def start_factors(
    params: Array,
    moments: Array,
    model: Constraints,
    start: Initial,
    tol: float,
    work: FactorWork,
    spare: Array,
) -> float:
    """Try a start of each kind, and leave the best Λ and Ψ in `params`.

    Components that share neither choose one by one. Returns the gain in ℓ over the first kind.
    """
    G, enough = params.shape[0], max(tol, _LEAST_TOL) / 10
    raise_floors(moments, work)
    given, trial, best = spare[:G], spare[G : 2 * G], work.tallies[_BEST_MISFITS]
    copy(given, params)
    together = G if model.shared_loadings or model.shared_psi else 1
    gain = 0.0
    for index in range(start.kinds):
        copy(trial, given)
        kind = min(start.kind + index, FROM_RANDOM)
        if kind != AS_GIVEN:
            _guess(trial, moments, model, kind, start.seed + index, work)
        for g in range(0, G, together):
            part, its_moments = trial[g : g + together], moments[g : g + together]
            factor_step(part, its_moments, model, start.sweeps, enough, work)
            misfit = _misfit(part, its_moments, work.planes)
            if index == 0 or misfit < best[g]:
                gain += best[g] - misfit if index else 0.0
                best[g] = misfit
                copy(params[g : g + together], part)
    return gain
