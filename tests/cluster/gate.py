"""A worker's preload script, by which files in its folder steer it.

After a few fits the worker waits while `gate` exists. So a test can act in the middle of a search,
however short that is and however fast the machine. `trap` holds "MODEL G ROUND" and what that
fit does: "raise", or "die" with its worker. While `slow` exists the data takes seconds to arrive,
and while `stuck` exists it does not arrive. While `quick` exists fits claim to take no time.
"""

import asyncio
import itertools
import os
import time
from pathlib import Path

FREE_TASKS = 8
SLOW_SECONDS = 2.5  # longer than the Active Memory Manager's interval


def _steer_fits(worker):
    from cwfa_dask.execution import tasks
    from cwfa_dask.fitting import task

    fit_cell, started = task.fit_cell, itertools.count()

    def steered(problem, work, *arguments):
        number = next(started)
        while number >= FREE_TASKS and Path("gate").exists():
            time.sleep(0.05)
        trap = Path("trap").read_text() if Path("trap").exists() else ""
        if trap.startswith(f"{work.cell.model} {work.cell.G} {work.round} "):
            if trap.endswith("die"):
                os._exit(1)
            raise ArithmeticError("trapped")
        result = fit_cell(problem, work, *arguments)
        worker.fits.append(work.cell)
        return result

    def timed(*arguments, **more):
        result = run_cell(*arguments, **more)
        return result._replace(seconds=1e-5) if Path("quick").exists() else result

    run_cell = tasks.run_cell
    task.fit_cell, tasks.run_cell = steered, timed


def _steer_transfers(worker):
    update_data, get_data = worker.handlers["update_data"], worker.handlers["get_data"]

    async def travel(keys):
        if any(str(key).startswith("cwfa-data") for key in keys):
            Path(f"travelling-{worker.name}").touch()
            await asyncio.sleep(SLOW_SECONDS * Path("slow").exists())
            while Path("stuck").exists():
                await asyncio.sleep(0.05)

    async def receive(data, **more):
        await travel(data)
        return update_data(data, **more)

    async def send(comm, keys, **more):
        await travel(keys)
        return await get_data(comm, keys, **more)

    worker.handlers.update(update_data=receive, get_data=send)


def dask_setup(worker):
    worker.fits = []
    _steer_transfers(worker)
    if not os.environ.get("CWFA_TEST_UNSTEERED"):
        _steer_fits(worker)
