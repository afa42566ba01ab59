"""One whole AECM run: update, accumulate, extrapolate now and then, and stop."""

import math
from typing import Any, NamedTuple

from cwfa_dask.kernels.layout import ABANDONED, CONVERGED, MAX_ITER, TOO_SMALL
from cwfa_dask.kernels.loop.extrapolation import FIRST_REACH, extrapolate, next_reach
from cwfa_dask.kernels.loop.stopping import NEGLIGIBLE_GAIN, verdict
from cwfa_dask.kernels.requests import Limits
from cwfa_dask.kernels.runtime.jit import Kernel, inlined, inner
from cwfa_dask.kernels.runtime.linalg import copy
from cwfa_dask.model.hierarchy import Constraints
from cwfa_dask.support.arrays import Array

_SETTLED = 20.0  # the factor step may leave this many times less than the last iteration gained
_ROUNDING = 1e-8  # of the objective: a smaller loss says nothing against a step
_RETREAT = 4.0  # a step_size that failed is shortened by this factor


class Steps(NamedTuple):
    """What an engine gives the loop. `data` and `work` are the engine's own."""

    # (data, params, moments, single, work): fill the moments in one pass, in single precision if
    # `single`; return the objective, which is always exact
    accumulate: Kernel
    # (data, params, moments, model, sweeps, enough, step_size, work): the next parameters, from the
    # moments alone; returns CONVERGED, or the way in which a component has collapsed
    update: Kernel
    # (moments, least): whether a component is smaller than that
    too_small: Kernel
    # (data, past params, past moments, G): how far to jump, where 1 is not at all
    step_length: Kernel
    # (data, trial, current, model, work): bring extrapolated parameters back within bounds
    keep_valid: Kernel
    # An update that is not sure to gain is retried with step sizes down to this; 1 if all are sure.
    least_step_size: float


def looping(steps: Steps) -> Kernel:
    accumulate, update, too_small, step_length, keep_valid, least_step_size = steps

    @inlined
    def propose(data: Any, params: Array, length: float, model: Constraints, work: Any) -> None:
        """Fill the trial state: with the present one, or with a jump of this length ahead."""
        G, all_params, all_moments = params.shape[0], work.loop.past_params, work.loop.past_moments
        if length > 1.0:
            extrapolate(all_params, G, length)
            extrapolate(all_moments, G, length)
            keep_valid(data, all_params[3 * G :], params, model, work)
        else:
            copy(all_params[3 * G :], params)
            copy(all_moments[3 * G :], work.loop.moments)

    @inlined
    def iterate(
        data: Any,
        G: int,
        model: Constraints,
        limits: Limits,
        gain: float,
        step_size: float,
        single: bool,
        work: Any,
    ) -> tuple[int, float, int]:
        """The CM-steps and the E-step of the trial state: its collapse, objective and passes."""
        trial, moments = work.loop.past_params[3 * G :], work.loop.past_moments[3 * G :]
        if too_small(moments, limits.least):
            return TOO_SMALL, -math.inf, 0
        enough = max(limits.tol, gain) / _SETTLED
        collapse = update(data, trial, moments, model, limits.sweeps, enough, step_size, work)
        if collapse != CONVERGED:
            return collapse, -math.inf, 0
        objective = accumulate(data, trial, moments, single, work)
        starved = too_small(moments, limits.least) or not math.isfinite(objective)
        return TOO_SMALL if starved else CONVERGED, objective, 1

    @inner
    def aecm(
        data: Any,
        params: Array,
        objective: float,
        horizon: float,
        model: Constraints,
        limits: Limits,
        work: Any,
        halt: Array,
    ) -> tuple[int, float, int]:
        """Iterate from `work.loop.moments` and `params`, and leave the result in both.

        `objective` is that of `params` if they are valid for the model and gave the moments, else
        -inf. The result is never below it. Setting halt[0] from another thread ends the run.
        Returns the ending, the objective and the number of iterations.
        """
        G, moments = params.shape[0], work.loop.moments
        # Three successive states, of which `held` are filled, and a fourth for trials.
        all_params, all_moments = work.loop.past_params, work.loop.past_moments
        older = old = cycle_start = objective
        held, reach, step_size, gain, loss = 0, FIRST_REACH, 1.0, math.inf, 0.0
        ending, n_iter, negligible = MAX_ITER, 0, limits.tol * NEGLIGIBLE_GAIN
        single, rough = limits.single, False  # the next pass, and the present moments
        while ending == MAX_ITER and n_iter < limits.max_iter and not halt[0]:
            length = min(step_length(data, all_params, all_moments, G), reach) if held == 3 else 1.0
            propose(data, params, length, model, work)
            collapse, new, passes = iterate(data, G, model, limits, gain, step_size, single, work)
            n_iter += passes
            better = collapse == CONVERGED and new >= objective
            if not length > 1.0:  # a jump may fail, but an ordinary step must be accounted for
                if rough and not (better and new > objective + negligible):
                    # Only exact moments can tell that a run has ended, or how.
                    held, single, rough = 0, False, False
                    accumulate(data, params, moments, single, work)
                    continue
                loss = max(loss, objective - new) if new < objective - negligible else 0.0
                if 0.0 < loss < math.inf and step_size > least_step_size:  # the line search
                    held, step_size = 0, step_size / _RETREAT
                    continue
                if collapse != CONVERGED:
                    return collapse, objective, n_iter
                if least_step_size < 1.0 and loss > max(limits.tol, _ROUNDING * abs(objective)):
                    break  # the line search has failed short of an optimum
                gain = max(new - objective, 0.0)
            if better:
                objective, rough = new, single
                copy(params, all_params[3 * G :])
                copy(moments, all_moments[3 * G :])
            single &= gain > limits.large_gain
            if held == 3:
                held, reach = 0, next_reach(reach, length, better)
                step_size = min(2 * step_size, 1.0)
            copy(all_params[held * G : (held + 1) * G], params)
            copy(all_moments[held * G : (held + 1) * G], moments)
            held += 1

            if gain < negligible:
                ending = CONVERGED
            elif objective + horizon * gain < limits.target:
                ending = ABANDONED
            elif held == 3:
                ending = verdict(older, old, objective, objective - cycle_start, limits)
                cycle_start = objective
            older, old = old, objective
        return ending, objective, n_iter

    return aecm
