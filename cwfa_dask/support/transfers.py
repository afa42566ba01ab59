"""Copying a file or a folder to and from an fsspec URL."""

import contextlib
import posixpath
import uuid
from pathlib import Path
from typing import Any

from cwfa_dask.support.locations import details, files_under, upload


def download(system: Any, path: str, target: Path) -> None:
    """Raises FileNotFoundError if nothing is there."""
    found = details(system, path)
    if found is None:
        raise FileNotFoundError(path)
    if found["type"] != "directory":
        system.get_file(path, str(target))
        return
    target.mkdir()
    for name in files_under(system, path):
        if (target / name).resolve().is_relative_to(target.resolve()):  # a key may hold ".."
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            system.get_file(posixpath.join(path, name), str(target / name))


def _top_last(names: list[str]) -> list[str]:
    """The files at the top say what a folder is, so it is not taken for whole before it is."""
    return sorted(names, key=lambda name: "/" not in name)


def _upload_folder(system: Any, source: Path, path: str) -> None:
    names = [file.relative_to(source).as_posix() for file in source.rglob("*") if file.is_file()]
    for name in _top_last(names):
        upload(system, str(source / name), posixpath.join(path, name))


def _empty(system: Any, path: str) -> None:
    for name in reversed(_top_last(files_under(system, path))):
        system.rm_file(posixpath.join(path, name))


def publish(system: Any, source: Path, path: str) -> None:
    """Put a file or a folder in the place of what is at a remote path.

    A remote folder cannot be swapped in one step. So a whole copy of the new one lies beside it
    for as long as it is being replaced.
    """
    path = path.rstrip("/")
    if not source.is_dir():
        upload(system, str(source), path)
        return
    if not files_under(system, path):
        _upload_folder(system, source, path)
        return
    stem, suffix = posixpath.splitext(path)
    spare = f"{stem}-{uuid.uuid4().hex[:8]}{suffix}"
    try:
        _upload_folder(system, source, spare)
    except BaseException:
        with contextlib.suppress(Exception):
            _empty(system, spare)
        raise
    try:
        _empty(system, path)
        _upload_folder(system, source, path)
    except Exception as error:
        raise OSError(f"{error}. A whole copy is at {system.unstrip_protocol(spare)}") from error
    with contextlib.suppress(Exception):
        _empty(system, spare)
