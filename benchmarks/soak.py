"""One job through a seeded series of faults, which must end in the undisturbed cube.

    python -m benchmarks.soak --faults 24 --seed 0

The cluster has Dask's default settings, and the store is on an S3 service on loopback. Each fit
takes a ticket, and few are given out between faults. So the job outlasts them on any machine.
"""

import argparse
import contextlib
import logging
import os
import random
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask
import xarray as xr
from distributed import Client, LocalCluster

import cwfa_dask as cwfa
from benchmarks.common import ROOT, overlapping
from benchmarks.s3 import Service, serving
from cwfa_dask.model.hierarchy import MODELS

_WORKERS = 2
_PATIENCE = 600.0
_GRID = {"G": range(2, 7), "q": [1, 2]}
_FIRST_ROUND = len(MODELS) * len(_GRID["G"]) * len(_GRID["q"])  # tasks that the job surely has


def dask_setup(worker: Any) -> None:
    """This module is the workers' preload script: a fit waits for a ticket while there is a box."""
    from cwfa_dask.fitting import task

    fit_cell, box = task.fit_cell, Path("tickets")

    def take() -> bool:
        with contextlib.suppress(FileNotFoundError, StopIteration):
            next(box.iterdir()).unlink()
            return True
        return not box.exists()

    def ticketed(problem: Any, *arguments: Any) -> Any:
        while not (problem.halt[0] or take()):
            time.sleep(0.05)
        return fit_cell(problem, *arguments)

    task.fit_cell = ticketed


def _until(condition: Callable[[], Any]) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("The job makes no progress.")
        time.sleep(0.1)


class Site:
    """Worker processes and a store, and what can go wrong with them."""

    def __init__(self, client: Client, service: Service, folder: Path, rng: random.Random) -> None:
        self.client, self.service, self.folder, self.rng = client, service, folder, rng
        self.started: dict[str, subprocess.Popen[bytes]] = {}

    def _present(self) -> dict[str, str]:
        """The workers' addresses, by name."""
        workers = self.client.scheduler_info(n_workers=-1)["workers"]
        return dict(sorted((about["name"], address) for address, about in workers.items()))

    def refill(self) -> None:
        for _ in range(_WORKERS - len(self._present())):
            name = f"worker{len(self.started):03d}"
            command = [sys.executable, "-m", "dask", "worker", self.client.scheduler.address]
            command += ["--name", name, "--nthreads", "1", "--no-nanny", "--host", "127.0.0.1"]
            command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            with (self.folder / f"{name}.log").open("w") as log:
                self.started[name] = subprocess.Popen(
                    [*command, "--local-directory", ".", "--preload", "benchmarks.soak"],
                    stdout=log,
                    stderr=log,
                    cwd=self.folder,
                    env=os.environ | {"PYTHONPATH": str(ROOT)},
                )
        _until(lambda: len(self._present()) == _WORKERS)

    def _driver(self) -> str:
        def find(dask_scheduler: Any) -> list[str]:
            tasks = [t for t in dask_scheduler.tasks.values() if t.prefix.name == "cwfa-job"]
            return [task.processing_on.name for task in tasks if task.processing_on]

        return str((self.client.run_on_scheduler(find) or [self._any()])[0])

    def _any(self) -> str:
        return self.rng.choice(list(self._present()))

    def _end(self, how: str, *names: str) -> None:
        for name in names:
            getattr(self.started[name], how)()
        _until(lambda: self._present().keys().isdisjoint(names))

    def kill_a_worker(self) -> None:
        self._end("kill", self._any())

    def kill_the_driver(self) -> None:
        self._end("kill", self._driver())

    def kill_all(self) -> None:
        self._end("kill", *self._present())

    def _end_lifetimes(self, *names: str) -> None:
        def expire(dask_worker: Any) -> None:
            dask_worker.loop.add_callback(dask_worker.close_gracefully)

        self.client.run(expire, workers=[self._present()[name] for name in names])
        _until(lambda: self._present().keys().isdisjoint(names))

    def restart_the_driver(self) -> None:
        self._end_lifetimes(self._driver())

    def retire_a_worker(self) -> None:
        name = self._any()
        self.client.retire_workers([self._present()[name]])
        self._end("terminate", name)

    def scale_to_zero(self) -> None:
        self._end_lifetimes(*self._present())
        time.sleep(self.rng.uniform(0, 3))

    def store_outage(self) -> None:
        self.service.down = True
        time.sleep(self.rng.uniform(5, 15))
        self.service.down = False

    def kill_the_driver_in_an_outage(self) -> None:
        self.service.down = True
        self.kill_the_driver()
        self.store_outage()

    def close(self) -> None:
        for process in self.started.values():
            process.kill()
            process.wait()


FAULTS = (
    Site.kill_a_worker,
    Site.kill_the_driver,
    Site.kill_all,
    Site.restart_the_driver,
    Site.retire_a_worker,
    Site.scale_to_zero,
    Site.store_outage,
    Site.kill_the_driver_in_an_outage,
)


def _disturb(site: Site, job: cwfa.Job, faults: int) -> None:
    box, series = site.folder / "tickets", []
    while len(series) < faults:
        series += site.rng.sample(FAULTS, len(FAULTS))
    for number, fault in enumerate(series[:faults], 1):
        for _ in range(max((_FIRST_ROUND - 1) // faults, 1)):
            (box / uuid.uuid4().hex).touch()
        _until(lambda: not any(box.iterdir()))
        time.sleep(site.rng.uniform(0, 2))
        status = job.status()
        print(f"{number:3}  {status.state}, {status.progress:.1%}: {fault.__name__}", flush=True)
        if status.state not in ("running", "stalled"):
            raise RuntimeError(f"The job is {status}")
        fault(site)
        site.refill()
    box.rmdir()


def soak(faults: int, seed: int) -> None:
    X, y = overlapping(400, 6, 3)
    undisturbed = cwfa.search(X, y, **_GRID)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        serving("soak") as service,
        LocalCluster(n_workers=0, silence_logs=logging.CRITICAL, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
        contextlib.closing(Site(client, service, Path(folder), random.Random(seed))) as site,
        dask.config.set({"cwfa.stalled-after": _PATIENCE}),
    ):
        Path(folder, "tickets").mkdir()
        site.refill()
        job = cwfa.submit(X, y, **_GRID, client=client, store="s3://soak/job")
        _disturb(site, job, faults)
        job.wait(_PATIENCE)
        xr.testing.assert_identical(job.result(), undisturbed)
    print(f"After {faults} faults the cube is identical to the undisturbed one.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("--faults", type=int, default=24, choices=range(1, 101), metavar="1-100")
    parser.add_argument("--seed", type=int, default=0)
    soak(**vars(parser.parse_args()))
