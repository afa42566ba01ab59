"""The sums that each pass over a table's shards gave. A resumed search replays them, and so goes
on from the iteration that it had reached."""

import io
import uuid
import zipfile
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cwfa_dask.fitting.schedule import schedule
from cwfa_dask.store.folder import Folder
from cwfa_dask.support.arrays import Array

_FOLDER = "visits"


class PassMemory:
    """`patiently` calls a function until the store lets it through."""

    def __init__(
        self, folder: Folder, search: str, patiently: Callable[[Callable[[], Any]], Any]
    ) -> None:
        self._folder, self._patiently, self._prefix = folder, patiently, f"{search}-{schedule()}-"
        patiently(partial(folder.make, _FOLDER))
        names = patiently(partial(folder.names, _FOLDER))
        self._unread = deque(name for name in names if name.startswith(self._prefix))
        self._count, self._read = len(self._unread), dict[str, Array]()

    def recall(self, key: str) -> Array | None:
        """Questions come in about their old order, so few files are in memory at a time."""
        while key not in self._read and self._unread:
            name = f"{_FOLDER}/{self._unread.popleft()}"
            content = self._patiently(partial(self._folder.read, name))
            try:
                self._read.update(np.load(io.BytesIO(content or b"")))
            except (OSError, EOFError, ValueError, zipfile.BadZipFile):
                continue  # that pass is made again
        return self._read.pop(key, None)

    def keep(self, answers: dict[str, Any]) -> None:
        np.savez(file := io.BytesIO(), **answers)
        self._count += 1
        name = f"{_FOLDER}/{self._prefix}{self._count:08}-{uuid.uuid4().hex}.npz"
        self._patiently(partial(self._folder.write, name, file.getvalue()))


def forget_passes(folder: Folder, search: str) -> None:
    for name in folder.names(_FOLDER):
        if name.startswith(search):
            folder.remove(f"{_FOLDER}/{name}")
