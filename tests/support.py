"""Data and helpers that the tests share."""

import subprocess
import sys
import time
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from benchmarks import common
from cwfa_dask.store import records

ROOT, SHARED, PAPER = common.ROOT, common.SHARED, common.PAPER
PATIENCE = 240  # seconds; enough for a cold compilation on a busy machine


def shared(path):
    if not SHARED.is_dir():
        pytest.skip("the reference material is not in ../shared")
    return SHARED / path


def real(name):
    """X, y and the known groups of a real data set."""
    if name != "wine":
        shared("data")
    return common.real(name)


def mixture(n=200, p=5, G=2, q=1, gap=3.0, seed=0):
    """X, y and the groups of a sample in which every group has its own parameters."""
    rng = np.random.default_rng(seed)
    groups = np.arange(n) % G
    loadings = rng.uniform(0.7, 1.3, (G, p, q)) * rng.choice([-1, 1], (p, q))
    X = rng.normal(size=(n, p)) * rng.uniform(0.8, 1.2, (G, p))[groups]
    X += gap * rng.normal(size=(G, p))[groups] + np.einsum(
        "npq,nq->np", loadings[groups], rng.normal(size=(n, q))
    )
    y = (X * rng.normal(size=(G, p))[groups]).sum(1) * 0.3 + rng.normal(size=n)
    return X, y, groups


def table_of(X, y):
    return pd.DataFrame(X, columns=[f"v{j}" for j in range(X.shape[1])]).assign(out=y)


def command(*args):
    return [sys.executable, "-m", "cwfa_dask", *map(str, args)]


def run_command(*args, **options):
    done = subprocess.run(
        command(*args), capture_output=True, text=True, timeout=600, check=False, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def run_python(code, *args, **options):
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, args)],
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
        cwd=ROOT,
        **options,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def until(condition):
    """Wait for a condition and return its value. The limit only keeps a fault from hanging."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return value


def stored_tasks(store):
    """How often each task's result stands in a store."""
    contents = (path.read_bytes() for path in store.glob("records/[!.]*"))
    return Counter((r.round, r.result.cell) for text in contents for r in records.decode(text))
