"""The thread count and the threading layer never change a bit."""

import os

import pytest
import xarray as xr

import cwfa_dask as cwfa
from tests.support import PAPER, mixture, run_python


def test_cells_side_by_side(table, cube):
    for threads in (1, 2, 5):
        xr.testing.assert_identical(
            cwfa.search(table, "out", G=[1, 2, 3], q=[1, 2, 4], n_threads=threads), cube
        )


@pytest.mark.parametrize("options", [PAPER, {}])
def test_rows_in_parallel(options):
    X, y, _ = mixture(n=20_000, G=3, gap=1.0)
    one, two = (
        cwfa.search(X, y, G=3, q=1, models="UCUU", n_threads=threads, **options)
        for threads in (1, 2)
    )
    xr.testing.assert_identical(one, two)


CONCURRENT = """
import multiprocessing, numba, cwfa_dask as cwfa
from concurrent.futures import ThreadPoolExecutor
from tests.support import PAPER, mixture
X, y, _ = mixture(n=20_000, G=3, gap=1.0)
def loglik(threads):
    return cwfa.search(X, y, G=3, q=1, n_threads=threads, **PAPER).loglik.sum().item()
found = set(ThreadPoolExecutor(3).map(loglik, [2, 2, 2, 1]))
with multiprocessing.get_context("fork").Pool(1) as pool:
    found.add(pool.apply_async(loglik, [2]).get(300))
print(numba.threading_layer(), len(found))
"""


@pytest.mark.parametrize("layer", ["workqueue", "default"])
@pytest.mark.slow
def test_searches_at_once_and_after_a_fork(layer):
    used, distinct = run_python(
        CONCURRENT, env=os.environ | {"NUMBA_THREADING_LAYER": layer, "NUMBA_NUM_THREADS": "2"}
    ).split()
    assert distinct == "1"
    assert layer in (used, "default")


def test_the_bar_goes_to_standard_error_only_when_wanted(table, capsys):
    cwfa.search(table, "out", G=2, q=1, progress=True)
    shown = capsys.readouterr()
    assert ("Searching" in shown.err, shown.out) == (True, "")
    cwfa.search(table, "out", G=2, q=1)
    assert capsys.readouterr().err == ""


PROFILED = """
import faulthandler, gc, sys, threading, time
from cwfa_dask.support.garbage import make_profiling_safe

def profile():
    while not done.is_set():
        sys._current_frames()

make_profiling_safe()
faulthandler.dump_traceback_later(20, exit=True)
done, profiler = threading.Event(), threading.Thread(target=profile)
gc.callbacks.append(lambda *_: time.sleep(1e-4))  # lets go of the GIL, as finalisers may
gc.set_threshold(1)
profiler.start()
for _ in range(30):
    thread = threading.Thread(target=time.sleep, args=(1e-3,))
    thread.start()
    thread.join()
done.set()
profiler.join()
print(gc.isenabled())
"""


def test_threads_can_start_while_a_profiler_runs():
    assert run_python(PROFILED) == "True\n"
