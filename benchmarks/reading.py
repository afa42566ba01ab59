"""Time `read_table` against `pandas.read_csv` on large files: python -m benchmarks.reading."""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cwfa_dask import DataWarning, read_table


class Case(NamedTuple):
    rows: int
    columns: int
    aligned: bool = False
    foot: str = ""


CASES = {
    "plain": Case(1_000_000, 30),
    "footnote": Case(1_000_000, 30, foot="Source: simulated\n"),
    "space-aligned": Case(1_000_000, 30, aligned=True),
    "wide": Case(200, 5_000),
}
_DISTINCT_ROWS = 10_000


def write(path: Path, case: Case) -> None:
    """Normal numbers with six decimals. A block of rows repeats, as writing is slow."""
    cell, sep = ("%12.6f", " ") if case.aligned else ("%.6f", ",")
    block = np.random.default_rng(0).normal(size=(min(case.rows, _DISTINCT_ROWS), case.columns))
    layout = sep.join([cell] * case.columns) + "\n"
    lines = [layout % tuple(row) for row in block]
    with path.open("w") as stream:
        print(
            *(f"x{j}".rjust(12 * case.aligned) for j in range(case.columns)), sep=sep, file=stream
        )
        stream.writelines(lines[row % len(lines)] for row in range(case.rows))
        stream.write(case.foot)


def best_of(repeats: int, read: Callable[[], Any], clock: Callable[[], float]) -> float:
    times = []
    for _ in range(repeats):
        start = clock()
        read()
        times.append(clock() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--toy", action="store_true", help="a hundredth of the size, once")
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the full size")
    parser.add_argument("--cpu", action="store_true", help="processor time, for a busy machine")
    given = parser.parse_args()
    scale, repeats = (0.01, 1) if given.toy else (given.scale, 3)
    clock = time.process_time if given.cpu else time.perf_counter
    warnings.simplefilter("ignore", DataWarning)

    print("| file | rows × columns | `read_table`, s | pandas, s | ratio |")
    print("| --- | --- | --- | --- | --- |")
    for name, case in CASES.items():
        longer = "rows" if case.rows > case.columns else "columns"
        size: dict[str, Any] = {longer: max(2, int(scale * getattr(case, longer)))}
        case = case._replace(**size)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "table.txt")
            write(path, case)
            # pandas is told what the reader has to find out: the separator, and where to stop.
            ours = partial(read_table, path)
            theirs = partial(
                pd.read_csv, path, sep=r"\s+" if case.aligned else ",", nrows=case.rows
            )
            np.testing.assert_allclose(ours().sum(), theirs().sum())
            mine, peer = (best_of(repeats, read, clock) for read in (ours, theirs))
        shape = f"{case.rows:,} × {case.columns:,}"
        print(f"| {name} | {shape} | {mine:.2f} | {peer:.2f} | {mine / peer:.1f} |", flush=True)


if __name__ == "__main__":
    main()
