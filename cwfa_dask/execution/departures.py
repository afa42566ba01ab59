"""The scheduler's account of workers that leave.

Dask holds a worker's tasks to blame unless it was retired, and cannot retire the only worker that
holds some data. So a worker that reaches its lifetime, or that its nanny stops, counts as one that
our tasks have killed. This plugin tells the two apart by the worker's notice that it is closing.
"""

from collections import Counter
from typing import Any

from distributed import Client, SchedulerPlugin

_NEVER_GIVEN_UP = -(10**9)


class Departures(SchedulerPlugin):
    name = "cwfa-departures"
    idempotent = True

    def __init__(self) -> None:
        self._crashes = 0
        self._closing: set[str] = set()
        self._progress: dict[str, Any] = {}  # of each driver, when it last began
        self._setbacks: Counter[str] = Counter()  # its crashes since then

    async def start(self, scheduler: Any) -> None:
        self._scheduler = scheduler

    def log_event(self, topic: str, msg: Any) -> None:
        action = msg.get("action") if isinstance(msg, dict) else None
        if action == "closing-worker" and topic in self._scheduler.workers:
            self._closing.add(topic)
            for task in self._scheduler.workers[topic].processing:
                if task.prefix.name.startswith("cwfa-"):
                    task.suspicious -= 1  # which the worker's removal is about to add
        elif action == "remove-worker" and topic == "all":
            if msg["worker"] not in self._closing and not msg.get("expected"):
                self._crashes += 1
                self._setbacks.update(self._progress.keys() & msg["processing-tasks"])
            self._closing.discard(msg["worker"])

    def crashes(self) -> int:
        """The workers that have gone without notice."""
        return self._crashes

    def adopt(self, key: str) -> bool:
        """Leave it to a job's driver when to give up. False until it has been detached."""
        tasks = self._scheduler.tasks
        for gone in self._progress.keys() - tasks.keys():
            del self._progress[gone], self._setbacks[gone]
        if key not in tasks:
            return False
        tasks[key].suspicious = _NEVER_GIVEN_UP
        self._progress.setdefault(key, None)
        return any(client.client_key == "fire-and-forget" for client in tasks[key].who_wants or ())

    def setbacks(self, key: str, progress: Any = None) -> int:
        """The crashes of a driver's workers since its progress last changed."""
        if progress is not None and progress != self._progress.get(key):
            self._progress[key], self._setbacks[key] = progress, 0
        return self._setbacks[key]


def _call(method: str, *args: Any, dask_scheduler: Any = None) -> Any:
    return getattr(dask_scheduler.plugins[Departures.name], method)(*args)


def ask(client: Client, method: str, *args: Any) -> Any:
    """Call a method of the scheduler's `Departures`."""
    return client.run_on_scheduler(_call, method, *args)
