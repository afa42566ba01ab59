"""From checked observations and options to the problem that tasks work on."""

import numpy as np
from threadpoolctl import threadpool_limits

from cwfa_dask.data import blocks
from cwfa_dask.data.classes import encode_class
from cwfa_dask.data.observations import Observations
from cwfa_dask.data.outline import Outline
from cwfa_dask.data.preparation import prepare, psi_floors
from cwfa_dask.fitting.problem import Problem, row_set
from cwfa_dask.model.options import Options
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError


def sample_size(p: int, G: int) -> int:
    """Rows to explore on: a group of 1% keeps half again the p + 2 rows that it needs."""
    return max(3000, 150 * (p + 2), 20 * G * (p + 2))


def _align(init: Array, labels: Array, weights: Array, known: int) -> Array:
    """Renumber a partition so that its groups match the known classes as well as they can."""
    from scipy.optimize import linear_sum_assignment

    G = init.max() + 1
    overlap = np.zeros((G, max(G, known)))
    np.add.at(overlap, (init[labels >= 0], labels[labels >= 0]), weights[labels >= 0])
    return np.where(labels >= 0, labels, linear_sum_assignment(-overlap)[1][init])


def pose(data: Observations, options: Options, cores: int = 1) -> tuple[Problem, Outline]:
    p, known = data.p, len(data.classes)
    plain = not options.ridge and (options.tails, options.family) == ("normal", "gaussian")
    if not plain or data.categories or options.missing == "model" or 0 in options.q or p < 2:
        raise InputError(
            "ridge, tails, family, categorical, missing='model' and q=0 cannot be fitted yet, and "
            "a search needs at least two numeric covariates."
        )
    init_groups = 0 if data.init is None else int(data.init.max()) + 1
    if init_groups and init_groups not in options.G:
        raise InputError(
            f"init has {init_groups} groups, but G is {list(options.G)}. Add {init_groups} to G."
        )
    prepared = prepare(data, options.standardize, cores)
    rows, order, weights = prepared.rows, prepared.order, prepared.weights
    init = None if data.init is None else data.init[order]
    if init is not None and known:
        init = _align(init, data.labels[order], weights, known)

    full = explored = row_set(rows, known, init)
    size = sample_size(p, max(options.G))
    if not options.single_start and len(order) > 2 * size:
        positions, counts = blocks.subsample(rows, size, 5 * (p + 2), options.seed)
        part = blocks.take(rows, positions, counts)
        explored = row_set(part, known, None if init is None else init[positions])

    whitened = None
    if options.n_starts > 1:
        with threadpool_limits(1, "blas"):
            root = np.linalg.cholesky(prepared.correlation)
            values = (np.linalg.inv(root) / np.sqrt(rows.variances)) @ explored.rows.values
        whitened = explored.rows._replace(values=values, variances=np.ones(p + 1))

    floors = psi_floors(rows.variances)
    outline = Outline(
        names=data.names,
        centres=prepared.units.centres.tolist(),
        scales=prepared.units.scales.tolist(),
        floors=floors.tolist(),
        n=float(weights.sum()),
        classes=[encode_class(name) for name in data.classes],
        labelled=full.labelled.tolist(),
        digests=prepared.digests,
        sampled=explored is not full,
        categories=[category.described() for category in data.categories],
        outcomes=[encode_class(value) for value in data.outcomes],
        named=data.named,
    )
    problem = Problem(options, full, explored, whitened, floors, prepared.unexplained, init_groups)
    return problem, outline
