"""Clusters of real processes on loopback, started as users start them."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client

import cwfa_dask as cwfa
from tests.support import ROOT, until


class Cluster:
    def __init__(self, folder, env=None):
        folder.mkdir()
        self.folder, self.file, self.workers = folder, folder / "scheduler.json", {}
        self.background = ThreadPoolExecutor()
        self.scheduler = self._start("scheduler", "--port", "0", name="scheduler", env=env)
        until(self.file.exists)
        self.client = Client(scheduler_file=self.file, set_as_default=False)
        self.address = self.client.scheduler.address

    def _start(self, *args, name, prefix=(), env=None):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with (self.folder / f"{name}.log").open("w") as log:
            return subprocess.Popen(
                [
                    *prefix,
                    sys.executable,
                    "-m",
                    "dask",
                    *args,
                    *local,
                    "--scheduler-file",
                    self.file,
                ],
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env=os.environ | (env or {}),
            )

    def add(self, count=1, wait=True, **options):
        expected = len(self.client.nthreads()) + count
        for _ in range(count):
            name = f"worker{len(self.workers)}"
            arguments = [
                "--nthreads",
                "1",
                "--no-nanny",
                "--name",
                name,
                "--local-directory",
                self.folder,
                "--preload",
                ROOT / "tests/cluster/gate.py",
            ]
            self.workers[name] = self._start("worker", *arguments, name=name, **options)
        until(lambda: not wait or len(self.client.nthreads()) >= expected)

    def start_search(self, *args, **options):
        return self.background.submit(cwfa.search, *args, **options, client=self.address)

    def open_gate(self):
        (self.folder / "gate").unlink()

    def end_lifetimes(self):
        """What every worker does when its lifetime is over."""
        self.client.run(
            lambda dask_worker: dask_worker.loop.add_callback(dask_worker.close_gracefully)
        )
        until(lambda: not self.client.nthreads())

    def kill(self, *names):
        for name in names:
            self.workers[name].kill()
            self.workers[name].wait()
        until(lambda: not set(names) & self.ask(lambda s: {w.name for w in s.workers.values()}))

    def ask(self, question):
        return self.client.run_on_scheduler(lambda dask_scheduler: question(dask_scheduler))

    def holders(self, prefix):
        """The workers that hold or run tasks of this name."""

        def find(scheduler):
            tasks = [task for task in scheduler.tasks.values() if task.prefix.name == prefix]
            return {
                w.name for task in tasks for w in [*(task.who_has or ()), task.processing_on] if w
            }

        return self.ask(find)

    def close(self):
        self.client.close()
        for process in [*self.workers.values(), self.scheduler]:
            process.kill()
            process.wait()
        self.background.shutdown()


@pytest.fixture
def new_cluster(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    clusters = []

    def start(workers, gated=False, env=None):
        clusters.append(Cluster(tmp_path / f"cluster{len(clusters)}", env))
        if gated:
            (clusters[-1].folder / "gate").touch()
        clusters[-1].add(workers)
        return clusters[-1]

    yield start
    for cluster in clusters:
        cluster.close()


@pytest.fixture(scope="session")
def search(table):
    """The arguments of a default search with some rounds of refinement."""
    return {"X": table, "y": "out", "G": [2, 3, 4], "q": 1}


@pytest.fixture(scope="session")
def undisturbed(search):
    return cwfa.search(**search)
