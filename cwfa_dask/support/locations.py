"""Paths and fsspec URLs. Names are taken literally, never as patterns, and no bucket is created."""

import os
import posixpath
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from cwfa_dask.support.credentials import has_credentials, hiding_credentials
from cwfa_dask.support.errors import InputError


def is_url(location: str | os.PathLike[str]) -> bool:
    return re.match(r"[a-z][a-z0-9+]+(://|::)", os.fspath(location)) is not None


@hiding_credentials()
def resolve(location: str) -> tuple[Any, str]:
    """The file system of a path or URL, and the path in it."""
    import fsspec

    try:
        system, path = fsspec.url_to_fs(location)
    except ImportError as error:
        extra = " In cwfa-dask's clone, run pip install '.[s3]'." if "s3fs" in str(error) else ""
        raise InputError(f"Cannot open {location}: {str(error).rstrip('.')}.{extra}") from error
    except Exception as error:  # some file systems connect at once, and each has its own errors
        if isinstance(error, ValueError) and "@" in location and "rotocol" not in str(error):
            raise InputError(  # the parser's own message would quote a part of the password
                f"Cannot open {location}: the URL is malformed. Check its port. A password that "
                "holds / ? # or [ cannot be given in a URL: put it in fsspec's configuration."
            ) from None
        raise InputError(f"Cannot open {location}: {explain(error)}.") from error
    if has_credentials(location) and re.match(r"[^/:]*:(?!//).*@", path):
        raise InputError(  # it would take them for a bucket's name, and quote that
            f"Cannot open {location}: this file system takes no credentials in a URL. Set them in "
            "the environment, such as AWS_ACCESS_KEY_ID for S3."
        )
    return system, path


def local_path(location: str | os.PathLike[str]) -> str | None:
    """The path on this machine that a path or a file:// URL stands for, or None."""
    if not is_url(location):
        return os.path.expanduser(location)
    from fsspec.implementations.local import LocalFileSystem

    system, path = resolve(os.fspath(location))
    return path if isinstance(system, LocalFileSystem) else None


def explain(error: BaseException) -> str:
    """A file system's error in a few words, with the remedy if it is a usual one."""
    text = str(getattr(error, "strerror", None) or error).rstrip(".") or type(error).__name__
    if "Credentials" in type(error).__name__:
        return f"{text}. Set them in the environment, such as AWS_ACCESS_KEY_ID for S3"
    if "bucket does not exist" in text:
        return f"{text}. Correct its name, or create it first"
    return text


@contextmanager
def opened(url: str) -> Iterator[IO[bytes]]:
    """The object at a URL, for reading. Raises FileNotFoundError if there is none."""
    system, path = resolve(url)
    system.invalidate_cache()
    with hiding_credentials(), system.open(path, "rb") as stream:
        yield stream


@hiding_credentials()
def details(system: Any, path: str) -> dict[str, Any] | None:
    """What is at a path now, or None. Unlike `exists`, this never takes an outage for absence."""
    system.invalidate_cache()
    try:
        return dict(system.info(path))
    except (FileNotFoundError, NotADirectoryError):
        return None


@hiding_credentials()
def files_under(system: Any, path: str) -> list[str]:
    """The files in a folder and all its subfolders, relative to it."""
    system.invalidate_cache()
    inside = path.rstrip("/") + "/"
    return sorted(
        name.removeprefix(inside)
        for name in system.find(path)
        if name.startswith(inside) and not name.endswith("/")
    )


def _is_object_store(system: Any) -> bool:
    """These have no folders, and an upload appears whole."""
    return bool(system.async_impl) or system.protocol == "memory"


def upload(system: Any, source: bytes | str, path: str) -> None:
    """Put bytes or a local file at a remote path, so that it appears whole."""
    from fsspec import AbstractFileSystem

    if _is_object_store(system):
        if "/" not in path:
            raise IsADirectoryError(f"{path} is a bucket, not a file in one")
        if isinstance(source, bytes):
            system.pipe_file(path, source)
        else:
            system.put_file(source, path)
        return
    # Behind a cache there may be a bucket after all, and `makedirs` would create it.
    top, folder = re.split(r"(?<=.)/", path)[0], posixpath.dirname(path)
    if top != path and details(system, top) is None:
        raise FileNotFoundError(f"There is no folder or bucket {top}")
    system.makedirs(folder, exist_ok=True)
    renames = type(system).mv is not AbstractFileSystem.mv  # which copies, and expands patterns
    partial = posixpath.join(folder, f".{uuid.uuid4().hex}.partial") if renames else path
    try:
        with system.open(partial, "wb") as target:
            if isinstance(source, bytes):
                target.write(source)
            else:
                with open(source, "rb") as file:
                    shutil.copyfileobj(file, target)
        if renames:
            system.mv(partial, path)
    except BaseException:
        if renames:
            with suppress(Exception):
                system.rm_file(partial)
        raise
