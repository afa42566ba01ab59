"""Reaching a cluster, and making sure that it can do our work."""

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, Security

from cwfa_dask._version import __version__
from cwfa_dask.execution.departures import Departures, ask
from cwfa_dask.support.credentials import censor_worker_log
from cwfa_dask.support.display import Display
from cwfa_dask.support.errors import InputError, SearchError

_CONNECT_SECONDS = 10
_LOOK_SECONDS = 2.0


def _check_certificate(target: str, is_file: bool) -> None:
    """Dask fails obscurely, and slowly, on a TLS address that it has no certificate for."""
    address = json.loads(Path(target).read_bytes())["address"] if is_file else target
    if address.startswith("tls://"):
        security: Any = Security()
        for path in (security.tls_ca_file, security.tls_client_cert, security.tls_client_key):
            if path and "\n" not in path and not os.path.exists(path):
                raise FileNotFoundError(f"there is no file {path}")
        if security.get_connection_args("client")["ssl_context"] is None:
            raise ValueError("no certificate is configured")


def _dial(target: str, security: Any) -> Client:
    is_file = os.path.isfile(target)
    if not is_file and ("@" in target or "?" in target):  # which Dask would quote and log
        raise InputError(
            "A scheduler's address takes no user, password or token. Give one such as "
            "tls://host:8786, and put a client certificate in Dask's configuration."
        )
    if not is_file and (":" not in target or target.endswith(".json")):
        raise InputError(
            f"{target!r} is neither a scheduler file that exists nor an address such as "
            "tcp://host:8786. Start the scheduler first, or correct the name."
        )
    where: dict[str, Any] = {"scheduler_file" if is_file else "address": target}
    try:
        if security is None:
            _check_certificate(target, is_file)
        return Client(
            **where, security=security, timeout=_CONNECT_SECONDS, set_as_default=False, name="cwfa"
        )
    except Exception as error:
        raise SearchError(
            f"Cannot reach the scheduler at {target}: {error}. Check that it runs, and its "
            "address. A tls:// scheduler also needs a client certificate in Dask's configuration."
        ) from error


@contextmanager
def connect(target: Any) -> Iterator[Client]:
    """The caller's client, which stays open, or our own for an address, a file or a cluster."""
    if isinstance(target, Client):
        check_connected(target)
        yield target
        return
    security = getattr(target, "security", None)  # a cluster's own
    target = getattr(target, "scheduler_address", target)
    if not isinstance(target, str | os.PathLike):
        raise InputError(
            "client must be a distributed Client, a scheduler's address or its file, not "
            f"{target!r}."
        )
    with _dial(os.fspath(target), security) as client:
        yield client


def check_connected(client: Client) -> None:
    if client.status != "running":
        raise SearchError(
            "The connection to the scheduler is lost or closed. Connect to a running cluster."
        )


@contextmanager
def noticing_loss(client: Client) -> Iterator[None]:
    """Name a lost connection as the cause of whatever fails because of it."""
    try:
        yield
    except SearchError:
        raise
    except Exception:
        time.sleep(0.5)  # it can fail a call before the client has noticed
        check_connected(client)
        raise


def _version_probe() -> Callable[[], str]:
    def version() -> str:  # a local function travels by value, so it runs without the package
        try:
            return str(__import__("cwfa_dask").__version__)
        except ImportError:
            return ""

    return version


def _require_version(who: str, found: str) -> None:
    if found != __version__:
        has = f"has cwfa-dask {found}" if found else "does not have cwfa-dask"
        raise SearchError(
            f"{who} {has}, and this client has {__version__}. Install that version there and "
            "restart it."
        )


class Workers:
    """The cluster's workers as they come and go. Each is checked once."""

    def __init__(self, client: Client, display: Display) -> None:
        self.client, self.display = client, display
        self.present: list[str] = []  # their addresses, at the last look
        self.threads = 0  # of all of those
        self._checked: set[str] = set()
        self._looked = time.monotonic()
        # The scheduler unpickles graphs, so it needs the package too.
        _require_version("The scheduler", client.run_on_scheduler(_version_probe()))
        client.register_plugin(Departures())

    def check(self) -> int:
        """Check the workers that are new, and return how many there are in all."""
        check_connected(self.client)
        present = self.client.nthreads()
        self.present, self.threads = sorted(present), sum(present.values())
        if new := sorted(present.keys() - self._checked):
            found = self.client.run(_version_probe(), workers=new, on_error="ignore")
            for address, version in found.items():
                _require_version(f"The worker at {address}", version)
            self.client.run(censor_worker_log, workers=new, on_error="ignore")
            self._checked.update(found)
        self.display.note("" if present else "Waiting for workers to join the cluster...")
        self._looked = time.monotonic()
        return len(present)

    def look(self) -> None:
        if time.monotonic() - self._looked > _LOOK_SECONDS:
            self.check()

    def crashes(self) -> int:
        """How many workers have gone without notice."""
        return int(ask(self.client, "crashes"))
