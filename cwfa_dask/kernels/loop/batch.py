"""Many runs of a cell in one call, so that threads seldom meet at the GIL."""

from typing import Any

from cwfa_dask.kernels import requests as of
from cwfa_dask.kernels.layout import ABANDONED, LOADINGS, NO_GAIN, PSI, TOO_SMALL, Rows
from cwfa_dask.kernels.requests import Batch, Guard, Initial, Limits, Regrouping
from cwfa_dask.kernels.runtime.jit import Kernel, inner
from cwfa_dask.kernels.runtime.linalg import clear, copy
from cwfa_dask.kernels.runtime.views import stacked
from cwfa_dask.kernels.starts.regroup import regroup
from cwfa_dask.model.hierarchy import Constraints
from cwfa_dask.support.arrays import Array


@inner
def _is_new(fingerprint: int, tried: Array) -> bool:
    """Whether it has not been tried; from now on it has."""
    for i in range(tried[0]):
        if tried[i + 1] == fingerprint:
            return False
    tried[0] += 1
    tried[tried[0]] = fingerprint
    return True


@inner
def _without(source: Array, drop: int, out: Array) -> int:
    """Copy and count the other components."""
    count = 0
    for g in range(source.shape[0]):
        if g != drop:
            copy(out[count], source[g])
            count += 1
    return count


@inner
def _with_factors(source: Array, out: Array) -> None:
    """Copy from one factor more or fewer: a new one is zero, or the weakest goes."""
    given, wanted = source.shape[1], out.shape[1]
    clear(out)
    for g in range(out.shape[0]):
        weakest, least = given, 0.0
        for k in range(LOADINGS, given if given > wanted else 0):
            strength = 0.0
            for j in range(out.shape[2]):
                strength += source[g, k, j] * source[g, k, j] / (source[g, PSI, j] + 1e-300)
            if k == LOADINGS or strength < least:
                weakest, least = k, strength
        _without(source[g], weakest, out[g])


def batching(attempt: Kernel, densities: Kernel) -> Kernel:
    """`densities(data, params, of_x, joint, work)` fills ln π_g f_g(x) and ln π_g f_g(x, y)."""

    @inner
    def run_batch(
        data: Any,
        working: Rows,
        batch: Batch,
        model: Constraints,
        limits: Limits,
        guard: Guard,
        work: Any,
        halt: Array,
    ) -> int:
        """Run starts until one takes the lead, and count them. `working` gives new partitions."""
        n_blocks, G, W = working.values.shape[0], batch.densities.shape[1], batch.sources.shape[1]
        of_x, joint, groups = (
            batch.densities[:n_blocks],
            batch.densities[n_blocks:],
            work.loop.groups,
        )
        for k in range(batch.starts.shape[0]):
            start, outcome, params = (
                batch.starts[k],
                batch.outcomes[k],
                batch.params[k * G : k * G + G],
            )
            seed, block = int(start[of.SEED]), int(start[of.FIRST_BLOCK])
            lines, drop = int(start[of.LINES]), int(start[of.DROP])
            given = stacked(
                batch.sources[int(start[of.FIRST_LINE]) :], int(start[of.COMPONENTS]), lines, W
            )
            partition = batch.partitions[block : block + n_blocks] if block >= 0 else groups[:0]
            valid, kinds = start[of.VALID] > 0.0, int(start[of.KINDS])
            least, temperature, split = start[of.LEAST], start[of.TEMPERATURE], int(start[of.SPLIT])
            outcome[of.ENDING] = NO_GAIN
            for repaired in range(2):
                source = stacked(batch.spare, G, given.shape[1], W)
                own = source[: _without(given, drop, source)]
                if least > 0.0:
                    how = Regrouping(
                        seed,
                        temperature,
                        least,
                        split,
                        int(start[of.ACROSS]),
                        start[of.OFFSET],
                        start[of.WITH_Y] > 0.0,
                    )
                    densities(data, own, of_x, joint, work)
                    if not _is_new(
                        regroup(working, own, how, of_x, joint, groups, batch.lines), batch.tried
                    ):
                        break
                    if split >= 0:
                        copy(source[G - 1], source[split])
                    partition = groups
                _with_factors(source, params)
                initial = Initial(
                    source,
                    partition,
                    valid,
                    int(start[of.KIND]),
                    kinds,
                    int(start[of.SWEEPS]),
                    start[of.NEEDED_GAIN],
                    seed,
                    start[of.HORIZON],
                )
                (
                    outcome[of.OBJECTIVE],
                    outcome[of.ENDING],
                    outcome[of.N_ITER],
                    outcome[of.FINGERPRINT],
                    outcome[of.ENTROPY],
                    outcome[of.CERTAINTY],
                    outcome[of.LOGLIK],
                ) = attempt(data, initial, params, model, limits, guard, work, halt)
                outcome[of.REPAIRED] = repaired
                if outcome[of.ENDING] != TOO_SMALL or not start[of.REPAIR]:
                    break
                given, least, temperature, valid, kinds = params, start[of.REPAIR], 0.0, False, 0
                drop = split = -1
            if outcome[of.ENDING] <= ABANDONED:
                _is_new(int(outcome[of.FINGERPRINT]), batch.tried)
            leads = outcome[of.OBJECTIVE] > batch.lead + start[of.MARGIN] * batch.same
            if halt[0] or (leads and outcome[of.ENDING] < ABANDONED):
                return k + 1
        return int(batch.starts.shape[0])

    return run_batch
