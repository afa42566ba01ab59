"""Whole files in a folder or under an fsspec URL, written atomically."""

import contextlib
import errno
import json
import os
import posixpath
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from fsspec.implementations.local import LocalFileSystem

from cwfa_dask.support.credentials import hiding_credentials, without_credentials
from cwfa_dask.support.errors import InputError, SearchError
from cwfa_dask.support.locations import details, explain, resolve, upload

_LASTING = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)
_ABSENT = (FileNotFoundError, NotADirectoryError)


class Outage(SearchError):
    """The store cannot be used, for a reason that may pass."""


def brief(error: BaseException | None) -> str:
    """A store's error without its advice."""
    return str(error).partition(" What it holds is intact.")[0]


class Location(os.PathLike[str]):
    """A store's path or URL. It prints without its credentials, in Dask's logs too."""

    def __init__(self, url: str) -> None:
        self._url = url

    def __fspath__(self) -> str:
        return self._url

    def __repr__(self) -> str:
        return without_credentials(self._url)


class Folder:
    def __init__(self, location: Any) -> None:
        if not isinstance(location, str | os.PathLike) or not os.fspath(location):
            # A file system's object may print its options.
            shown = repr(location) if isinstance(location, str | int) else type(location).__name__
            raise InputError(f"store must be a folder or an fsspec URL, not {shown}.")
        self._fs, self._root = resolve(os.fspath(location))
        self.local = isinstance(self._fs, LocalFileSystem)
        # Absolute, since workers have other working directories.
        self.url = Location(self._root if self.local else os.fspath(location))

    def _path(self, name: str) -> str:
        return posixpath.join(self._root, name)

    @contextlib.contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            with hiding_credentials():
                yield
        except (SearchError, MemoryError):
            raise
        except Exception as error:  # clients of object stores raise more than OSError
            lasting = getattr(error, "errno", None) in _LASTING
            remedy = "Make room or restore write access" if lasting else "Restore access"
            raise (SearchError if lasting else Outage)(
                f"Cannot {action} the store {self.url}: {explain(error)}. What it holds is "
                f"intact. {remedy}, then try again or resume."
            ) from error

    def make(self, *subfolders: str) -> None:
        """Writing makes no folder, or it would start a second store while this one is unmounted."""
        if self.local:
            with self._explained("write to"):
                for name in subfolders:
                    os.makedirs(self._path(name), exist_ok=True)

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator[IO[bytes]]:
        path = self._path(name)
        with self._explained("write to"), contextlib.ExitStack() as stack:
            if self.local:
                partial = Path(path).with_name(f".{uuid.uuid4().hex}.partial")
                stack.callback(partial.unlink, missing_ok=True)
            else:
                partial = Path(stack.enter_context(tempfile.TemporaryDirectory()), "partial")
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if self.local:
                os.replace(partial, path)
            else:
                upload(self._fs, str(partial), path)

    def write(self, name: str, content: bytes) -> None:
        if self.local:
            with self.writing(name) as file:
                file.write(content)
        else:
            with self._explained("write to"):
                upload(self._fs, content, self._path(name))

    def write_json(self, name: str, value: Any) -> None:
        self.write(name, json.dumps(value, indent=1).encode())

    @contextlib.contextmanager
    def reading(self, name: str) -> Iterator[IO[bytes] | None]:
        """A file, or None. It is fetched in one request, so that no outage looks like damage."""
        with contextlib.ExitStack() as stack:
            file, path = None, self._path(name)
            with self._explained("read"), contextlib.suppress(*_ABSENT):
                if not self.local:
                    copy = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "copy")
                    self._fs.get_file(path, copy)
                file = stack.enter_context(open(path if self.local else copy, "rb"))
            yield file

    def read(self, name: str) -> bytes | None:
        with self.reading(name) as file, self._explained("read"):
            return None if file is None else file.read()

    def exists(self, name: str) -> bool:
        with self._explained("read"):
            return details(self._fs, self._path(name)) is not None

    def names(self, folder: str) -> list[str]:
        """The finished files in a subfolder, sorted."""
        with self._explained("read"):
            self._fs.invalidate_cache()
            try:
                paths = self._fs.ls(self._path(folder), detail=False)
            except _ABSENT:
                return []
        names = map(posixpath.basename, paths)
        return sorted(name for name in names if name and not name.startswith("."))

    def remove(self, name: str) -> None:
        with contextlib.suppress(Exception):
            self._fs.rm_file(self._path(name))
