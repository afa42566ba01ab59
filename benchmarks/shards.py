"""Tables in Parquet shards: one that no process could hold, and the cost of a visit."""

import json
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import dask.dataframe as dd
import numpy as np
import pandas as pd
import xarray as xr

import cwfa_dask as cwfa
from benchmarks.clusters import workers
from benchmarks.common import PAPER, ROOT, Figures, in_turns, overlapping, peak_memory, run, timed
from cwfa_dask.execution.passes import Passes
from cwfa_dask.fitting.runner import Runner

_ROWS = 250_000  # in a file


class Visit(NamedTuple):
    seconds: float
    cpu: float  # of this process
    sent: int  # bytes
    returned: int


def write_parts(folder: Path, files: int, rows: int, p: int) -> None:
    """Samples of the same three groups."""
    for i in range(files):
        X, y = overlapping(rows, p, 3, sample=i + 1)
        table = pd.DataFrame(X).add_prefix("x").assign(y=y)
        table.to_parquet(folder / f"{i:03}.parquet", compression=None, use_dictionary=False)


def frame_of(folder: Path, files: int | None = None) -> dd.DataFrame:
    return dd.read_parquet([str(path) for path in sorted(folder.iterdir())[:files]])


def visits_of(X: Any, y: Any, **options: Any) -> tuple[xr.Dataset, list[Visit]]:
    """A search, and its passes over the shards: two to look at them, and then the visits."""
    over_pieces, visits = Passes._over_pieces, []

    def clocked(*arguments: Any, **shared: Any) -> Any:
        began = time.process_time()
        seconds, found = timed(lambda: over_pieces(*arguments, **shared))
        sizes = (len(pickle.dumps(thing)) for thing in (shared, found))
        visits.append(Visit(seconds, time.process_time() - began, *sizes))
        return found

    with patch.object(Passes, "_over_pieces", clocked):
        return cwfa.search(X, y, **options), visits


def _streamed_loglik(fit: cwfa.Fit, folder: Path) -> float:
    from scipy.special import logsumexp
    from scipy.stats import multivariate_normal, norm

    total = 0.0
    for path in folder.iterdir():
        rows = pd.read_parquet(path).to_numpy()
        X, y = rows[:, :-1], rows[:, -1]
        terms = [
            np.log(fit.proportion[g])
            + multivariate_normal(fit.mu[g], fit.covariances[g]).logpdf(X)
            + norm.logpdf(y, fit.intercept[g] + X @ fit.slope[g], np.sqrt(fit.sigma2[g]))
            for g in range(fit.G)
        ]
        total += logsumexp(terms, axis=0).sum()
    return total


def _as_client(address: str, folder: str, files: int, **options: Any) -> None:
    cube, visits = visits_of(frame_of(Path(folder), files), "y", client=address or None, **options)
    cwfa.save(cube, Path(folder).with_name("cube.nc"))
    print(json.dumps([peak_memory() / 1e9, [visit.seconds for visit in visits]]))


def _in_a_new_process(*arguments: Any, **options: Any) -> tuple[float, list[float]]:
    """Its peak memory in GB, and the seconds of its passes."""
    code = f"from benchmarks.shards import _as_client; _as_client(*{arguments!r}, **{options!r})"
    peak, passes = json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT))
    return peak, passes


def beyond_memory(toy: bool) -> Figures:
    """20,000,000 × 30 on two workers of 1.5 GB: CCCC and CCCU, G=2 and 3, q=2.

    `tol` is 1,000, or 5e-5 for each row, as the default is for 200 rows.
    Then 2,000,000 and 20,000,000 of the rows on two local threads, for one cell's first visits.
    """
    files, rows, p = (10, 40_000, 3) if toy else (80, _ROWS, 30)
    with tempfile.TemporaryDirectory() as outer, workers(2, memory="1.5GB") as client:
        (folder := Path(outer, "rows")).mkdir()
        write_parts(folder, files, rows, p)
        grid, before = (
            {"G": [2, 3], "q": 1 if toy else 2, "models": "CCCU", "tol": 1000},
            client.run(peak_memory),
        )
        seconds, (peak, passes) = timed(
            lambda: _in_a_new_process(client.scheduler.address, str(folder), files, **grid)
        )
        after, fit = client.run(peak_memory), cwfa.load(Path(outer, "cube.nc")).cwfa.best()
        grid |= {"G": 3, "models": "CCCC", "max_iter": 2, "tol": 0}
        few, many = (_in_a_new_process("", str(folder), n, **grid) for n in (files // 10, files))
        return {
            "seconds": seconds,
            "passes over the files": len(passes),
            "workers restarted": len(before.keys() - after.keys()),
            "a worker's peak, GB": max(after.values()) / 1e9,
            "the client's peak, GB": peak,
            "best": f"{fit}, log-likelihood {fit.loglik:.4f}",
            "less SciPy's": f"{fit.loglik - _streamed_loglik(fit, folder):.1e}",
            "ten times the rows: finishing time": sum(many[1][2:]) / sum(few[1][2:]),
            "ten times the rows: peak, GB": f"{few[0]:.2f} and {many[0]:.2f}",
        }


def in_memory(toy: bool) -> Figures:
    """Finishing CCCC, G 3-5, q 1-3 on 2,000,000 × 30: two workers with shards, or two threads."""
    files, rows, p = (2, 20_000, 3) if toy else (8, _ROWS, 30)
    grid = {"G": [3, 4, 5], "q": 1 if toy else [1, 2, 3], "models": "CCCC", "max_iter": 4, "tol": 0}
    grid |= PAPER | {"n_starts": 2}
    batch, spans = Runner.batch, []

    def clocked(runner: Runner, *arguments: Any) -> Any:
        began, runs = time.perf_counter(), batch(runner, *arguments)
        if runner.subset is runner.problem.full:
            spans.append(time.perf_counter() - began)
        return runs

    def sharded() -> float:
        return sum(visit.seconds for visit in visits_of(frame, "y", client=client, **grid)[1][2:])

    def whole() -> float:
        spans.clear()
        with patch.object(Runner, "batch", clocked):
            cwfa.search(table, "y", n_threads=2, keep_data=False, **grid)
        return sum(spans) / 2

    with tempfile.TemporaryDirectory() as folder, workers(2) as client:
        write_parts(Path(folder), files, rows, p)
        frame = frame_of(Path(folder))
        table = frame.compute(scheduler="threads")
        cwfa.search(frame, "y", 2, 1, models="CCCC", max_iter=1, client=client)  # which compiles
        seconds = in_turns(1 if toy else 3, sharded=sharded, whole=whole)
    return {
        "in shards, s": seconds["sharded"],
        "in memory, s": seconds["whole"],
        "ratio": seconds["sharded"] / seconds["whole"],
    }


if __name__ == "__main__":
    run([in_memory, beyond_memory], __doc__)
