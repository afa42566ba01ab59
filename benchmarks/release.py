"""Searches beside the first release's, in turns. Needs this repository's history."""

import os
import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

from benchmarks.common import ROOT, Figures, NotRun, in_turns, run, shared, timed

_RELEASE = "a625cd366b8627d32d44d36e807df56cbe17d988"
_SEARCH = """
import sys, time, cwfa_dask as cwfa
from benchmarks.common import overlapping, real
name, threads, toy = sys.argv[1], int(sys.argv[2]), sys.argv[3] == "True"
X, y = overlapping(2000, 20, 3) if name == "2,000 × 20" else real(name)[:2]
grid = {"G": 2, "q": 1} if toy else {"G": [2, 3, 4]} if name == "2,000 × 20" else {}
cwfa.search(X, y, G=1, q=1)
began = time.perf_counter()
cube = cwfa.search(X, y, n_threads=threads, **grid)
print(time.perf_counter() - began, float(cube.loglik.mean()), float(cube.bic.max()))
"""


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


def _checkouts(toy: bool) -> dict[str, Path]:
    """At toy size this version stands in for the release, which would have to be compiled."""
    old = Path(_scratch().name, "release")
    if not (toy or old.exists()):
        archive = subprocess.run(["git", "archive", _RELEASE], cwd=ROOT, capture_output=True)
        if archive.returncode:
            raise NotRun("the first release is not in this clone's history")
        old.mkdir()
        old.with_name("shared").symlink_to(shared("data").parent)
        subprocess.run(["tar", "x"], cwd=old, input=archive.stdout, check=True)
    return {"release": ROOT if toy else old, "now": ROOT}


def _python(folder: Path, *arguments: object, **env: str) -> str:
    call = [sys.executable, *map(str, arguments)]
    env = os.environ | env | {"PYTHONPATH": str(folder)}
    return subprocess.run(
        call, cwd=folder, env=env, capture_output=True, check=True, text=True
    ).stdout


def first_search(toy: bool) -> Figures:
    """Seconds of the command that searches f_voles, with an empty cache of kernels."""
    command = ["-m", "cwfa_dask", "search", shared("data/f_voles.csv"), "--response", "Age"]

    def cold(folder: Path) -> float:
        with tempfile.TemporaryDirectory() as cache:
            how = {} if toy else {"NUMBA_CACHE_DIR": cache}
            return timed(lambda: _python(folder, *command, *["-G", "1"] * toy, **how))[0]

    works = {name: partial(cold, folder) for name, folder in _checkouts(toy).items()}
    seconds = in_turns(1 if toy else 5, **works)
    return seconds | {"times as fast": seconds["release"] / seconds["now"]}


def default_searches(toy: bool) -> Figures:
    """Seconds on one thread and on two, the cells' mean log-likelihood, and the best BIC."""
    figures, checkouts = {}, _checkouts(toy)
    found: dict[tuple[str, str], list[float]] = {}

    def search(data: str, version: str, threads: int) -> float:
        words = _python(checkouts[version], "-c", _SEARCH, data, threads, toy).split()
        seconds, *found[data, version] = map(float, words)
        return seconds

    cases = {"f_voles": 5, "wine": 3, "2,000 × 20": 1}
    for data, repeats in {"wine": 1}.items() if toy else cases.items():
        works = {f"{v} {n}": partial(search, data, v, n) for n in (1, 2) for v in checkouts}
        seconds = in_turns(repeats, **works)
        for version in checkouts:
            one, two = seconds[f"{version} 1"], seconds[f"{version} 2"]
            figures[f"{data}, {version}"] = "{:.2f} s, {:.2f} s; {:.1f}, {:.1f}".format(
                one, two, *found[data, version]
            )
    return figures


if __name__ == "__main__":
    run([default_searches, first_search], __doc__)
