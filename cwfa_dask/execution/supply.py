"""Getting the data to the workers, and again if all that hold it are gone.

It is scattered to one worker, from which the others fetch it as any dependency. Dask's broadcast
would wait for copies that its Active Memory Manager drops, and for workers that have died.
"""

import asyncio
import time
import uuid
from collections.abc import Callable
from concurrent.futures import wait
from typing import Any

from distributed import Future

from cwfa_dask.execution.connection import Workers
from cwfa_dask.support.errors import SearchError

_POLL = 0.2
_SENDINGS = 12  # that may fail, other than by a worker's orderly end
_FAN_OUT = 4  # fetches at a time for each worker that has the data
_URGENT = 100


def _receive(data: Any) -> None:
    """A task that does nothing but make its worker fetch the data."""


class Supply:
    """`idle` is called while waiting, and may raise to end the wait."""

    def __init__(self, data: Any, workers: Workers, idle: Callable[[], None]) -> None:
        self._data, self._workers, self._client, self._idle = data, workers, workers.client, idle
        self.future: Future | None = None
        self._fetching: dict[str, Future] = {}
        self._served: set[str] = set()

    def key(self) -> Any:
        """The data's key on the cluster. Waits for a first worker, and sends it if need be."""
        failures = 0
        while self.future is None:
            # An adaptive cluster starts a worker only for a task, and keeps it only while it
            # holds a result. Without one it may be retired before the data arrives.
            anchor = self._client.submit(int, key=f"cwfa-wait-{uuid.uuid4().hex}")
            try:
                while not self._workers.check():
                    self._idle()
                    time.sleep(_POLL)
                address = self._workers.present[failures % len(self._workers.present)]
                crashes = self._workers.crashes()
                self.future = self._send(address)
            finally:
                anchor.release()
            if self.future is None:
                self._workers.check()
                failures += address in self._workers.present or self._workers.crashes() > crashes
            if failures == _SENDINGS:
                raise SearchError(
                    "The data could not be sent to the workers. See their logs: do they have the "
                    "memory for it?"
                )
        return self.future.key

    def _send(self, address: str) -> Future | None:
        client: Any = self._client
        key = f"cwfa-data-{uuid.uuid4().hex}"
        scattering = client.scatter({key: self._data}, [address], timeout=5, asynchronous=True)
        sending = asyncio.run_coroutine_threadsafe(scattering, client.loop.asyncio_loop)
        try:
            while not wait([sending], _POLL).done:
                self._idle()
                self._workers.look()
                if address not in self._workers.present:
                    return None
        finally:
            sending.cancel()
        if sending.cancelled() or sending.exception():
            return None
        return sending.result()[key]

    def spread(self) -> None:
        """Have more workers fetch the data. Left alone, Dask sends the tasks to the few with it."""
        if self.future is None or self.future.status != "finished":
            return
        present = set(self._workers.present)
        for address, fetch in list(self._fetching.items()):
            if fetch.done() or address not in present:
                self._fetching.pop(address).release()
                self._served.add(address)
        self._served &= present
        room = _FAN_OUT * max(len(self._served), 1) - len(self._fetching)
        for address in sorted(present - self._served - self._fetching.keys())[: max(room, 0)]:
            key = f"cwfa-fetch-{uuid.uuid4().hex}"
            self._fetching[address] = self._client.submit(
                _receive, self.future, key=key, workers=[address], priority=_URGENT
            )

    def is_lost(self) -> bool:
        """Whether no worker has the data now. If so, `key` sends it again."""
        if self.future is not None and self.future.status == "finished":
            # The scheduler may know of the loss before this client does.
            scheduler: Any = self._client.scheduler
            if any(self._client.sync(scheduler.who_has, keys=[self.future.key]).values()):
                return False
        self.release()
        return True

    def release(self) -> None:
        for future in [*self._fetching.values(), self.future]:
            if future is not None:
                future.release()
        self.future, self._fetching, self._served = None, {}, set()
