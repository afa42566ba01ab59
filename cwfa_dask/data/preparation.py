"""From checked observations to the problem that tasks work on."""

from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from cwfa_dask.data import blocks
from cwfa_dask.data.checks import check_rank, check_spread
from cwfa_dask.data.classes import encode_class
from cwfa_dask.data.observations import Observations
from cwfa_dask.fitting.problem import Outline, Problem, view
from cwfa_dask.kernels.layout import PSI_FLOOR, Rows
from cwfa_dask.model.options import Options
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError

_ISOTROPIC_PRECISION = 1e-13  # a smaller share of the trace is rounding error
_MOST_THREADS = 4  # in preparing the data: each holds copies of a column


def sample_size(p: int, G: int) -> int:
    """Rows to explore on: a group of 1% keeps half again the p + 2 rows that it needs."""
    return max(3000, 150 * (p + 2), 20 * G * (p + 2))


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


def _align(init: Array, labels: Array, weights: Array, known: int) -> Array:
    """Renumber a partition so that its groups match the known classes as well as they can."""
    from scipy.optimize import linear_sum_assignment

    G = init.max() + 1
    overlap = np.zeros((G, max(G, known)))
    np.add.at(overlap, (init[labels >= 0], labels[labels >= 0]), weights[labels >= 0])
    return np.where(labels >= 0, labels, linear_sum_assignment(-overlap)[1][init])


def psi_floors(variances: Array) -> Array:
    of_x = variances[:-1]
    return np.append(
        PSI_FLOOR * of_x, max(PSI_FLOOR * of_x.min(), _ISOTROPIC_PRECISION * of_x.sum())
    )


def prepare(data: Observations, options: Options, cores: int = 1) -> tuple[Problem, Outline]:
    """Lay the data out for the kernels, refusing what no model can fit."""
    p, known = data.p, len(data.classes)
    init_groups = 0 if data.init is None else int(data.init.max()) + 1
    if init_groups and init_groups not in options.G:
        raise InputError(
            f"init has {init_groups} groups, but G is {list(options.G)}. Add {init_groups} to G."
        )
    keys = [*data.columns[::-1], data.labels, *([] if data.init is None else [data.init])]
    order, weights = blocks.distinct_rows(keys, data.weights)
    with ThreadPoolExecutor(min(cores, _MOST_THREADS)) as pool:
        digests = pool.submit(data.digests)
        rows, centres, scales = _centred(data, order, weights, options.standardize, pool)
    init = None if data.init is None else data.init[order]
    if init is not None and known:
        init = _align(init, data.labels[order], weights, known)

    full = explored = view(rows, known, init)
    size = sample_size(p, max(options.G))
    if not options.single_start and len(order) > 2 * size:
        positions, counts = blocks.subsample(rows, size, 5 * (p + 2), options.seed)
        part = blocks.take(rows, positions, counts)
        explored = view(part, known, None if init is None else init[positions])

    whitened = None
    with threadpool_limits(1, "blas"):
        spreads = np.sqrt(rows.variances)
        correlation = rows.scatter[:-1, :-1] / weights.sum() / np.outer(spreads, spreads)
        unexplained = check_rank(data.names, correlation)
        if options.n_starts > 1:
            whitening = np.linalg.inv(np.linalg.cholesky(correlation)) / spreads
            values = whitening @ explored.rows.values
            whitened = explored.rows._replace(values=values, variances=np.ones(p + 1))

    floors = psi_floors(rows.variances)
    outline = Outline(
        names=data.names,
        centres=centres.tolist(),
        scales=scales.tolist(),
        floors=floors.tolist(),
        n=float(weights.sum()),
        classes=[encode_class(name) for name in data.classes],
        labelled=full.labelled.tolist(),
        digests=digests.result(),
        sampled=explored is not full,
    )
    return Problem(options, full, explored, whitened, floors, unexplained, init_groups), outline
