"""The state of each attempt at a stored search. Every attempt writes only its own file."""

import json
import time
import uuid
from dataclasses import asdict, dataclass, replace
from typing import Any

import dask

from cwfa_dask.store.folder import Folder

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

    def __str__(self) -> str:
        text = f"{self.state}, {self.progress:.0%} of the work done"
        if self.seconds_left is not None:
            minutes, seconds = divmod(round(self.seconds_left), 60)
            text += f", about {minutes} min {seconds} s left"
        if self.best:
            text += "\nBest so far: {model}, G={G}, q={q}, BIC {bic:.2f}".format(**self.best)
        return f"{text}\n{self.message}".strip()


def _attempts(folder: Folder) -> list[str]:
    return [
        name.removesuffix(".json") for name in folder.names("attempts") if name.endswith(".json")
    ]


def report(folder: Folder, attempt: str, status: Status) -> None:
    if status.state not in ("queued", "running"):
        folder.remove(f"attempts/{attempt}.reserve")
    folder.write_json(f"attempts/{attempt}.json", asdict(status) | {"time": time.time()})


def begin(folder: Folder, state: str, message: str = "") -> str:
    """Start a new attempt, and return its name."""
    earlier = _attempts(folder)
    attempt = f"{len(earlier):06d}-{uuid.uuid4().hex[:8]}"
    # Room that is given up for the last report, so that a full disk can be reported.
    folder.write(f"attempts/{attempt}.reserve", _RESERVE)
    before = current(folder)
    report(folder, attempt, Status(state, before.progress, None, before.best, message))
    return attempt


def cancel(folder: Folder) -> None:
    """Tell every attempt so far to stop."""
    for attempt in _attempts(folder):
        if not is_cancelled(folder, attempt):
            folder.write(f"attempts/{attempt}.cancel", b"")


def is_cancelled(folder: Folder, attempt: str) -> bool:
    return folder.exists(f"attempts/{attempt}.cancel")


def current(folder: Folder) -> Status:
    """The status of the latest attempt."""
    try:
        attempt = _attempts(folder)[-1]
        fields = json.loads(folder.read(f"attempts/{attempt}.json") or b"")
        silence = time.time() - fields.pop("time")
        status = Status(**fields)
    except (IndexError, ValueError):
        return Status("stalled", message="The store holds no readable state. Resume the job.")
    if status.state not in ("queued", "running"):
        return status
    if is_cancelled(folder, attempt):
        return replace(status, state="cancelled", seconds_left=None, message="")
    if status.state == "running" and silence > float(dask.config.get("cwfa.stalled-after", 30)):
        message = (
            f"No sign of life for {silence:,.0f} s. If the cluster is waiting for workers, the job "
            "will go on by itself. If it is gone, or cannot write to the store, resume the job."
        )
        return replace(status, state="stalled", seconds_left=None, message=message)
    return status
