"""Large grids on real workers, and many workers in a simulation."""

import contextlib
import math
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

import cwfa_dask as cwfa
from benchmarks.clusters import Timing, idle_rates, on_cluster, workers
from benchmarks.common import PAPER, ROOT, Figures, in_turns, overlapping, run, timed
from benchmarks.replay import record, replay
from benchmarks.shards import frame_of, visits_of, write_parts
from benchmarks.simulation import Cost, Costs, Load, Simulation
from cwfa_dask.api import ratio_test
from cwfa_dask.execution.passes import tree

_LARGE = {"G": range(1, 64), "q": range(1, 11), **PAPER}


def _costs(runs: list[Timing], idle: Any) -> Costs:
    """Fit each process's CPU time to the numbers of tasks and of cells that it saw."""
    from scipy.optimize import nnls

    counts = np.array([[run.tasks, run.cells] for run in runs], float)
    spent = np.array([run.overheads - idle * run.wall for run in runs])
    return Costs(*(Cost(*nnls(counts, column)[0]) for column in spent.T), idle.sum())


def _of_fits(client: Any, toy: bool) -> Costs:
    """From searches of tiny fits, fused and not, which are none of those that are simulated."""
    runs, grid = [], {"G": [1, 2] if toy else range(1, 6), "q": 1 if toy else [1, 2, 3]}
    for fuse in (False, True):
        with dask.config.set({"cwfa.fuse": fuse}):
            runs.append(on_cluster(client, *overlapping(200, 10, 4, 1), **grid, max_iter=2))
    return _costs(runs, idle_rates(client, 0.1 if toy else 3))


def _in_ms(costs: Costs) -> Figures:
    return {
        f"{name}, ms": f"{1e3 * cost.task:.2f} a task and {1e3 * cost.cell:.2f} a cell"
        for name, cost in zip(Costs._fields, costs[:3], strict=False)
    }


def _simulated_test(cube: Any, costs: Costs, n: int, n_boot: int) -> str:
    """The real test's replicates up to G=5 are timed, and each of its rounds is replayed."""
    rounds: list[list[float]] = []

    def recording(task: Any, data: Any, *_: Any) -> Any:
        def work(calls: list[Any]) -> list[Any]:
            seconds, results = zip(
                *(timed(partial(task, data, *call)) for call in calls), strict=True
            )
            rounds.append(list(seconds))
            return list(results)

        return contextlib.nullcontext((work, n))

    with mock.patch.object(ratio_test, "replicating", recording):
        cwfa.likelihood_ratio_test(cube.sel(G=slice(5)), n_boot)
    cluster = Simulation(n, costs)
    for seconds in rounds:
        loads = {k: Load(frozenset(), time, 0, 3e3, 8) for k, time in enumerate(seconds)}
        cluster.submit(loads, 0, lambda key: None)
        cluster.run()
    work = sum(map(sum, rounds))
    return f"{work:.0f} s of work, efficiency {work / n / cluster.now:.0%}"


def simulated_grid(toy: bool) -> Figures:
    """The default search of 960 cells (n=600, p=10, G 1-10, q 1-6), and on two real workers."""
    X, y = overlapping(200 if toy else 600, 10, 4)
    grid = {"G": [1, 2], "q": 1} if toy else {"G": range(1, 11), "q": range(1, 7)}
    with workers(2) as client:
        costs, real = _of_fits(client, toy), on_cluster(client, X, y, **grid)
    trace, free = record(X, y, **grid), Costs(*[Cost(0, 0)] * 3, 0)
    return _in_ms(costs) | {
        "work, s": trace.work,
        "two workers, measured, s": real.wall,
        "two workers, simulated, s": replay(trace, 2, costs, shared_cores=True),
        **{
            f"efficiency on {n}": f"{trace.work / n / replay(trace, n, costs):.0%}, and "
            f"{trace.work / n / replay(trace, n, free):.0%} if Dask cost nothing"
            for n in (8, 16, 32, 128)
        },
        "the likelihood-ratio test on 128": _simulated_test(
            real.cube, costs, 128, 3 if toy else 99
        ),
    }


def _pass(seconds: float, sent: float, returned: float, n: int, costs: Costs) -> float:
    """One pass over a shard on each of n workers, by the real tree of sums."""
    graph: dict[Any, Any] = {}
    root, sums = tree(graph, list(range(n)), sum), np.ones(1 + int(returned) // 8)
    adding = min(timed(lambda: sums + sums)[0] for _ in range(3))
    loads = {
        key: Load(task.dependencies, adding * len(task.dependencies), 0, 0, returned, key == root)
        for key, task in graph.items()
    }
    loads["asked"] = Load(frozenset(), 0.0, 0, sent, sent * math.log2(n), False)
    loads |= dict.fromkeys(range(n), Load(frozenset(["asked"]), seconds, 0, 0, returned, False))
    cluster = Simulation(n, costs)
    cluster.submit(loads, 0, lambda key: None)
    return cluster.run()


def simulated_shards(toy: bool) -> Figures:
    """The default grid on 10⁹ × 30 rows, with one shard in each worker's memory.

    The visits are those of a real search of 60,000 rows, at their measured time for each row.
    """
    rows, p, grid = 60_000, *((3, {"G": 2, "q": 1, "models": "CCCC"}) if toy else (30, {}))
    X, y = overlapping(rows, p, 3)
    table = pd.DataFrame(X).add_prefix("x").assign(y=y)
    one_cell = {"G": 2, "q": 1, "models": "CCCC", "max_iter": 1 if toy else 10, "tol": 0}
    with workers(2) as client, tempfile.TemporaryDirectory() as folder:
        of_fits, many = _of_fits(client, toy), dd.from_pandas(table, 10 if toy else 200)
        of_visits = _costs(
            [on_cluster(client, many, "y", **one_cell)._replace(cells=0)], idle_rates(client, 1)
        )
        write_parts(Path(folder), 1, size := rows if toy else 1_000_000, p)
        looks = visits_of(frame_of(Path(folder)), "y", n_threads=1, **one_cell)[1][:2]
    visits = visits_of(dd.from_pandas(table, 2), "y", **grid)[1][2:]
    passes = [(look.cpu / size, 0, 0) for look in looks]
    passes += [(visit.cpu / rows, visit.sent, visit.returned) for visit in visits]
    explored = record(X, y, finish=False, **grid)
    work = explored.work + 1e9 * sum(seconds for seconds, *_ in passes)
    figures = {"a task of a visit, ms": 1e3 * of_visits.scheduler.task, "visits": len(visits)}
    for n in (128, 1024):
        wall = replay(explored, n, of_fits)
        wall += sum(_pass(seconds * 1e9 / n, *sizes, n, of_visits) for seconds, *sizes in passes)
        figures[f"on {n}"] = f"{wall:,.0f} s, efficiency {work / n / wall:.0%}"
    return figures


def _many_cells(toy: bool, **options: Any) -> Figures:
    X, y = overlapping(1100, 15, 2)
    grid, runs = _LARGE | options | ({"G": [2, 3], "q": 1} if toy else {}), []
    with workers(2) as client:
        idle = idle_rates(client, 0.1 if toy else 5)[1]
        seconds = in_turns(
            1,
            cluster=lambda: runs.append(on_cluster(client, X, y, **grid)) or runs[-1].wall,
            local=lambda: timed(lambda: cwfa.search(X, y, n_threads=2, **grid))[0],
        )
    per_cell = 1e3 / runs[0].cube.status.size
    return {
        "two threads, s": seconds["local"],
        "two workers, s": seconds["cluster"],
        "ratio": seconds["cluster"] / seconds["local"],
        "tasks": runs[0].tasks,
        "the scheduler's CPU time for a cell, ms": per_cell * runs[0].overheads[1],
        "of which an idle one would take": per_cell * idle * runs[0].wall,
    }


def many_cells(toy: bool) -> Figures:
    """10,080 one-start cells (n=1,100, p=15) on two real workers, beside two local threads."""
    return _many_cells(toy)


def many_short_cells(toy: bool) -> Figures:
    """The same with one iteration each, so that Dask's costs weigh most."""
    return _many_cells(toy, max_iter=1)


_HUGE = """
import sys, time, cwfa_dask as cwfa
from benchmarks.common import overlapping, peak_memory
cwfa.search(*overlapping(300, 4, 2), G=2, q=1)
idle, began = peak_memory(), time.perf_counter()
{}
print(time.perf_counter() - began, peak_memory() - idle, cube.nbytes, cube.status.size)
"""


def huge_grid(toy: bool) -> Figures:
    """100,000 cells (G 1-250, q 0-24) of one iteration, then the file in a new process.

    With only two covariates the cube fits in memory, but most cells are skipped.
    """
    grid = {"G": range(1, 3 if toy else 251), "q": range(25), "max_iter": 1, **PAPER}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cube.nc")
        search, saved = f"cwfa.search(*overlapping(6000, 2, 2), **{grid})", repr(str(path))
        steps = {
            "search and save": f"cube = {search}; cwfa.save(cube, {saved})",
            "open and rank": f"cube = cwfa.load({saved}); cube.cwfa.ranking(); cube.cwfa.best()",
        }
        figures = {}
        for name, code in steps.items():
            call = [sys.executable, "-c", _HUGE.format(code)]
            seconds, peak, size, cells = map(float, subprocess.check_output(call, cwd=ROOT).split())
            figures[name] = f"{seconds:.1f} s, {peak / 1e6:,.0f} MB"
        sizes = f"{size / 1e6:,.0f} MB, {path.stat().st_size / 1e6:,.0f} MB on disk"
        return figures | {f"the cube of {cells:,.0f} cells": sizes}


if __name__ == "__main__":
    run([many_cells, many_short_cells, huge_grid, simulated_grid, simulated_shards], __doc__)
