"""Holding Python's garbage collector back."""

import contextlib
import gc
import sys
import threading
from collections.abc import Iterator
from functools import cache
from types import FrameType


@contextlib.contextmanager
def without_collecting() -> Iterator[None]:
    if not gc.isenabled():  # whoever turned it off will turn it on
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@cache
def make_profiling_safe() -> None:
    """Call this before starting many threads where Dask's profiler may run.

    Python 3.11 can collect garbage inside `sys._current_frames`, which that profiler calls. If a
    thread starts or ends meanwhile, the whole process hangs for good (CPython's gh-106883).
    """
    if sys.version_info < (3, 12):
        current_frames, turn = sys._current_frames, threading.RLock()

        def guarded() -> dict[int, FrameType]:
            with turn, without_collecting():
                return current_frames()

        sys._current_frames = guarded
