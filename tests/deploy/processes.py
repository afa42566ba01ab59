"""Running the recipes' commands on loopback."""

import contextlib
import os
import shlex
import signal
import socket
import subprocess
import sysconfig

import psutil

from tests.support import PATIENCE, until

SEARCH = shlex.split("--response y --ignore group -G 1-2 -q 1 --n-starts 2 --no-refine")


def environment(extra=()):
    """That of a user who has activated this Python and has no Dask settings."""
    own = {name: value for name, value in os.environ.items() if not name.startswith("DASK_")}
    path = os.pathsep.join([sysconfig.get_path("scripts"), own["PATH"]])
    return own | {"PATH": path} | dict(extra)


def run(*command, env=(), cwd=None, expect=0):
    done = subprocess.run(
        command, env=environment(env), cwd=cwd, capture_output=True, text=True, timeout=PATIENCE
    )
    assert done.returncode == expect, done.stdout + done.stderr
    return done


def listening_hosts(pid):
    """The addresses on which a process and its descendants listen."""
    root = psutil.Process(pid)
    return {
        connection.laddr.ip
        for process in [root, *root.children(recursive=True)]
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }


class Cluster(contextlib.ExitStack):
    """A recipe's containers as processes, which end with the `with` block."""

    def __init__(self, containers, certs, folder):
        super().__init__()
        self.containers, self.certs, self.folder = containers, certs, folder
        with (
            socket.create_server(("127.0.0.1", 0)) as a,
            socket.create_server(("127.0.0.1", 0)) as b,
        ):
            self.ports = {8786: a.getsockname()[1], 8787: b.getsockname()[1]}
        self.address = f"tls://127.0.0.1:{self.ports[8786]}"
        self.pids = []

    def start(self, role):
        command, settings = self.containers[role].on_this_host(self.certs, self.ports)
        log = self.folder / f"{role}.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                command,
                # A killed worker leaves its scratch folder behind.
                env=environment(settings | {"TMPDIR": str(self.folder)}),
                cwd=self.folder,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self.callback(self._end, process)
        self.pids.append(process.pid)
        ready = {"scheduler": "Scheduler at:", "worker": "Registered to:"}[role]
        until(lambda: ready in log.read_text() or process.poll() is not None)
        assert process.poll() is None, log.read_text()

    @staticmethod
    def _end(process):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def client(self, *arguments, env=(), expect=0):
        command, settings = self.containers["client"].on_this_host(self.certs, self.ports)
        return run(*command, *arguments, env=settings | dict(env), expect=expect)
