"""Complete, numeric, Gaussian rows without the ridge. It shares no pass with the other engines."""

import math

from cwfa_dask.kernels.layout import CONVERGED, COVARIANCE, MEAN, Rows
from cwfa_dask.kernels.loop.aecm import Steps
from cwfa_dask.kernels.loop.attempt import attempting
from cwfa_dask.kernels.loop.batch import batching
from cwfa_dask.kernels.loop.extrapolation import keep_psi_positive, step_length
from cwfa_dask.kernels.passes.assign import assign_block, fingerprint
from cwfa_dask.kernels.passes.density import log_densities, prepare
from cwfa_dask.kernels.passes.scatter import fetch_block
from cwfa_dask.kernels.passes.sums import e_step, sum_rows
from cwfa_dask.kernels.requests import Batch, Guard, Initial, Limits
from cwfa_dask.kernels.runtime.jit import entry, inlined, inner
from cwfa_dask.kernels.runtime.linalg import copy
from cwfa_dask.kernels.shapes import Flag, Planes
from cwfa_dask.kernels.updates.factors import factor_step, raise_floors, start_factors
from cwfa_dask.kernels.updates.regression import regression_step, too_small
from cwfa_dask.kernels.workspace import PlainWork
from cwfa_dask.model.hierarchy import Constraints
from cwfa_dask.support.arrays import Array


@inlined
def _accumulate(rows: Rows, params: Array, moments: Array, single: bool, work: PlainWork) -> float:
    return e_step(rows, params, moments, single, work.rows)


@inner
def _update(
    rows: Rows,
    params: Array,
    moments: Array,
    model: Constraints,
    sweeps: int,
    enough: float,
    step_size: float,
    work: PlainWork,
) -> int:
    factor = work.factors.pooled[0, COVARIANCE:]
    collapse = regression_step(params, moments, model.shared_sigma2, rows.variances, factor)
    if collapse == CONVERGED:
        raise_floors(moments, work.factors)
        factor_step(params, moments, model, sweeps, enough, work.factors)
    return collapse


@inlined
def _step_length(rows: Rows, params: Array, moments: Array, G: int) -> float:
    return step_length(params, moments, G)


@inlined
def _keep_valid(
    rows: Rows, trial: Array, current: Array, model: Constraints, work: PlainWork
) -> None:
    keep_psi_positive(trial, current, model.isotropic, work.factors.floors)


@inner
def _begin(
    rows: Rows, start: Initial, params: Array, model: Constraints, limits: Limits, work: PlainWork
) -> tuple[float, float]:
    moments, labels = work.loop.moments, start.partition if start.partition.size else rows.labels
    first = Rows(rows.values, rows.weights, labels, rows.variances, rows.scatter)
    loglik = e_step(first, start.source, moments, False, work.rows)
    if not start.valid:
        loglik = -math.inf
        for g in range(params.shape[0]):  # what a repair goes by, if the first step fails
            copy(params[g, MEAN], moments[g, MEAN])
    spare = work.loop.past_params
    return loglik, start_factors(params, moments, model, start, limits.tol, work.factors, spare)


@inner
def _block_densities(
    rows: Rows, b: int, params: Array, work: PlainWork
) -> tuple[Array, Array, Array]:
    """ln π_g f_g(x) and ln π_g f_g(x, y) of one block, and spare lines, after `prepare`."""
    (_, d, n), G, scratch = rows.values.shape, params.shape[0], work.rows.scratch[0]
    block, spare = scratch[:d], scratch[d + 2 * G :]
    of_x, joint = scratch[d : d + G], scratch[d + G : d + 2 * G]
    fetch_block(rows.values[b], block)
    log_densities(block, n, params, work.rows.terms, spare, of_x, joint)
    return of_x, joint, spare


@inner
def _conclude(
    rows: Rows, params: Array, loglik: float, work: PlainWork
) -> tuple[int, float, float, float]:
    prepare(params, rows.values.shape[1] - 1, work.rows.terms, work.rows.woodbury)
    entropy = certainty = 0.0
    for b in range(rows.values.shape[0]):
        of_x, joint, spare = _block_densities(rows, b, params, work)
        more = assign_block(rows, b, rows.weights[b], of_x, joint, spare[0], work.loop)
        entropy, certainty = entropy + more[0], certainty + more[1]
    return fingerprint(work.loop.groups, rows.weights, work.loop.names), entropy, certainty, loglik


_attempt = attempting(
    Steps(_accumulate, _update, too_small, _step_length, _keep_valid, 1.0), _begin, _conclude
)


@inner
def _densities(
    rows: Rows, params: Array, all_of_x: Array, all_joint: Array, work: PlainWork
) -> None:
    prepare(params, rows.values.shape[1] - 1, work.rows.terms, work.rows.woodbury)
    for b in range(rows.values.shape[0]):
        of_x, joint, _ = _block_densities(rows, b, params, work)
        for g in range(params.shape[0]):
            copy(all_of_x[b, g], of_x[g])
            copy(all_joint[b, g], joint[g])


_run_batch = batching(_attempt, _densities)


@entry
def run_batch(
    rows: Rows,
    working: Rows,
    batch: Batch,
    model: Constraints,
    limits: Limits,
    guard: Guard,
    work: PlainWork,
    halt: Flag,
) -> int:
    return _run_batch(rows, working, batch, model, limits, guard, work, halt)


@entry
def over_shard(
    rows: Rows, params: Planes, left_out: int, single: bool, last: bool, work: PlainWork
) -> tuple[int, float, float, float]:
    """Leave the sums of these rows in `work`, or if this is the `last` pass, conclude."""
    if last:
        return _conclude(rows, params, 0.0, work)
    prepare(params, rows.values.shape[1] - 1, work.rows.terms, work.rows.woodbury)
    sum_rows(rows, params, work.rows, left_out, single)
    return 0, 0.0, 0.0, 0.0
