"""The state of each attempt at a stored search. Every attempt writes only its own files."""

import json
import time
import uuid
from dataclasses import asdict, dataclass, replace
from typing import Any

import dask

from cwfa_dask.store.folder import Folder
from cwfa_dask.support.credentials import without_credentials

_RESERVE = bytes(1 << 16)


@dataclass(frozen=True)
class Status:
    """How a job stands.

    `state` is queued, running, stalled, cancelled, failed or done. `progress` (0 to 1) and
    `seconds_left` are estimates. `best` holds the model, G, q and bic of the best fit so far.
    """

    state: str
    progress: float = 0.0
    seconds_left: float | None = None
    best: dict[str, Any] | None = None
    message: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "message", without_credentials(self.message))

    def __str__(self) -> str:
        text = f"{self.state}, {self.progress:.0%} of the work done"
        if self.seconds_left is not None:
            minutes, seconds = divmod(round(self.seconds_left), 60)
            text += f", about {minutes} min {seconds} s left"
        if self.best:
            text += "\nBest so far: {model}, G={G}, q={q}, BIC {bic:.2f}".format(**self.best)
        return f"{text}\n{self.message}".strip()


def stalled_after() -> float:
    return float(dask.config.get("cwfa.stalled-after", 30))


def task_name(attempt: str) -> str:
    """The key of the attempt's driver on a cluster."""
    return f"cwfa-job-{attempt}"


def _attempts(files: list[str]) -> list[str]:
    return [name.removesuffix(".json") for name in files if name.endswith(".json")]


def report(folder: Folder, attempt: str, status: Status) -> None:
    if folder.local and status.state not in ("queued", "running"):
        folder.remove(f"attempts/{attempt}.reserve")
    fields = asdict(status) | {"time": time.time()}
    folder.write_json(f"attempts/{attempt}.json", fields)
    if status.state == "done":  # where a driver that was given up for dead cannot overwrite it
        folder.write_json(f"attempts/{attempt}.done", fields)


def begin(folder: Folder, state: str, message: str = "") -> str:
    """Start a new attempt, and return its name."""
    folder.make("attempts")
    files = folder.names("attempts")
    attempt = f"{len(_attempts(files)):06d}-{uuid.uuid4().hex[:8]}"
    if folder.local:  # room that is given up for the last report, so that a full disk is reported
        folder.write(f"attempts/{attempt}.reserve", _RESERVE)
    before = _latest(folder, files)
    report(folder, attempt, Status(state, before.progress, None, before.best, message))
    return attempt


def cancel(folder: Folder) -> None:
    """Tell every attempt so far to stop."""
    files = folder.names("attempts")
    for attempt in _attempts(files):
        if f"{attempt}.cancel" not in files and f"{attempt}.done" not in files:
            folder.write(f"attempts/{attempt}.cancel", b"")


def is_over(folder: Folder, attempt: str) -> bool:
    """Whether the attempt has been cancelled, or another driver has finished it."""
    return not {f"{attempt}.cancel", f"{attempt}.done"}.isdisjoint(folder.names("attempts"))


def _latest(folder: Folder, files: list[str]) -> Status:
    try:
        attempt = _attempts(files)[-1]
        name = f"{attempt}.done" if f"{attempt}.done" in files else f"{attempt}.json"
        fields = json.loads(folder.read(f"attempts/{name}") or b"")
        silence = time.time() - fields.pop("time")
        status = Status(**fields)
    except (IndexError, ValueError):
        return Status("stalled", message="The store holds no readable state. Resume the job.")
    if status.state not in ("queued", "running"):
        return status
    if f"{attempt}.cancel" in files:
        return replace(status, state="cancelled", seconds_left=None, message="")
    if silence <= stalled_after():
        return status
    if status.state == "queued":
        message = (
            "The job is not being picked up. If the cluster has free workers, they cannot use the "
            f"store: look for {task_name(attempt)} in their logs. If the cluster is gone, resume "
            "the job on another."
        )
        return replace(status, message=message)
    message = (
        f"No sign of life for {silence:,.0f} s. If the cluster is waiting for workers or for the "
        "store, the job will go on by itself. If the cluster is gone, resume the job."
    )
    return replace(status, state="stalled", seconds_left=None, message=message)


def current(folder: Folder) -> Status:
    """The status of the latest attempt."""
    return _latest(folder, folder.names("attempts"))
