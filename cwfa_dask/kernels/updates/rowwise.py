"""Conditional maximisation of the factor model, one covariate at a time.

The density of x is that of the other covariates, which ψ_j and row j of Λ do not enter, times
that of x_j given them. Maximising the second part reaches a Heywood case in a step, where EM
only creeps towards it. For Ψ this is Zhao and Yu's update; shared loadings extend it.

`state`, (G, 4q + 3, W), holds for each component γ = Λ'Σ⁻¹, γS, V and E[mm'] (q lines each; see
`_leave_out`), E[m x_j], and row j of Σ⁻¹ and of Σ⁻¹S. A sweep costs O(p²q).
"""

import math

from cwfa_dask.kernels import workspace
from cwfa_dask.kernels.layout import COVARIANCE, LOADINGS, PSI, SCALARS, SIZE
from cwfa_dask.kernels.runtime import linalg
from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.kernels.updates.woodbury import woodbury
from cwfa_dask.support.arrays import Array

_HALVINGS = 6
_CANCELLED = 1e-4  # near a Heywood case, a smaller difference has lost too many digits
_VARIANCES, _ERRORS, _SIZES = range(3)  # lines of the tallies
# Planes of `sweep_rows`, which is done with `woodbury`'s by the time that it uses them.
_FORMS, _DESCENT, _INFORMATION, _BEST_PSI, _OLD_ROW, _STEP, _ROW = range(7)


@inner
def _begin(params: Array, moments: Array, state: Array, work: Array) -> None:
    """Fill each component's γ and γS."""
    p, q = moments.shape[1] - COVARIANCE, params.shape[1] - LOADINGS
    for g in range(params.shape[0]):
        woodbury(params[g], p, work)
        linalg.copy(state[g, :q], work[workspace.GAIN])
        for k in range(q):
            linalg.combine(state[g, q + k], state[g, k], moments[g, COVARIANCE:])


@inner
def _residual(row: Array, covariance: Array, j: int, q: int, state: Array) -> None:
    """Put e_j − γ'λ in the state's last line but one, for the q loadings λ, and S times it last."""
    line, image = state[4 * q + 1], state[4 * q + 2]
    linalg.clear(line)
    line[j] = 1.0
    linalg.copy(image, covariance[j])
    for k in range(q):
        linalg.add_scaled(line, -row[k], state[k])
        linalg.add_scaled(image, -row[k], state[q + k])


@inner
def _row_of_inverse(component: Array, covariance: Array, j: int, state: Array) -> None:
    """Fill row j of Σ⁻¹ = Ψ⁻¹(I − Λγ), and of Σ⁻¹S."""
    q = component.shape[0] - LOADINGS
    row, line, image = state[4 * q], state[4 * q + 1], state[4 * q + 2]
    for k in range(q):
        row[k] = component[LOADINGS + k, j]
    _residual(row, covariance, j, q, state)
    if line[j] < _CANCELLED:
        linalg.combine(image, line, covariance)
    linalg.set_scaled(state[4 * q + 1 :], 1.0 / component[PSI, j], state[4 * q + 1 :])


@inner
def _add_to_inverse(scale: float, weights: Array, q: int, state: Array) -> None:
    """Follow a change of rank one in Σ⁻¹: γ_k and γ_k S gain multiples of the last two lines."""
    for k in range(q):
        linalg.add_scaled(state[k], scale * weights[k], state[4 * q + 1])
        linalg.add_scaled(state[q + k], scale * weights[k], state[4 * q + 2])


@inner
def _change_variance(scale: float, j: int, q: int, state: Array) -> None:
    """Sherman–Morrison: Σ⁻¹ gains `scale` times the outer square of its row j."""
    for k in range(q):
        state[4 * q, k] = state[k, j]
    _add_to_inverse(scale, state[4 * q], q, state)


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
    G, p, q = params.shape[0], moments.shape[1] - COVARIANCE, params.shape[1] - LOADINGS
    floors, state = work.floors, work.state
    _begin(params, moments, state, work.planes)
    # Of x_j given the others: the model's variance, and the mean squared error in the data.
    variances, errors, sizes = work.tallies[_VARIANCES], work.tallies[_ERRORS], work.tallies[_SIZES]
    for j in range(p):
        for g in range(G):
            _row_of_inverse(params[g], moments[g, COVARIANCE:], j, state[g])
            line, image = state[g, 4 * q + 1], state[g, 4 * q + 2]
            sizes[g] = moments[g, SCALARS, SIZE]
            variances[g] = 1.0 / line[j]
            errors[g] = linalg.dot(image, line) * variances[g] * variances[g]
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
            _change_variance(scale, j, q, state[g])


@inlined
def _form(matrix: Array, vector: Array, image: Array) -> float:
    """Return v'Mv, and leave Mv in `image`."""
    linalg.combine(image, vector, matrix)
    return linalg.dot(image, vector)


@inner
def _leave_out(component: Array, covariance: Array, j: int, state: Array) -> None:
    """Turn γ and γS into those of the covariates other than j, and describe the factors.

    Given those covariates the factors have a mean m and a covariance V. The state's further
    lines receive V, E[mm'] and E[m x_j], each q wide.
    """
    q = component.shape[0] - LOADINGS
    _row_of_inverse(component, covariance, j, state)
    _change_variance(-1.0 / state[4 * q + 1, j], j, q, state)
    for k in range(q):
        state[k, j], state[4 * q, k] = 0.0, state[q + k, j]
        for m in range(k + 1):
            unexplained = (1.0 if k == m else 0.0) - linalg.dot(state[k], component[LOADINGS + m])
            state[2 * q + k, m] = state[2 * q + m, k] = unexplained
            state[3 * q + k, m] = state[3 * q + m, k] = linalg.dot(state[k], state[q + m])


@inner
def _put_back(
    component: Array, covariance: Array, j: int, row: Array, state: Array, work: Array
) -> None:
    """Undo `_leave_out` for a new row j of Λ and a new ψ_j."""
    q, spread = component.shape[0] - LOADINGS, work[_FORMS, 0]
    scale = 1.0 / (_form(state[2 * q : 3 * q], row, spread) + component[PSI, j])
    for k in range(q):
        component[LOADINGS + k, j] = row[k]
    _residual(row, covariance, j, q, state)
    _add_to_inverse(scale, spread, q, state)


@inner
def _row_loss(
    params: Array, moments: Array, j: int, row: Array, floor: float, state: Array, work: Array
) -> float:
    """−2ℓ of x_j given the others, for this row of Λ and the best ψ_gj, which go to _BEST_PSI.

    Leaves half the descent direction in _DESCENT, and the information in _INFORMATION.
    """
    q = params.shape[1] - LOADINGS
    spread, fitted = work[_FORMS, 0], work[_FORMS, 1]
    descent, information = work[_DESCENT, 0], work[_INFORMATION, :q]
    linalg.clear(descent)
    linalg.clear(information)
    loss = 0.0
    for g in range(params.shape[0]):
        explained, cross = state[g, 3 * q : 4 * q], state[g, 4 * q]
        common = _form(state[g, 2 * q : 3 * q], row, spread)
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
    _begin(params, moments, state, work)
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
