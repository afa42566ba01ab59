"""Output files that appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cwfa_dask.support.errors import InputError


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


def _is_stream(path: Path) -> bool:
    """A pipe or a device, which must be written to and not replaced."""
    return path.exists() and not (path.is_file() or path.is_dir())


def _beside(path: Path) -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(dir=path.resolve().parent, prefix=".cwfa-")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path to write a file or folder to, and move that to `path` on success."""
    target = Path(path).expanduser()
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


def check_writable(path: str, *inputs: str) -> None:
    """Refuse, before any long work, an output that cannot be written or is one of the inputs."""
    target = Path(path).expanduser()
    for source in inputs:
        if target.exists() and os.path.exists(source) and target.samefile(source):
            raise InputError(f"The output {path} is the input {source}. Choose another name.")
    if target.is_dir() and target.suffix != ".zarr":
        raise InputError(f"The output {path} is a folder. Give a file name.")
    if path != "-" and not _is_stream(target):
        with _explained(target):
            _beside(target).cleanup()
