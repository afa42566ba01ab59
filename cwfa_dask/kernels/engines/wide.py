"""Any table with the ridge and many columns. Time and memory grow linearly in their number."""

import math

from cwfa_dask.kernels.layout import CONVERGED, FROM_COVARIANCE, LOADINGS, SINGULAR, Rows
from cwfa_dask.kernels.loop.aecm import Steps
from cwfa_dask.kernels.loop.attempt import attempting
from cwfa_dask.kernels.loop.batch import batching
from cwfa_dask.kernels.loop.extrapolation import keep_psi_positive
from cwfa_dask.kernels.parts_space import WideWork
from cwfa_dask.kernels.passes.general import all_densities, conclude
from cwfa_dask.kernels.passes.wide import wide_pass
from cwfa_dask.kernels.requests import Batch, Guard, Initial, Limits
from cwfa_dask.kernels.runtime.jit import entry, inlined, inner
from cwfa_dask.kernels.shapes import Flag
from cwfa_dask.kernels.table import PreparedTable
from cwfa_dask.kernels.updates.dual import dual_step
from cwfa_dask.kernels.updates.general import (
    LEAST_STEP_SIZE,
    rescale,
    step_length,
    too_small,
    update_parts,
)
from cwfa_dask.kernels.updates.wide_factors import seed_loadings, wide_factor_step
from cwfa_dask.model.hierarchy import Constraints
from cwfa_dask.support.arrays import Array

_SETTLING = 3  # iterations on a fixed partition, in which new factors find their directions


@inlined
def _accumulate(
    table: PreparedTable, params: Array, moments: Array, single: bool, work: WideWork
) -> float:
    return wide_pass(table, table.rows.labels, False, params, moments, work)


@inner
def _update(
    table: PreparedTable,
    params: Array,
    moments: Array,
    model: Constraints,
    sweeps: int,
    enough: float,
    step_size: float,
    work: WideWork,
) -> int:
    for g in range(params.shape[0]):
        if not dual_step(table, params.shape[1] - LOADINGS, moments[g], work, work.steps[g]):
            return SINGULAR
    collapse = update_parts(table, params, moments, work.steps, model.shared_sigma2, step_size)
    if collapse == CONVERGED and table.parts.p:
        wide_factor_step(params, moments, model, table.prior.rows, work.floors, work.spare)
        rescale(params, moments, model, step_size, work.floors)
    return collapse


@inlined
def _keep_valid(
    table: PreparedTable, trial: Array, current: Array, model: Constraints, work: WideWork
) -> None:
    keep_psi_positive(trial, current, model.isotropic, work.floors)


@inlined
def _conclude(
    table: PreparedTable, params: Array, objective: float, work: WideWork
) -> tuple[int, float, float, float]:
    return conclude(table, params, work.terms, work.blocks, work.loop)


@inner
def _begin(
    table: PreparedTable,
    start: Initial,
    params: Array,
    model: Constraints,
    limits: Limits,
    work: WideWork,
) -> tuple[float, float]:
    """These moments serve only the Λ that made them, so there is no choice among kinds of start."""
    moments, labels = work.loop.moments, start.partition
    if start.needed_gain > 0.0:
        return -math.inf, 0.0
    if start.valid:
        return _accumulate(table, params, moments, limits.single, work), 0.0
    if not labels.size:
        _conclude(table, start.source, 0.0, work)
        labels = work.loop.groups
    anew = start.kinds > 0 and start.kind >= FROM_COVARIANCE
    seeded = seed_loadings(params, table.parts.p, anew, model.shared_loadings, start.seed)
    for left in range(_SETTLING * seeded, -1, -1):
        wide_pass(table, labels, True, params, moments, work)
        if not left or too_small(moments, limits.least):
            break
        if (
            _update(table, params, moments, model, limits.sweeps, limits.tol, 1.0, work)
            != CONVERGED
        ):
            break
    return -math.inf, 0.0


_attempt = attempting(
    Steps(_accumulate, _update, too_small, step_length, _keep_valid, LEAST_STEP_SIZE),
    _begin,
    _conclude,
)


@inlined
def _densities(
    table: PreparedTable, params: Array, of_x: Array, joint: Array, work: WideWork
) -> None:
    all_densities(table, params, of_x, joint, work.terms, work.blocks)


_run_batch = batching(_attempt, _densities)


@entry
def run_batch(
    table: PreparedTable,
    working: Rows,
    batch: Batch,
    model: Constraints,
    limits: Limits,
    guard: Guard,
    work: WideWork,
    halt: Flag,
) -> int:
    return _run_batch(table, working, batch, model, limits, guard, work, halt)
