"""From checked observations to the rows that kernels work on."""

from concurrent.futures import Executor, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cwfa_dask.data import blocks
from cwfa_dask.data.checks import check_rank, check_spread
from cwfa_dask.data.observations import Observations
from cwfa_dask.kernels.codec import Units
from cwfa_dask.kernels.layout import PSI_FLOOR, Rows
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError

_ISOTROPIC_PRECISION = 1e-13  # a smaller share of the trace is rounding error
_MOST_THREADS = 4  # in preparing the data: each holds copies of a column


class Prepared(NamedTuple):
    rows: Rows
    order: Array  # the observation behind each row
    weights: Array  # of each row
    units: Units
    correlation: Array
    unexplained: float  # the share of the response's variance that one regression leaves
    digests: dict[str, str]


def _centred(
    data: Observations, order: Array, weights: Array, standardize: bool, pool: Executor
) -> tuple[Rows, Array, Array]:
    d, share = data.p + 1, weights / weights.sum()
    n_blocks, length = blocks.block_shape(len(order))
    values, centres, spreads = np.empty((n_blocks, d, length)), np.empty(d), np.empty(d)

    def centre(j: int) -> None:
        column = data.columns[j][order]
        check_spread(data.names[j], column, j == data.p)
        # Going by way of a value of the column cancels a large offset exactly.
        origin = column[0]
        column -= origin
        mean = (share * column).sum()
        column -= mean
        centres[j], spreads[j] = origin + mean, np.sqrt((share * column * column).sum())
        values[:, j] = blocks.in_blocks(column)

    list(pool.map(centre, range(d)))
    scales = spreads.copy()
    if not standardize:  # one scale for all covariates keeps isotropic noise isotropic
        scales[:-1] = spreads[:-1].max()
        smallest = spreads[:-1].argmin()
        if spreads[smallest] < 1e-40 * scales[0]:
            raise InputError(
                f"Column {data.names[smallest]!r} varies over 1e40 times less than another. "
                "Change its units, or use standardize=True."
            )
    values /= scales[:, None]
    rows = blocks.make_rows(values, weights, data.labels[order], (spreads / scales) ** 2)
    return rows, centres, scales


def psi_floors(variances: Array) -> Array:
    of_x = variances[:-1]
    return np.append(
        PSI_FLOOR * of_x, max(PSI_FLOOR * of_x.min(), _ISOTROPIC_PRECISION * of_x.sum())
    )


def prepare(data: Observations, standardize: bool, cores: int) -> Prepared:
    """Lay the data out for the kernels, refusing what no model can fit."""
    keys = [*data.columns[::-1], data.labels, *([] if data.init is None else [data.init])]
    order, weights = blocks.distinct_rows(keys, data.weights)
    with ThreadPoolExecutor(min(cores, _MOST_THREADS)) as pool:
        digests = pool.submit(data.digests)
        rows, centres, scales = _centred(data, order, weights, standardize, pool)
    spreads = np.sqrt(rows.variances)
    correlation = rows.scatter[:-1, :-1] / weights.sum() / np.outer(spreads, spreads)
    with threadpool_limits(1, "blas"):
        unexplained = check_rank(data.names, correlation)
    return Prepared(
        rows, order, weights, Units(centres, scales), correlation, unexplained, digests.result()
    )
