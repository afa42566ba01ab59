"""Output files, on this machine or at a URL, that appear whole or not at all."""

import os
import posixpath
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from cwfa_dask.support.credentials import hiding_credentials
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.locations import details, explain, local_path, resolve, upload
from cwfa_dask.support.transfers import publish


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose a folder that exists, has "
            "room and can be written."
        ) from error


@contextmanager
def reaching(url: str, action: str) -> Iterator[None]:
    """Turn the errors of a remote file system, which are of many kinds, into one."""
    try:
        with hiding_credentials():
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"Cannot {action} {url}: {explain(error)}. Check the URL, and your access to it."
        ) from error


def _is_stream(path: Path) -> bool:
    """A pipe or a device, which must be written to and not replaced."""
    return path.exists() and not (path.is_file() or path.is_dir())


def _beside(path: Path) -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(dir=path.resolve().parent, prefix=".cwfa-")


@contextmanager
def _uploading(url: str) -> Iterator[Path]:
    system, path = resolve(url)
    with _explained(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "new")
        with reaching(url, "write"):
            publish(system, Path(folder, "new"), path)


def replacing(path: str | os.PathLike[str]) -> AbstractContextManager[Path]:
    """Give a local path to write a file or folder to, and move that to `path` on success."""
    local = local_path(path)
    return _uploading(os.fspath(path)) if local is None else _renaming(Path(local))


@contextmanager
def _renaming(target: Path) -> Iterator[Path]:
    with _explained(target):
        if _is_stream(target):
            yield target
            return
        with _beside(target) as folder:
            target, new, old = target.resolve(), Path(folder, "new"), Path(folder, "old")
            yield new
            try:
                if target.exists() and new.is_dir():  # a folder cannot be renamed over
                    target.rename(old)
                elif target.is_file():
                    shutil.copymode(target, new)
                new.replace(target)
            finally:
                if old.exists() and not target.exists():
                    old.rename(target)


def _check_remote(url: str, inputs: tuple[str, ...]) -> None:
    system, path = resolve(url)
    for source in inputs:
        if local_path(source) is None and resolve(source) == (system, path):
            raise InputError(f"The output {url} is the input {source}. Choose another name.")
    with reaching(url, "write"):
        probe = posixpath.join(posixpath.dirname(path.rstrip("/")), f".cwfa-{uuid.uuid4().hex}")
        upload(system, b"", probe)
        with suppress(Exception):  # one may be allowed to write and not to delete
            system.rm_file(probe)
        found = details(system, path)
    if found and found["type"] == "directory" and not path.rstrip("/").endswith(".zarr"):
        raise InputError(f"The output {url} is a folder. Give a file name.")


def check_writable(path: str, *inputs: str) -> None:
    """Refuse, before any long work, an output that cannot be written or is one of the inputs."""
    if (local := local_path(path)) is None:
        return _check_remote(path, inputs)
    target = Path(local)
    for source in inputs:
        place = local_path(source)
        if place and target.exists() and os.path.exists(place) and target.samefile(place):
            raise InputError(f"The output {path} is the input {source}. Choose another name.")
    if target.is_dir() and target.suffix != ".zarr":
        raise InputError(f"The output {path} is a folder. Give a file name.")
    if path != "-" and not _is_stream(target):
        with _explained(target):
            _beside(target).cleanup()
