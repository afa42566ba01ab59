"""Any model on a table with many more rows than columns."""

import math

from cwfa_dask.kernels import layout
from cwfa_dask.kernels.lines import SECOND
from cwfa_dask.kernels.loop.aecm import Steps
from cwfa_dask.kernels.loop.attempt import attempting
from cwfa_dask.kernels.loop.batch import batching
from cwfa_dask.kernels.loop.extrapolation import keep_psi_positive
from cwfa_dask.kernels.parts_space import NarrowWork
from cwfa_dask.kernels.passes.general import all_densities, conclude, prepare
from cwfa_dask.kernels.passes.narrow import narrow_pass, sum_table
from cwfa_dask.kernels.requests import Batch, Guard, Initial, Limits
from cwfa_dask.kernels.runtime.jit import entry, inlined, inner
from cwfa_dask.kernels.runtime.linalg import copy
from cwfa_dask.kernels.shapes import Flag, Planes
from cwfa_dask.kernels.table import PreparedTable
from cwfa_dask.kernels.updates.factors import factor_step, raise_floors, start_factors
from cwfa_dask.kernels.updates.general import (
    LEAST_STEP_SIZE,
    has_constant,
    is_separated,
    rescale,
    step_length,
    too_small,
    update_parts,
)
from cwfa_dask.kernels.updates.newton import newton_steps
from cwfa_dask.model.hierarchy import Constraints
from cwfa_dask.support.arrays import Array

_SETTLING = 2  # steps on a new partition, after which a GLM fits it nearly as a linear model does


@inlined
def _accumulate(
    table: PreparedTable, params: Array, moments: Array, single: bool, work: NarrowWork
) -> float:
    return narrow_pass(table, table.rows.labels, False, single, params, moments, work)


@inner
def _for_factors(moments: Array, prior_rows: float, second: Array) -> None:
    for g in range(moments.shape[0]):
        second[g, layout.SCALARS, layout.SIZE] = (
            moments[g, layout.SCALARS, layout.SIZE] + prior_rows
        )
        copy(second[g, layout.COVARIANCE :], moments[g, SECOND:])


@inner
def _update_regressions(
    table: PreparedTable,
    params: Array,
    moments: Array,
    model: Constraints,
    step_size: float,
    work: NarrowWork,
) -> int:
    if is_separated(table, moments):
        return layout.SEPARATED
    if not newton_steps(table, params, moments, work.pooled, work.steps):
        return layout.SINGULAR
    return update_parts(table, params, moments, work.steps, model.shared_sigma2, step_size)


@inner
def _update(
    table: PreparedTable,
    params: Array,
    moments: Array,
    model: Constraints,
    sweeps: int,
    enough: float,
    step_size: float,
    work: NarrowWork,
) -> int:
    if not table.prior.rows and has_constant(moments, work.factors.least):
        return layout.SINGULAR
    collapse = _update_regressions(table, params, moments, model, step_size, work)
    if collapse == layout.CONVERGED and table.parts.p:
        _for_factors(moments, table.prior.rows, work.second)
        raise_floors(work.second, work.factors)
        factor_step(params, work.second, model, sweeps, enough, work.factors)
        rescale(params, moments, model, step_size, work.factors.floors)
    return collapse


@inlined
def _keep_valid(
    table: PreparedTable, trial: Array, current: Array, model: Constraints, work: NarrowWork
) -> None:
    keep_psi_positive(trial, current, model.isotropic, work.factors.floors)


@inner
def _begin(
    table: PreparedTable,
    start: Initial,
    params: Array,
    model: Constraints,
    limits: Limits,
    work: NarrowWork,
) -> tuple[float, float]:
    moments, fresh, P = work.loop.moments, start.partition.size > 0, table.rows.values.shape[1] - 1
    labels = start.partition if fresh else table.rows.labels
    objective = narrow_pass(table, labels, fresh, False, start.source, moments, work)
    for _ in range(_SETTLING if fresh and not table.parts.linear else 0):
        if too_small(moments, limits.least):
            break
        collapse = _update_regressions(table, params, moments, model, 1.0, work)
        narrow_pass(table, labels, fresh, False, params, moments, work)
        if collapse != layout.CONVERGED:
            break
    if not start.valid:
        objective = -math.inf
        for g in range(params.shape[0]):  # a repair goes by the means, if the first step fails
            for j in range(table.parts.p if moments[g, layout.SCALARS, layout.SIZE] > 0.0 else 0):
                shift = moments[g, layout.MEAN, j] - params[g, layout.MEAN, j]
                params[g, layout.MEAN, j] += shift
                params[g, layout.MEAN, P] += shift * params[g, layout.SLOPE, j]
    if not table.parts.p:
        return objective, 0.0
    _for_factors(moments, table.prior.rows, work.second)
    spare = work.loop.past_params
    return objective, start_factors(
        params, work.second, model, start, limits.tol, work.factors, spare
    )


@inlined
def _conclude(
    table: PreparedTable, params: Array, objective: float, work: NarrowWork
) -> tuple[int, float, float, float]:
    return conclude(table, params, work.terms, work.blocks, work.loop)


_attempt = attempting(
    Steps(_accumulate, _update, too_small, step_length, _keep_valid, LEAST_STEP_SIZE),
    _begin,
    _conclude,
)


@inlined
def _densities(
    table: PreparedTable, params: Array, of_x: Array, joint: Array, work: NarrowWork
) -> None:
    all_densities(table, params, of_x, joint, work.terms, work.blocks)


_run_batch = batching(_attempt, _densities)


@entry
def run_batch(
    table: PreparedTable,
    working: layout.Rows,
    batch: Batch,
    model: Constraints,
    limits: Limits,
    guard: Guard,
    work: NarrowWork,
    halt: Flag,
) -> int:
    return _run_batch(table, working, batch, model, limits, guard, work, halt)


@entry
def over_shard(
    table: PreparedTable, params: Planes, left_out: int, single: bool, last: bool, work: NarrowWork
) -> tuple[int, float, float, float]:
    if last:
        return _conclude(table, params, 0.0, work)
    prepare(table, params, True, work.terms)
    sum_table(table, table.rows.labels, False, single, params, work)
    return 0, 0.0, 0.0, 0.0
