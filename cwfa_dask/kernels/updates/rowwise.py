"""Conditional maximisation of the factor model, one covariate at a time.

The density of x is that of the other covariates, which ψ_j and row j of Λ do not enter, times
that of x_j given them. Maximising the second part reaches a Heywood case in a step, where EM
only creeps towards it. For Ψ this is Zhao and Yu's update; shared loadings extend it.

`state`, (G, p + 4q + 3, W), holds for each component Σ⁻¹ (p lines), then γ, γS, V and E[mm']
(q lines each; see `_leave_out`), E[m x_j] and two spare lines.
"""

import math

from cwfa_dask.kernels import workspace
from cwfa_dask.kernels.layout import COVARIANCE, LOADINGS, PSI, SCALARS, SIZE
from cwfa_dask.kernels.runtime import linalg
from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.kernels.updates.woodbury import woodbury
from cwfa_dask.support.arrays import Array

_HALVINGS = 6
_VARIANCES, _ERRORS, _SIZES = range(3)  # lines of the tallies
# Planes of `sweep_rows`, which is done with `woodbury`'s by the time that it uses them.
_FORMS, _DESCENT, _INFORMATION, _BEST_PSI, _OLD_ROW, _STEP, _ROW = range(7)


@inner
def _invert(params: Array, p: int, state: Array, work: Array) -> None:
    """Put Σ⁻¹ in the first p lines of each component's state, and γ in the next q."""
    q = params.shape[1] - LOADINGS
    for g in range(params.shape[0]):
        woodbury(params[g], p, work)
        for j in range(p):
            linalg.clear(state[g, j])
            state[g, j, j] = work[workspace.NOISE, workspace.PRECISION, j]
            for k in range(q):
                linalg.add_scaled(
                    state[g, j], -work[workspace.WHITENER, k, j], work[workspace.WHITENER, k]
                )
        linalg.copy(state[g, p : p + q], work[workspace.GAIN])


@inner
def _shared_change(sizes: Array, variances: Array, errors: Array, G: int, least: float) -> float:
    """A change δ ≥ least that lowers Σ_g n_g [ln(v_g + δ) + e_g / (v_g + δ)], by scoring."""
    top = bottom = 0.0
    for g in range(G):
        weight = sizes[g] / (variances[g] * variances[g])
        top += weight * (errors[g] - variances[g])
        bottom += weight
    change = max(top / bottom, least)
    for _ in range(_HALVINGS):
        loss = 0.0
        for g in range(G):
            new = variances[g] + change
            loss += sizes[g] * (
                math.log(new / variances[g]) - errors[g] / variances[g] * change / new
            )
        if loss <= 0.0:
            return change
        change /= 2.0
    return 0.0


@inner
def sweep_psi(params: Array, moments: Array, shared: bool, work: workspace.FactorWork) -> None:
    """Maximise over each ψ_j in turn, given Λ."""
    G, p = params.shape[0], moments.shape[1] - COVARIANCE
    floors, state, image = work.floors, work.state, work.planes[workspace.FIRST_FREE_PLANE, 0]
    _invert(params, p, state, work.planes)
    # Of x_j given the others: the model's variance, and the mean squared error in the data.
    variances, errors, sizes = work.tallies[_VARIANCES], work.tallies[_ERRORS], work.tallies[_SIZES]
    for j in range(p):
        for g in range(G):
            linalg.combine(image, state[g, j], moments[g, COVARIANCE:])
            sizes[g] = moments[g, SCALARS, SIZE]
            variances[g] = 1.0 / state[g, j, j]
            errors[g] = linalg.dot(image, state[g, j]) * variances[g] * variances[g]
        old = params[0, PSI, j]
        change = (
            _shared_change(sizes, variances, errors, G, min(floors[j] - old, 0.0))
            if shared
            else 0.0
        )
        for g in range(G):
            old = params[g, PSI, j]
            new = max(old + (change if shared else errors[g] - variances[g]), min(floors[j], old))
            params[g, PSI, j] = new
            scale = (old - new) * variances[g] / (variances[g] + new - old)
            for i in range(j + 1, p):  # Sherman–Morrison, on the lines still to be read
                linalg.add_scaled(state[g, i], scale * state[g, j, i], state[g, j])


@inlined
def _form(matrix: Array, vector: Array, image: Array) -> float:
    """Return v'Mv, and leave Mv in `image`."""
    linalg.combine(image, vector, matrix)
    return linalg.dot(image, vector)


@inner
def _leave_out(component: Array, covariance: Array, j: int, state: Array) -> None:
    """Turn Σ⁻¹, γ and γS into those of the covariates other than j, and describe the factors.

    Given those covariates the factors have a mean m and a covariance V. The state's further
    lines receive V, E[mm'] and E[m x_j], each q wide.
    """
    p, q = covariance.shape[0], component.shape[0] - LOADINGS
    line, image = state[p + 4 * q + 1], state[p + 4 * q + 2]
    linalg.copy(line, state[j])
    linalg.combine(image, line, covariance)
    scale = -1.0 / line[j]
    for i in range(j + 1, p):
        linalg.add_scaled(state[i], scale * line[i], line)
    for k in range(q):
        share = scale * state[p + k, j]
        linalg.add_scaled(state[p + k], share, line)
        linalg.add_scaled(state[p + q + k], share, image)
        state[p + k, j] = 0.0
    for k in range(q):
        state[p + 4 * q, k] = state[p + q + k, j]
        for m in range(k + 1):
            unexplained = (1.0 if k == m else 0.0) - linalg.dot(
                state[p + k], component[LOADINGS + m]
            )
            state[p + 2 * q + k, m] = state[p + 2 * q + m, k] = unexplained
            explained = linalg.dot(state[p + k], state[p + q + m])
            state[p + 3 * q + k, m] = state[p + 3 * q + m, k] = explained


@inner
def _put_back(
    component: Array, covariance: Array, j: int, row: Array, state: Array, work: Array
) -> None:
    """Undo `_leave_out` for a new row j of Λ and a new ψ_j."""
    p, q = covariance.shape[0], component.shape[0] - LOADINGS
    residual, image, spread = state[p + 4 * q + 1], state[p + 4 * q + 2], work[_FORMS, 0]
    scale = 1.0 / (_form(state[p + 2 * q : p + 3 * q], row, spread) + component[PSI, j])
    linalg.clear(residual)
    residual[j] = 1.0
    linalg.copy(image, covariance[j])
    for k in range(q):
        component[LOADINGS + k, j] = row[k]
        linalg.add_scaled(residual, -row[k], state[p + k])
        linalg.add_scaled(image, -row[k], state[p + q + k])
    for i in range(j + 1, p):
        linalg.add_scaled(state[i], scale * residual[i], residual)
    for k in range(q):
        linalg.add_scaled(state[p + k], scale * spread[k], residual)
        linalg.add_scaled(state[p + q + k], scale * spread[k], image)


@inner
def _row_loss(
    params: Array, moments: Array, j: int, row: Array, floor: float, state: Array, work: Array
) -> float:
    """−2ℓ of x_j given the others, for this row of Λ and the best ψ_gj, which go to _BEST_PSI.

    Leaves half the descent direction in _DESCENT, and the information in _INFORMATION.
    """
    p, q = moments.shape[1] - COVARIANCE, params.shape[1] - LOADINGS
    spread, fitted = work[_FORMS, 0], work[_FORMS, 1]
    descent, information = work[_DESCENT, 0], work[_INFORMATION, :q]
    linalg.clear(descent)
    linalg.clear(information)
    loss = 0.0
    for g in range(params.shape[0]):
        explained, cross = state[g, p + 3 * q : p + 4 * q], state[g, p + 4 * q]
        common = _form(state[g, p + 2 * q : p + 3 * q], row, spread)
        error = (
            moments[g, COVARIANCE + j, j]
            - 2.0 * linalg.dot(row, cross)
            + _form(explained, row, fitted)
        )
        psi = max(error - common, min(floor, params[g, PSI, j]))
        work[_BEST_PSI, g, 0] = psi
        variance = common + psi
        weight = moments[g, SCALARS, SIZE] / variance
        loss += weight * (variance * math.log(variance) + error)
        linalg.add_scaled(descent, weight, cross)
        linalg.add_scaled(descent, -weight, fitted)
        linalg.add_scaled(information, weight, explained)
        if psi > error - common:  # at the floor, ψ no longer makes up for a change in λ'Vλ
            linalg.add_scaled(descent, weight * (error / variance - 1.0), spread)
            for k in range(q):
                linalg.add_scaled(information[k], 2.0 * weight / variance * spread[k], spread)
    return loss


@inner
def sweep_rows(params: Array, moments: Array, floors: Array, state: Array, work: Array) -> None:
    """Improve each row of the shared Λ in turn, together with every component's ψ_j."""
    G, p, q = params.shape[0], moments.shape[1] - COVARIANCE, params.shape[1] - LOADINGS
    _invert(params, p, state, work)
    for g in range(G):
        for k in range(q):
            linalg.combine(state[g, p + q + k], state[g, p + k], moments[g, COVARIANCE:])
    old, step, row = work[_OLD_ROW, 0], work[_STEP, 0], work[_ROW, 0]
    linalg.clear(old)
    for j in range(p):
        for g in range(G):
            _leave_out(params[g], moments[g, COVARIANCE:], j, state[g])
        for k in range(q):
            old[k] = params[0, LOADINGS + k, j]
        before = _row_loss(params, moments, j, old, floors[j], state, work)
        linalg.copy(step, work[_DESCENT, 0])
        if linalg.cholesky(work[_INFORMATION, :q], 0.0):
            linalg.solve(work[_INFORMATION, :q], step)
        else:
            linalg.clear(step)
        for attempt in range(_HALVINGS + 1):
            linalg.copy(row, old)
            if attempt < _HALVINGS:
                linalg.add_scaled(row, 1.0, step)
            if _row_loss(params, moments, j, row, floors[j], state, work) <= before:
                break
            linalg.set_scaled(step, 0.5, step)
        for g in range(G):
            params[g, PSI, j] = work[_BEST_PSI, g, 0]
            _put_back(params[g], moments[g, COVARIANCE:], j, row, state[g], work)
