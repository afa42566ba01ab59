"""A worker's preload script: after a few tasks, the worker waits while the file `gate` exists.

So a test can act in the middle of a search, however short that is and however fast the machine.
"""

import itertools
import time
from pathlib import Path

FREE_TASKS = 8


def dask_setup(worker):
    submit, started = worker.executor.submit, itertools.count()

    def gated(number, function, *args):
        while number >= FREE_TASKS and Path("gate").exists():
            time.sleep(0.05)
        return function(*args)

    worker.executor.submit = lambda *call: submit(gated, next(started), *call)
