"""A run from its start to its verdict in one call, so that threads seldom meet at the GIL."""

import math
from typing import NamedTuple

from numba import types

from cwfa_dask.kernels.aecm import Limits, aecm
from cwfa_dask.kernels.layout import (
    ABANDONED,
    MEAN,
    NO_GAIN,
    SCALARS,
    SIZE,
    SPURIOUS,
    VARIANCE,
    FactorWork,
    Rows,
    RunWork,
)
from cwfa_dask.kernels.passes.assign import assign, fingerprint
from cwfa_dask.kernels.passes.sums import e_step
from cwfa_dask.kernels.runtime.jit import CONSTRAINTS, PASS_WORK, ROWS, entry, inner, record
from cwfa_dask.kernels.runtime.linalg import copy
from cwfa_dask.kernels.runtime.views import View
from cwfa_dask.kernels.updates.factors import start_factors
from cwfa_dask.model.family import Constraints
from cwfa_dask.support.arrays import Array


class Start(NamedTuple):
    source: Array  # parameters that give the first memberships, or only centre the first pass
    partition: Array  # (blocks, B), or (0, B) to take the memberships under `source`
    valid: bool  # whether `source` satisfies the model, so that its ℓ is a floor
    kinds: Array  # of start for Λ and Ψ to choose among; none keeps them as they are
    sweeps: int  # of the factor step for each kind
    needed_gain: float  # over the first kind, without which the run is pointless
    seed: int


@inner
def _spurious(
    params: Array, moments: Array, agreement: Array, labelled: Array, too_good: float, p: int
) -> bool:
    """Whether a component, or most of the fit, is a few rows that happen to lie near a plane."""
    mean_sigma2 = 0.0
    for g in range(params.shape[0]):
        mean_sigma2 += params[g, SCALARS, SIZE] * params[g, SCALARS, VARIANCE]
    found, in_slivers = False, 0.0
    for g in range(params.shape[0]):
        size = moments[g, SCALARS, SIZE]
        if g < labelled.size and labelled[g] >= min(size / 2, p + 2.0):
            continue
        overlaps = agreement[g] < 0.9 * size
        few = size < 2 * (p + 1) or (overlaps and size < 5 * (p + 1))
        found |= few and params[g, SCALARS, VARIANCE] < 0.1 * mean_sigma2
        if overlaps and size < 3 * (p + 1):
            in_slivers += params[g, SCALARS, SIZE]
    # When all components are spurious at once, none stands out from their mean.
    return found or (in_slivers > 0.5 and mean_sigma2 < too_good)


_GROUPS = View(2, types.int32)


@entry(
    ROWS,
    View(1),
    record(
        Start,
        View(3),
        _GROUPS,
        types.boolean,
        View(1, types.int64),
        types.int64,
        types.float64,
        types.int64,
    ),
    View(3),
    CONSTRAINTS,
    record(Limits, types.float64, types.int64, types.int64, types.float64, types.float64),
    types.float64,
    record(
        RunWork,
        PASS_WORK,
        record(FactorWork, View(1), View(2), *[View(3)] * 3),
        *[View(3)] * 3,
        _GROUPS,
    ),
    View(1, types.uint8),
)
def attempt(
    rows: Rows,
    labelled: Array,
    start: Start,
    params: Array,
    model: Constraints,
    limits: Limits,
    too_good: float,
    work: RunWork,
    halt: Array,
) -> tuple[float, int, int, int, float, float]:
    """Run AECM with Λ and Ψ starting from those in `params`, which receives the result.

    `too_good` is the mean σ² below which thin groups are suspect; 0 lets all spurious fits pass.
    Returns ℓ, the ending, the iterations, and what `fingerprint` and `assign` return.
    """
    moments, labels = work.moments, start.partition if start.partition.size else rows.labels
    first = Rows(rows.values, rows.weights, labels, rows.variances, rows.scatter)
    loglik = e_step(first, start.source, moments, work.rows)
    if not start.valid:
        loglik = -math.inf
        for g in range(params.shape[0]):  # what a repair goes by, if the first step fails
            copy(params[g, MEAN], moments[g, MEAN])
    if start.kinds.size:
        enough = max(limits.tol, 1e-6) / 10
        gain = start_factors(
            params,
            moments,
            model,
            start.kinds,
            start.seed,
            start.sweeps,
            enough,
            work.factors,
            work.past_params,
        )
        if gain < start.needed_gain:
            return loglik, NO_GAIN, 0, 0, 0.0, 0.0
    ending, loglik, n_iter = aecm(rows, params, loglik, model, limits, work, halt)
    if ending > ABANDONED:
        return loglik, ending, n_iter, 0, 0.0, 0.0
    tally = work.factors.tallies[0]
    entropy, certainty = assign(rows, params, work.groups, tally, work.rows)
    judged = ending != ABANDONED and too_good > 0.0
    if judged and _spurious(params, moments, tally, labelled, too_good, rows.values.shape[1] - 1):
        ending = SPURIOUS
    return loglik, ending, n_iter, fingerprint(work.groups, rows.weights, tally), entropy, certainty
