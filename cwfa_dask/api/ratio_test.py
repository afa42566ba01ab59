"""`likelihood_ratio_test`: the parametric bootstrap of G groups against G − 1."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cwfa_dask.api.replication import Work, replicating
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.cube.queries import Queries, cell_table
from cwfa_dask.cube.sampling import simulate
from cwfa_dask.cube.schema import USABLE, check_cube
from cwfa_dask.cube.source import rows_of
from cwfa_dask.data.observations import Observations
from cwfa_dask.execution.local import cores
from cwfa_dask.fitting.building import build_problem
from cwfa_dask.fitting.ratios import likelihood_ratio
from cwfa_dask.fitting.results import Cell
from cwfa_dask.kernels.codec import packed
from cwfa_dask.model.options import Options, checked, stored_options
from cwfa_dask.model.values import whole_number
from cwfa_dask.support.display import Clock, Display
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import warn

_ROUND = 20  # replicates of each G between looks at whether to stop
_LEAST_EXCEEDING = 10
_MOST_COPIES = 2_000_000  # rows that frequency weights may stand for


def _one_row_each(data: Observations) -> Observations:
    """The rows that are used, with whole weights turned into copies."""
    whole = not data.survey and (data.weights % 1 == 0).all()
    if whole and data.weights.sum() > max(_MOST_COPIES, len(data.weights)):
        raise InputError(
            f"The weights stand for {data.weights.sum():,.0f} rows, which are too many to "
            "simulate. If they are sampling weights, search with weight_type='survey'."
        )
    counts = data.weights.astype(int) if whole else data.weights > 0
    data = data.take(np.repeat(np.arange(len(counts)), counts))
    return replace(data, weights=np.ones(len(data.weights))) if whole else data


def _simulated(data: Observations, theta: Mixture, rng: np.random.Generator) -> Observations:
    """New values, with the data's missing values, weights, subjects and labels."""
    rows, groups = simulate(theta, len(data.weights), rng, rows_of(data))
    pairs: Any = zip(data.columns, [*rows.X.T, rows.y], strict=True)
    return replace(
        data,
        columns=[np.where(np.isnan(old), np.nan, new) for old, new in pairs],
        labels=np.where((data.labels >= 0) & (groups < len(data.classes)), groups, -1),
        categories=tuple(
            own._replace(codes=np.where(own.codes < 0, own.codes, new))
            for own, new in zip(data.categories, rows.codes.T, strict=True)
        ),
    )


def _statistic(
    data: Observations, cell: Cell, null: Mixture, options: Options, seed: int, replicate: int
) -> float | None:
    """Replicate 0 is the data itself. None says that the null could not be fitted."""
    if replicate:
        data = _simulated(data, null, np.random.default_rng([seed, cell.G, replicate]))
    try:
        problem, metadata = build_problem(data, replace(options, G=(cell.G - 1, cell.G)))
    except InputError:  # a simulated column may be constant
        return None
    values = metadata.spec.unfolded(null._asdict() | {"sigma2": null.sigma2})
    return likelihood_ratio(problem, cell, packed(values, metadata.units))


def _p_value(statistics: list[float | None], n_boot: int) -> tuple[float, int] | None:
    """Besag and Clifford's, and the replicates that it rests on; None while more are needed.

    It stops once a tenth of all replicates have reached the data's statistic, which is the first.
    """
    observed, *replicates = statistics
    if observed is None:
        return np.nan, 0
    reached = np.cumsum([value >= observed for value in replicates if value is not None])
    enough = max((n_boot + 1) // 10, _LEAST_EXCEEDING)
    if len(reached) and reached[-1] >= enough:
        used = int((reached < enough).sum()) + 1
        return enough / used, used
    if len(replicates) < n_boot:
        return None
    return ((1 + reached[-1]) / (1 + len(reached)), len(reached)) if len(reached) else (np.nan, 0)


def _run(nulls: list[Any], n_boot: int, size: int, work: Work, bar: Display) -> list[list[Any]]:
    """For each null, the data's statistic and those of as many replicates as its p-value needs."""
    found: list[list[float | None]] = [[] for _ in nulls]
    going, clock = list(range(len(nulls))), Clock(0.0)
    for first in range(0, n_boot + 1, size):
        tasks = [(k, r) for k in going for r in range(first, min(first + size, n_boot + 1))]
        results = work([(*nulls[k], r) for k, r in tasks])
        for done, ((k, _), value) in enumerate(zip(tasks, results, strict=True)):
            found[k].append(value)
            share = 1 - (len(going) * (n_boot + 1 - first) - done - 1) / len(nulls) / (n_boot + 1)
            bar.show(share, clock.seconds_left(share))
        if not (going := [k for k in going if _p_value(found[k], n_boot) is None]):
            break
    return found


def likelihood_ratio_test(
    cube: xr.Dataset,
    n_boot: int = 99,
    *,
    client: Any = None,
    seed: int = 0,
    n_threads: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Test each number of groups against one fewer, by the parametric bootstrap.

    The model and q are those of the best fit by BIC; select from the cube to test others. Tables
    are simulated from the fit with G − 1 groups, and they and the data get the same search. The
    test assumes the model's shapes, so skewed columns make it reject too.

    Parameters
    ----------
    cube : xarray.Dataset
        One that holds its data, and consecutive values of G.
    n_boot : int, default 99
        Replicates for each G. Fewer are run once the p-value is sure to be above 0.1.
    client : distributed.Client or str, optional
        A cluster to run on: its client, or its scheduler's address or file.
    seed : int, default 0
    n_threads : int, optional
        Cores to use without a cluster; all by default.
    progress : bool, optional
        Show a bar. By default there is one on a terminal or in a notebook.

    Returns
    -------
    DataFrame
        Indexed by G: the `statistic` 2 (ℓ_G − ℓ_G−1) and its `p_value`. Read it from the top, and
        stop at the first G that is not significant. `attrs` has `model`, `q` and `replicates`.
    """
    check_cube(cube)
    n_boot, seed = whole_number("n_boot", n_boot, 1, 1_000_000), checked("seed", seed)
    n_cores, best = cores(checked("n_threads", n_threads)), Queries(cube).best()
    cells = cell_table(cube).query("model == @best.model and q == @best.q")
    usable, tried = cells.G[cells.status.isin(USABLE)], cells.G[cells.status != "skipped"]
    tested = sorted(set(tried) & set(usable + 1))
    if not tested:
        raise InputError(
            f"The test needs fits of {best.model} with G − 1 and G groups, and this selection has "
            f"G={cells.G.tolist()}. Search with consecutive values, such as G=[1, 2, 3]."
        )
    if not best._source.has_rows:
        raise InputError(
            "The test needs the rows, which this cube does not hold. Search with keep_data=True, "
            "or if the table is in shards, search a sample of it."
        )
    data = _one_row_each(best._training())
    options = replace(stored_options(best._source.options), ridge=best._source.ridge)
    nulls = [Queries(cube).fit(best.model, G - 1, best.q) for G in tested]
    calls = [(Cell(f.model, f.G + 1, f.q), f._theta, options, seed) for f in nulls]
    problem, _ = build_problem(data, options)
    with (
        Display(checked("progress", progress)) as bar,
        replicating(_statistic, data, problem, client, n_cores, bar) as (work, size),
    ):
        found = _run(calls, n_boot, max(_ROUND, 2 * size), work, bar)
    p_values, used = zip(*filter(None, (_p_value(own, n_boot) for own in found)), strict=True)
    for G, own, count in zip(tested, found, used, strict=True):
        if count < n_boot and None in own[: count + 1]:
            warn(
                f"Some tables could not be fitted with {G - 1} group(s), so the test of G={G} "
                f"rests on {count} replicates. Its groups may be too small."
            )
    columns = {"statistic": [own[0] for own in found], "p_value": p_values}
    table = pd.DataFrame(columns, pd.Index(tested, name="G"), dtype=float)
    replicates = dict(zip(tested, used, strict=True))
    table.attrs = {"model": best.model, "q": best.q, "replicates": replicates}
    return table
