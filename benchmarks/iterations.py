"""The cost of one iteration: beside the peers, on more threads, and on more rows."""

import subprocess
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import mclust
from benchmarks.common import (
    PAPER,
    ROOT,
    Figures,
    NotRun,
    in_turns,
    overlapping,
    prepared,
    second_core,
    timed,
)
from cwfa_dask import search
from cwfa_dask.fitting.partitions import first_partition
from cwfa_dask.fitting.results import Cell
from cwfa_dask.fitting.runner import Runner
from cwfa_dask.kernels import layout
from cwfa_dask.kernels.requests import Start
from cwfa_dask.support.arrays import Array

_G, _Q = 5, 3


def one_iteration(
    X: Any,
    y: Any,
    model: str,
    G: int = _G,
    q: int = _Q,
    iterations: int = 20,
    single: bool = True,
    **options: Any,
) -> Callable[[], float]:
    """Seconds for each iteration of a run from k-means, charged with its start and verdict."""
    problem, _ = prepared(X, y, G=G, q=q, tol=0, max_iter=iterations, **PAPER, **options)
    rows = replace(problem.full, single=single and problem.full.single)
    runner = Runner(problem, rows, Cell(model, G, q), 1)
    groups, _ = first_partition(problem, problem.full, G, 1)
    start = Start(runner.blank, groups, kind=layout.FROM_COVARIANCE, kinds=1)
    runner.run(start)

    def measure() -> float:
        seconds, run = timed(lambda: runner.run(start))
        return seconds / run.n_iter

    return measure


def _scikit_learn(X: Array, y: Array) -> Callable[[], float]:
    """The difference of a longer and a shorter fit, so that its start is not charged."""
    from sklearn.mixture import GaussianMixture

    joint = np.column_stack([X, y])

    def fit(iterations: int) -> float:
        model = GaussianMixture(
            _G, tol=0, max_iter=iterations, init_params="random", random_state=0
        )
        with warnings.catch_warnings(action="ignore"):
            return timed(lambda: model.fit(joint))[0]

    return lambda: (fit(7) - fit(1)) / 6


def _beside_scikit_learn(n: int, p: int) -> Figures:
    X, y = overlapping(n, p, _G)
    with threadpool_limits(1):
        seconds = in_turns(
            5,
            ours=one_iteration(X, y, "UUUU"),
            slowest=one_iteration(X, y, "UCUU"),
            exact=one_iteration(X, y, "UUUU", single=False),
            peer=_scikit_learn(X, y),
        )
    return {
        "UUUU, ms": 1e3 * seconds["ours"],
        "UCUU (the dearest factor step), ms": 1e3 * seconds["slowest"],
        "UUUU in double precision throughout, ms": 1e3 * seconds["exact"],
        "scikit-learn, ms": 1e3 * seconds["peer"],
        "times as fast": seconds["peer"] / seconds["ours"],
    }


def iteration(toy: bool) -> Figures:
    """One iteration at n=100,000, p=30, G=5, q=3, on one thread."""
    n = 2000 if toy else 100_000
    figures = _beside_scikit_learn(n, 30)
    try:
        return figures | {"mclust VVV, ms": 1e3 * mclust.iteration(*overlapping(n, 30, _G), _G)}
    except NotRun as reason:
        return figures | {"mclust": f"not run: {reason}"}


def wide_iteration(toy: bool) -> Figures:
    """One iteration at n=20,000, p=100, G=5, q=3, on one thread."""
    return _beside_scikit_learn(*((2000, 12) if toy else (20_000, 100)))


def two_threads(toy: bool) -> Figures:
    """The second thread's gain in a whole search of one cell: CCCC, G=5, q=3, 100 iterations."""
    options = {"models": "CCCC", "tol": 0, "max_iter": 100, **PAPER}
    figures = {"independent matrix products": second_core(toy)}

    def on(threads: int, X: Array, y: Array) -> Callable[[], float]:
        return lambda: timed(lambda: search(X, y, _G, _Q, n_threads=threads, **options))[0]

    for n, p in ((5000, 30),) if toy else ((200_000, 30), (50_000, 100)):
        table = overlapping(n, p, _G)
        seconds = in_turns(1 if toy else 3, one=on(1, *table), two=on(2, *table))
        figures[f"{n:,} × {p}"] = seconds["one"] / seconds["two"]
    return figures


_PEAK = """
import sys, cwfa_dask as cwfa
from benchmarks.common import overlapping, peak_memory as peak
cwfa.search(*overlapping(500, 30, 2), G=2, q=1)
idle = peak()
X, y = overlapping(int(sys.argv[1]), 30, 5)
cwfa.search(X, y, G=5, q=3, models="CCCU")
print((peak() - idle) / (X.nbytes + y.nbytes))
"""


def more_rows(toy: bool) -> Figures:
    """From 100,000 to 1,000,000 rows of 30 covariates."""
    n = 2000 if toy else 100_000
    call = [sys.executable, "-c", _PEAK, str(10 * n)]
    done = subprocess.run(call, capture_output=True, check=True, cwd=ROOT)
    few, many = (one_iteration(*overlapping(size, 30, _G), "UUUU", 10) for size in (n, 10 * n))
    seconds = in_turns(5, few=lambda: float(np.mean([few() for _ in range(4)])), many=many)
    return {
        "an iteration on the fewer, ms": 1e3 * seconds["few"],
        "on the more, ms": 1e3 * seconds["many"],
        "ratio": seconds["many"] / seconds["few"],
        "peak memory above idle, with the caller's copy, over the data's size": float(done.stdout),
    }
