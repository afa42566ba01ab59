"""The batch script, through sbatch on a real SLURM."""

import re
import sys

import pytest
from xarray.testing import assert_identical

import cwfa_dask as cwfa
from tests.deploy.processes import SEARCH, listening_hosts, run
from tests.deploy.recipes import DEPLOY
from tests.support import until


class Batch:
    """The jobs that are submitted from one folder."""

    def __init__(self, folder, certs):
        self.folder = folder
        self.settings = {
            "CWFA_DEPLOY": str(DEPLOY),
            "CWFA_CERTS": str(certs),
            "CWFA_CORES": "1",
            "CWFA_MEMORY_GIB": "2",
            "DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "1s",
        }

    def submit(self, *arguments, workers):
        command = ["sbatch", "--parsable", DEPLOY / "slurm/search.sbatch", *arguments]
        settings = self.settings | {"CWFA_WORKERS": str(workers)}
        return run(*command, env=settings, cwd=self.folder).stdout.strip()

    def jobs(self):
        lines = run("squeue", "--noheader", "--format=%i %Z").stdout.splitlines()
        return [line.split()[0] for line in lines if line.endswith(f" {self.folder}")]

    def log(self, job):
        path = self.folder / f"cwfa-{job}.log"
        return path.read_text() if path.exists() else ""

    def joined_worker(self, job):
        """Wait for a worker of this job to join over TLS, and return the worker's own job."""

        def find():
            assert job in self.jobs(), self.log(job)
            logs = {w: self.folder / f"cwfa-logs/cwfa-worker-{w}.err" for w in self.jobs()}
            for worker, log in logs.items():
                if log.exists() and re.search(r"Registered to: +tls://", log.read_text()):
                    return worker
            return None

        return until(find)

    def finish(self, job):
        """Wait for a job and its workers to leave the queue, and return its exit code."""
        until(lambda: not self.jobs())
        return int(re.search(r" ExitCode=(\d+)", run("scontrol", "show", "job", job).stdout)[1])


@pytest.fixture
def batch(slurm, certs, tmp_path):
    batch = Batch(tmp_path, certs)
    yield batch
    if jobs := batch.jobs():
        run("scancel", *jobs)


def first_process(job):
    lines = run("scontrol", "listpids", job).stdout.splitlines()
    return next(int(line.split()[0]) for line in lines[1:] if line.split()[3] == "0")


def test_batch_script_gives_the_local_cube(batch, table, local_cube):
    job = batch.submit("store", table, *SEARCH, "-o", "cube.nc", workers=2)
    assert batch.finish(job) == 0, batch.log(job)
    assert "Traceback" not in batch.log(job)
    assert_identical(cwfa.load(batch.folder / "cube.nc"), local_cube)
    assert_identical(cwfa.Job(batch.folder / "store").result(), local_cube)


def test_cancelled_search_resumes_and_outlives_its_only_worker(batch, table, local_cube):
    search = ["store", table, *SEARCH, "-o", "cube.nc"]
    job = batch.submit(*search, workers=1)
    worker = batch.joined_worker(job)
    # Held still, so that the search cannot end before it is cancelled.
    run("scontrol", "suspend", worker)
    assert listening_hosts(first_process(job)) == {"127.0.0.1"}
    assert listening_hosts(first_process(worker)) == {"127.0.0.1"}
    until((batch.folder / "store/attempts").exists)
    run("scancel", job)
    batch.finish(job)
    assert not (batch.folder / "cube.nc").exists()

    job = batch.submit(*search, workers=1)
    worker = batch.joined_worker(job)
    run("scancel", "--full", "--signal=KILL", worker)
    assert batch.finish(job) == 0, batch.log(job)
    assert len(list(batch.folder.glob("cwfa-logs/*.err"))) == 3
    assert_identical(cwfa.load(batch.folder / "cube.nc"), local_cube)


def test_bad_input_fails_the_job_and_leaves_no_worker(batch, table):
    job = batch.submit("store", table, "--response", "absent", workers=1)
    assert batch.finish(job) == 2
    assert "absent" in batch.log(job)
    assert "Traceback" not in batch.log(job)


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        (["--certs", "nowhere"], "make-certs"),
        (["--interface", "absent0"], "This node has no absent0"),
        (["--workers", "0"], "at least 1"),
    ],
)
def test_mistakes_are_refused_before_anything_starts(certs, mistake, remedy):
    script = [sys.executable, DEPLOY / "slurm/run_search.py", "--certs", certs]
    sizes = ["--workers", "1", "--cores", "1", "--memory", "1GiB", "--walltime", "10"]
    assert remedy in run(*script, *sizes, *mistake, "--", "table.csv", expect=2).stderr
