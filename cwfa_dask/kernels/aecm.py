"""One whole AECM run, with safeguarded SQUAREM extrapolation and Aitken's stopping rule."""

import math
from typing import NamedTuple

from cwfa_dask.kernels.layout import (
    ABANDONED,
    CONVERGED,
    COVARIANCE,
    CROSS,
    MAX_ITER,
    MEAN,
    PSI,
    SCALARS,
    SIZE,
    TOO_SMALL,
    VARIANCE,
    Rows,
    RunWork,
)
from cwfa_dask.kernels.passes.sums import e_step
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.runtime.linalg import add_scaled, copy, set_scaled
from cwfa_dask.kernels.updates.factors import factor_step
from cwfa_dask.kernels.updates.regression import regression_step, too_small
from cwfa_dask.model.family import Constraints
from cwfa_dask.support.arrays import Array

_REACH_GROWTH = 4.0


class Limits(NamedTuple):
    """When a run stops."""

    tol: float
    max_iter: int
    sweeps: int  # of the factor step in an iteration, at most
    target: float  # the ℓ to beat, or -inf
    patience: float  # give up if this many cycles like the last would not reach the target


@inner
def _step_length(params: Array, moments: Array, G: int) -> float:
    """SQUAREM's |first difference| / |second difference| of three states, in standard units."""
    p = moments.shape[1] - COVARIANCE
    first = second = 0.0
    for g in range(G):
        size, of_y = moments[g, SCALARS, SIZE], moments[g, SCALARS, VARIANCE]
        for j in range(p):
            variance = moments[g, COVARIANCE + j, j]
            for source, line, column, weight in (
                (moments, SCALARS, SIZE, 1.0 / (size * p)),
                (moments, MEAN, j, size / variance),
                (moments, CROSS, j, size / (variance * of_y)),
                (moments, COVARIANCE + j, j, size / (2 * variance * variance)),
                (params, PSI, j, size / (2 * variance * variance)),
            ):
                a, b = source[g, line, column], source[G + g, line, column]
                c = source[2 * G + g, line, column]
                first += weight * (b - a) * (b - a)
                second += weight * (c - 2 * b + a) * (c - 2 * b + a)
    return math.sqrt(first / second) if second > 0.0 else 1.0


@inner
def _extrapolate(states: Array, G: int, length: float) -> None:
    """Fill the fourth state from the first three; a length of 1 gives the third."""
    out = states[3 * G :]
    set_scaled(out, (1 - length) * (1 - length), states)
    add_scaled(out, 2 * length * (1 - length), states[G:])
    add_scaled(out, length * length, states[2 * G :])


@inner
def _keep_psi_positive(trial: Array, current: Array, isotropic: bool, floors: Array) -> None:
    for g in range(trial.shape[0]):
        for j in range(floors.size - 1):
            trial[g, PSI, j] = max(trial[g, PSI, j], current[g, PSI, j] / 4)
            if trial[g, PSI, j] < floors[floors.size - 1 if isotropic else j]:
                trial[g, PSI, j] = current[g, PSI, j]


@inner
def _aitken(older: float, old: float, new: float) -> float:
    """The gain in ℓ that remains after `old`, if the gains go on shrinking at this rate."""
    if new == old:
        return 0.0
    rate = (new - old) / (old - older)
    return (new - old) / (1 - rate) if rate < 1 else math.inf


@inner
def aecm(
    rows: Rows,
    params: Array,
    loglik: float,
    model: Constraints,
    limits: Limits,
    work: RunWork,
    halt: Array,
) -> tuple[int, float, int]:
    """Iterate from `work.moments`, with Λ and Ψ starting as in `params`; leave the result in both.

    `loglik` is that of `params` if they are valid for the model and gave the moments, else
    -inf. The result is never below it. An iteration is one update and one pass over the rows.
    Setting halt[0] from another thread ends the run. Returns the ending, ℓ and the iterations.
    """
    G, floors, factor = params.shape[0], work.factors.floors, work.factors.pooled[0, COVARIANCE:]
    # Three successive states, of which `held` are filled, and a fourth for trials.
    moments, all_params, all_moments = work.moments, work.past_params, work.past_moments
    trial, trial_moments = all_params[3 * G :], all_moments[3 * G :]
    older = old = loglik
    held, reach = 0, _REACH_GROWTH
    gain, cycle_start = math.inf, loglik
    ending, n_iter = MAX_ITER, 0

    while n_iter < limits.max_iter and not halt[0]:
        length = min(_step_length(all_params, all_moments, G), reach) if held == 3 else 1.0
        jump = length > 1.0
        if jump:
            _extrapolate(all_params, G, length)
            _extrapolate(all_moments, G, length)
            _keep_psi_positive(trial, params, model.isotropic, floors)
        else:
            copy(trial, params)
            copy(trial_moments, moments)
        new = -math.inf
        collapse = regression_step(
            trial, trial_moments, model.shared_sigma2, rows.variances, factor
        )
        if collapse == CONVERGED:
            enough = max(limits.tol, gain) / 20
            factor_step(trial, trial_moments, model, limits.sweeps, enough, work.factors)
            new = e_step(rows, trial, trial_moments, work.rows)
            n_iter += 1
            if too_small(trial_moments) or not math.isfinite(new):
                collapse = TOO_SMALL
        if collapse != CONVERGED and not jump:
            return collapse, loglik, n_iter

        better = collapse == CONVERGED and new >= loglik
        if better:
            gain = gain if jump else new - loglik
            loglik = new
            copy(params, trial)
            copy(moments, trial_moments)
        if held == 3:
            held = 0
            if not better:
                reach = max(length / _REACH_GROWTH, 2.0)
            elif length == reach:
                reach *= _REACH_GROWTH
        if not (better or jump):  # only rounding is left
            gain = 0.0
        copy(all_params[held * G : (held + 1) * G], params)
        copy(all_moments[held * G : (held + 1) * G], moments)
        held += 1

        if gain < limits.tol * 1e-4:
            ending = CONVERGED
            break
        if held == 3:
            # Just after a jump the fast directions dominate and flatter Aitken's estimate, so
            # the whole cycle must have gained little too.
            cycle_gain, cycle_start = loglik - cycle_start, loglik
            remaining = _aitken(older, old, loglik)
            if remaining < limits.tol and cycle_gain < limits.tol:
                ending = CONVERGED
                break
            if (
                remaining < math.inf
                and loglik + limits.patience * (cycle_gain + remaining) < limits.target
            ):
                ending = ABANDONED
                break
        older, old = old, loglik
    return ending, loglik, n_iter
