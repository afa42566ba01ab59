"""The time of whole searches and commands, with the likelihood that each reaches."""

import subprocess
import sys
from typing import Any

import numpy as np

import cwfa_dask as cwfa
from benchmarks import mclust
from benchmarks.common import PAPER, Figures, NotRun, in_turns, overlapping, real, shared, timed


def _search(name: str, repeats: int, X: Any, y: Any, **options: Any) -> Figures:
    runs = [timed(lambda: cwfa.search(X, y, progress=False, **options)) for _ in range(repeats)]
    cube = runs[0][1]
    best = cube.cwfa.best()
    return {
        f"{name}, s": float(np.median([seconds for seconds, _ in runs])),
        f"{name}, winner": f"{best!r}, log-likelihood {best.loglik:.1f}",
        f"{name}, mean log-likelihood of the cells": float(cube.loglik.mean()),
    }


def grid(toy: bool) -> Figures:
    """n=2,000, p=20, G 2-4, q 1-3: one start at tol 0.05, and the default. All on one core."""
    X, y = overlapping(*((200, 4) if toy else (2000, 20)), 3)
    cwfa.search(X, y, G=1, q=1)
    figures = _search("one start", 5, X, y, G=[2, 3, 4], tol=0.05, n_threads=1, **PAPER)
    figures |= _search("default", 1 if toy else 3, X, y, G=[2, 3, 4], n_threads=1)
    try:
        seconds, loglik, bic = mclust.whole_call(X, y, 2, 4)
    except NotRun as reason:
        return figures | {"mclust": f"not run: {reason}"}
    return figures | {
        "mclust, s": seconds,
        "its BLAS": mclust.blas(),
        "mclust, winner": f"BIC {bic:.1f}, log-likelihood {loglik:.1f}",
        "one start, times as fast": seconds / figures["one start, s"],
        "default, times as fast": seconds / figures["default, s"],
    }


def many_rows(toy: bool) -> Figures:
    """n=100,000, p=10, the default grid: default options beside one start."""
    X, y = overlapping(7000 if toy else 100_000, 10, 3)
    options = {"G": 2, "q": 1, "models": "CCCU"} if toy else {}
    figures = _search("one start", 1, X, y, **options, **PAPER) | _search(
        "default", 1, X, y, **options
    )
    return figures | {"ratio": figures["default, s"] / figures["one start, s"]}


def _command(*args: Any) -> float:
    call = [sys.executable, "-m", "cwfa_dask", *map(str, args)]
    return timed(lambda: subprocess.run(call, capture_output=True, check=True))[0]


def voles(toy: bool) -> Figures:
    """The default search of f_voles in a warm process and as a command, and the help."""
    X, y, _ = real("f_voles")
    cwfa.search(X, y, G=1, q=1)
    repeats = 1 if toy else 5
    arguments = ["search", shared("data/f_voles.csv"), "--response", "Age", *(["-G", "1"] * toy)]
    figures = _search("warm", repeats, X, y, **({"G": 1} if toy else {}))
    figures |= in_turns(
        repeats,
        **{"command, s": lambda: _command(*arguments), "help, s": lambda: _command("--help")},
    )
    return figures
