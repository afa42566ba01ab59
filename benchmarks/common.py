"""Data, clocks and the command line that the benchmarks share."""

import argparse
import inspect
import json
import platform
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from cwfa_dask.api.intake import take_in
from cwfa_dask.data.examples import wine
from cwfa_dask.data.metadata import Metadata
from cwfa_dask.fitting.building import build_problem
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.support.arrays import Array

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
PAPER: dict[str, Any] = {"n_starts": 1, "refine": False}

Figures = dict[str, Any]
Benchmark = Callable[[bool], Figures]  # the argument asks for toy size

# The response, the known groups, and columns to ignore.
COLUMNS = {
    "f_voles": ["Age", "Species"],
    "microtus": ["Length", "Group"],
    "wine27": ["Alcohol", "Type"],
    "olive": ["Oleic", "Region", "Area"],
    "banknote": ["Diagonal", "Status"],
    "thyroid": ["T4", "Diagnosis"],
    "coffee": ["Caffine", "Variety", "Country"],
    "wdbc": ["Texture_mean", "Diagnosis", "ID"],
    "boston": ["medv"],
    "wine": ["alcohol", "target"],
}


class NotRun(Exception):
    """Something that a measurement needs is absent."""


def shared(name: str) -> Path:
    if not (SHARED / name).exists():
        raise NotRun(f"../shared/{name} is absent")
    return SHARED / name


def real(name: str) -> tuple[pd.DataFrame, pd.Series, Any]:
    """X, y and the known groups of a real data set."""
    table = wine() if name == "wine" else pd.read_csv(shared(f"data/{name}.csv"))
    response, *others = COLUMNS[name]
    truth = table[others[0]] if others else None
    return table.drop(columns=COLUMNS[name]), table[response], truth


def overlapping(n: int, p: int, G: int, seed: int = 0, sample: int = 0) -> tuple[Array, Array]:
    """Groups of two factors each, whose means lie about 2.5 noise deviations apart.

    Calls that differ only in a positive `sample` draw from the same groups.
    """
    rng = np.random.default_rng([seed, sample] if sample else seed)
    X, y, groups = rng.standard_normal((n, p)), rng.standard_normal(n), rng.integers(G, size=n)
    of_groups = np.random.default_rng(seed) if sample else rng
    common = of_groups.normal(0, 0.6, (2, p))
    for g in range(G):
        mean = of_groups.normal(0, 1.8 / np.sqrt(p), p)
        loadings = common + of_groups.normal(0, 0.8 / np.sqrt(p), (2, p))
        noise, slope = of_groups.uniform(0.85, 1.15, p), of_groups.normal(0, 0.5 / np.sqrt(p), p)
        for rows in np.array_split(np.flatnonzero(groups == g), n // 20_000 + 1):
            X[rows] = mean + X[rows] * noise + rng.standard_normal((len(rows), 2)) @ loadings
            y[rows] += X[rows] @ slope
    return X, y


def prepared(X: Any, y: Any, **options: Any) -> tuple[Problem, Metadata]:
    """What `search` would work on with these options."""
    data, given, _ = take_in({"X": X, "y": y, **options})
    return build_problem(data, given)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def peak_memory() -> int:
    """Of this process, in bytes. Unlike `getrusage`, this does not inherit the parent's peak."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def in_turns(repeats: int, **works: Callable[[], float]) -> dict[str, float]:
    """Median seconds of each. They take turns, so that a slow spell of the machine hits all."""
    rounds = [[work() for work in works.values()] for _ in range(repeats)]
    return dict(zip(works, np.median(rounds, axis=0).tolist(), strict=True))


def second_core(toy: bool) -> float:
    """What a second core gives to arithmetic that shares nothing: the most that we can hope for."""
    square = np.random.default_rng(0).random((40, 40) if toy else (400, 400))

    def products(threads: int) -> float:
        with ThreadPoolExecutor(threads) as pool:
            return timed(lambda: sum(pool.map(lambda _: (square @ square)[0, 0], range(200))))[0]

    with threadpool_limits(1):
        seconds = in_turns(3, one=lambda: products(1), two=lambda: products(2))
    return seconds["one"] / seconds["two"]


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    return f"{names[0].split(': ')[1] if names else platform.machine()}, {CPU_COUNT} cores"


def run(
    benchmarks: list[Benchmark],
    description: str | None,
    finish: Callable[[Figures, Path], None] | None = None,
) -> None:
    by_name = {benchmark.__name__: benchmark for benchmark in benchmarks}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=list(by_name), default=list(by_name))
    parser.add_argument("--toy", action="store_true", help="tiny sizes, to see that it runs")
    parser.add_argument(
        "--output", type=Path, help="a folder for the figures as JSON, and any plot"
    )
    arguments = parser.parse_args()
    figures: Figures = {"machine": _machine()}
    print(figures["machine"])
    for name in arguments.only:
        print(f"\n{name}: {inspect.getdoc(by_name[name])}", flush=True)
        try:
            figures[name] = by_name[name](arguments.toy)
        except NotRun as reason:
            figures[name] = {"not run": str(reason)}
        for label, value in figures[name].items():
            shown = (
                f"{value:.{1 if abs(value) >= 100 else 3}f}" if isinstance(value, float) else value
            )
            print(f"  {label}: {shown}", flush=True)
    if arguments.output:
        arguments.output.mkdir(parents=True, exist_ok=True)
        (arguments.output / "figures.json").write_text(json.dumps(figures, indent=1))
        if finish:
            finish(figures, arguments.output)
