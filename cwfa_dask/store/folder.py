"""Whole files in a folder or under an fsspec URL, written atomically."""

import contextlib
import json
import os
import posixpath
import uuid
from collections.abc import Iterator
from typing import IO, Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from cwfa_dask.support.errors import InputError, SearchError


class Folder:
    def __init__(self, location: Any) -> None:
        if not isinstance(location, str | os.PathLike) or not os.fspath(location):
            raise InputError(f"store must be a folder or an fsspec URL, not {location!r}.")
        try:
            self._fs, self._root = fsspec.url_to_fs(os.fspath(location))
        except (ImportError, ValueError) as error:
            raise InputError(f"Cannot open the store {location}: {error}") from error
        self._local = isinstance(self._fs, LocalFileSystem)
        # Absolute, since workers have other working directories.
        self.url: str = self._root if self._local else os.fspath(location)

    def _path(self, name: str) -> str:
        return posixpath.join(self._root, name)

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator[IO[bytes]]:
        path = self._path(name)
        folder = posixpath.dirname(path)
        partial = posixpath.join(folder, f".{uuid.uuid4().hex}.partial")
        try:
            self._fs.makedirs(folder, exist_ok=True)
            with self._fs.open(partial, "wb") as file:
                yield file
                if self._local:
                    file.flush()
                    os.fsync(file.fileno())
            self._fs.mv(partial, path)
        except BaseException as error:
            with contextlib.suppress(Exception):
                self._fs.rm_file(partial)
            if not isinstance(error, OSError):
                raise
            raise SearchError(
                f"Cannot write to the store {self.url}: {error.strerror or error}. What it holds "
                "is intact. Make room or restore write access, then resume."
            ) from error

    def write(self, name: str, content: bytes) -> None:
        with self.writing(name) as file:
            file.write(content)

    def write_json(self, name: str, value: Any) -> None:
        self.write(name, json.dumps(value, indent=1).encode())

    def open(self, name: str) -> IO[bytes]:
        file: IO[bytes] = self._fs.open(self._path(name), "rb")
        return file

    def read(self, name: str) -> bytes | None:
        try:
            return bytes(self._fs.cat_file(self._path(name)))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise SearchError(f"Cannot read the store {self.url}: {error}") from error

    def exists(self, name: str) -> bool:
        self._fs.invalidate_cache()
        return bool(self._fs.exists(self._path(name)))

    def names(self, folder: str) -> list[str]:
        """The finished files in a subfolder, sorted."""
        if not self.exists(folder):
            return []
        names = map(posixpath.basename, self._fs.ls(self._path(folder), detail=False))
        return sorted(name for name in names if not name.startswith("."))

    def remove(self, name: str) -> None:
        with contextlib.suppress(OSError):
            self._fs.rm_file(self._path(name))
