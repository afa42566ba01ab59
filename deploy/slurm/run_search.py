"""Run `cwfa search` on workers that are SLURM jobs, with TLS between all processes."""

import argparse
import contextlib
import os
import shlex
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import Any

import dask
import psutil

LOOPBACK = "lo"
REFILL_SECONDS = 2


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--certs", type=Path, required=True, help="a folder from make-certs")
    parser.add_argument("--interface", default=LOOPBACK, help="such as ib0; by default loopback")
    parser.add_argument("--workers", type=int, required=True, help="worker jobs to keep")
    parser.add_argument("--cores", type=int, required=True, help="of each worker")
    parser.add_argument("--memory", required=True, help="of each worker, such as 4GiB")
    parser.add_argument("--walltime", required=True, help="of each worker, such as 04:00:00")
    parser.add_argument("search", nargs="+", help="after --, the arguments of cwfa search")
    options = parser.parse_args()
    if min(options.workers, options.cores) < 1:
        parser.error("--workers and --cores must be at least 1.")
    if not (options.certs / "ca.pem").is_file():
        parser.error(f"{options.certs} holds no certificates. Make them with deploy/make-certs.")
    if options.interface not in (interfaces := psutil.net_if_addrs()):
        parser.error(f"This node has no {options.interface}. It has {', '.join(interfaces)}.")
    if options.interface == LOOPBACK and "SLURMD_NODENAME" not in os.environ:
        parser.error("Outside a SLURM job, give the --interface by which workers reach this host.")
    return options


def tls_environment(certs: Path, **pairs: str) -> dict[str, str]:
    """Dask's settings for a process that plays each role with the named pair of files."""
    certs, comm = certs.resolve(), "DASK_DISTRIBUTED__COMM__"
    settings = {f"{comm}REQUIRE_ENCRYPTION": "True", f"{comm}TLS__CA_FILE": f"{certs}/ca.pem"}
    for role, pair in pairs.items():
        settings[f"{comm}TLS__{role.upper()}__CERT"] = f"{certs}/{pair}.pem"
        settings[f"{comm}TLS__{role.upper()}__KEY"] = f"{certs}/{pair}.key"
    return settings


def start_cluster(options: argparse.Namespace) -> Any:
    # Importing it installs a signal handler, which only the main thread may do.
    from dask_jobqueue import SLURMCluster

    # A list of directives given here would replace those in Dask's configuration.
    directives = list(dask.config.get("jobqueue.slurm.job-extra-directives"))
    if options.interface == LOOPBACK:  # no other node could reach the scheduler
        directives.append(f"--nodelist={os.environ['SLURMD_NODENAME']}")
    # In the job script, since some sites pass no environment on to jobs.
    settings = tls_environment(options.certs, worker="worker", client="worker")
    exports = [f"export {name}={shlex.quote(value)}" for name, value in settings.items()]
    return SLURMCluster(
        job_name="cwfa-worker",
        # Tasks release the GIL, so one process uses all its cores and holds the data once.
        processes=1,
        cores=options.cores,
        memory=options.memory,
        walltime=options.walltime,
        protocol="tls",
        interface=options.interface,
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
        python=shlex.quote(sys.executable),
        worker_command="dask worker",
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        # This script replaces a lost worker, so SLURM must not do so as well.
        job_extra_directives=[*directives, "--no-requeue"],
        job_script_prologue=[*dask.config.get("jobqueue.slurm.job-script-prologue"), *exports],
        log_directory="cwfa-logs",
    )


def main() -> int:
    options = parse_arguments()
    os.environ.update(tls_environment(options.certs, scheduler="scheduler", client="client"))
    dask.config.refresh()
    cwfa = Path(sysconfig.get_path("scripts"), "cwfa")
    with start_cluster(options) as cluster:
        # Leave through the `with`, which cancels the workers' jobs.
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, lambda number, _: sys.exit(128 + number))
        print(f"Scheduler at {cluster.scheduler_address}", file=sys.stderr)
        command = [cwfa, "search", *options.search, "--scheduler", cluster.scheduler_address]
        with subprocess.Popen(command) as search:
            try:
                while search.returncode is None:
                    # Also replaces the workers that were pre-empted or ran out of time.
                    cluster.scale(jobs=options.workers)
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        search.wait(REFILL_SECONDS)
            finally:
                search.send_signal(signal.SIGINT)  # as Ctrl-C, which keeps the finished work
        return search.returncode


if __name__ == "__main__":
    sys.exit(main())
