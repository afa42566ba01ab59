"""Lending Numba's thread pool to a task, where that is safe."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numba

_pool_in_use = threading.Lock()
_owner = os.getpid()


@contextmanager
def kernel_threads(wanted: int) -> Iterator[int]:
    """Yield how many threads this task's kernels may use. The number never changes a result.

    The workqueue layer aborts the process if two threads enter it, and OpenMP does so in a
    forked child; a task that would do either runs on its own thread instead.
    """
    threads = min(wanted, numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    if threads == 1 or os.getpid() != _owner:
        yield 1
        return
    before = numba.get_num_threads()
    exclusive = numba.threading_layer() == "workqueue"
    if exclusive and not _pool_in_use.acquire(blocking=False):
        yield 1
        return
    try:
        numba.set_num_threads(threads)
        yield threads
    finally:
        numba.set_num_threads(before)
        if exclusive:
            _pool_in_use.release()
