"""Paths and fsspec URLs."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from cwfa_dask.support.errors import InputError


def is_url(location: str | os.PathLike[str]) -> bool:
    return re.match(r"[a-z][a-z0-9+]+(://|::)", os.fspath(location)) is not None


@contextmanager
def opened(url: str) -> Iterator[IO[bytes]]:
    """The object at a URL, for reading. Raises FileNotFoundError if there is none."""
    import fsspec

    try:
        system, path = fsspec.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise InputError(f"Cannot open {url}: {error}") from error
    with system.open(path, "rb") as stream:
        yield stream
