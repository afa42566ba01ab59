"""Everything that a task needs to know: the one data node of the graph."""

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cwfa_dask._version import __version__
from cwfa_dask.errors import InputError
from cwfa_dask.family import identifiable
from cwfa_dask.fitting import rows as blocks
from cwfa_dask.inputs.checks import check_rank, check_spread
from cwfa_dask.inputs.classes import encode_class
from cwfa_dask.inputs.observations import Observations
from cwfa_dask.inputs.options import Options
from cwfa_dask.layout import PSI_FLOOR, Array, Rows

_ISOTROPIC_PRECISION = 1e-13  # a smaller share of the trace is rounding error
_MOST_THREADS = 4  # in preparing the data: each holds copies of a column


@dataclass(frozen=True)
class Outline:
    """What a cube needs to know of the data besides the fits. Plain values, as JSON holds them."""

    names: list[str]  # the covariates, then the response
    centres: list[float]  # kernels see (value - centre) / scale
    scales: list[float]
    floors: list[float]  # of ψ in those units: for each covariate, then for an isotropic one
    n: float  # the sum of the weights
    classes: list[Any]  # see `inputs.classes`
    labelled: list[float]  # the weight labelled as each class
    digests: dict[str, str]
    sampled: bool  # whether the search explores on a subsample

    @property
    def p(self) -> int:
        return len(self.names) - 1

    def in_data_units(self, loglik: float) -> float:
        return loglik - self.n * sum(map(math.log, self.scales))

    def why_skipped(self, model: str, G: int, q: int) -> str:
        """Why a cell cannot be fitted at all, or an empty string."""
        p, known = self.p, len(self.classes)
        if not identifiable(model, q, p):
            return f"too many factors to identify from {p} covariates"
        if known > G:
            return f"fewer groups than the {known} known classes"
        if self.n < G * (p + 2):
            return f"too few rows: each group needs at least {p + 2}"
        if known and self.n - sum(self.labelled) < (G - known) * (p + 2) - 1e-6:
            return f"too few unlabelled rows: each further group needs at least {p + 2}"
        return ""


@dataclass(frozen=True)
class View:
    """Rows to fit on: all of them, or the subsample."""

    rows: Rows
    weight: float  # of all its rows
    labelled: Array  # the weight labelled as each class
    fully_labelled: bool
    init: Array | None  # the user's partition, in blocks
    partitions: dict[int, Array] = field(default_factory=dict)  # a memo of k-means, by G


@dataclass(frozen=True)
class Problem:
    options: Options
    full: View
    explored: View  # the same object as `full` unless there is a subsample
    whitened: Rows | None  # the explored rows, if there are several starts
    floors: Array
    lone_sigma2: float  # of one regression on all rows
    init_groups: int  # 0 without `init`
    version: str = __version__
    halt: Array = field(default_factory=lambda: np.zeros(1, np.uint8))  # set to end all runs

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, halt=np.zeros(1, np.uint8))  # arrays may arrive read-only

    def __sizeof__(self) -> int:  # what Dask weighs when it places and spills tasks
        return self.full.rows.values.nbytes


def sample_size(p: int, G: int) -> int:
    """Rows to explore on: a group of 1% keeps half again the p + 2 rows that it needs."""
    return max(3000, 150 * (p + 2), 20 * G * (p + 2))


def view(rows: Rows, known: int, init: Array | None = None) -> View:
    labelled: Array = np.zeros(known)
    if rows.labels.size:
        labelled = np.bincount(rows.labels.ravel() + 1, rows.weights.ravel(), known + 1)[1:]
    fully = bool(rows.labels.size) and not rows.weights[rows.labels < 0].any()
    partition = None if init is None else blocks.in_blocks(init.astype(np.int32))
    return View(rows, float(rows.weights.sum()), labelled, fully, partition)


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
