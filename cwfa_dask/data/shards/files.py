"""The files that a folder or a pattern stands for."""

import glob
import os
import posixpath
import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from cwfa_dask.support.errors import InputError
from cwfa_dask.support.locations import details, explain, files_under, is_url, resolve

# These keep deleted rows in their files, and a log that says which those are.
_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}


def _in_order(name: str) -> list[str]:
    """So that part.2 comes before part.10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def partition_of(name: str) -> dict[str, str]:
    """The columns that folders such as year=2024 give to a file, as in Hive, Spark and Arrow."""
    pairs = (folder.partition("=") for folder in name.split("/")[:-1])
    return {
        unquote(key): "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, is_pair, value in pairs
        if key and is_pair
    }


def _files_in(system: Any, folder: str) -> list[str]:
    """Those in linked subfolders too, unless the link leads back up."""
    names = []
    for name in files_under(system, folder):
        path = f"{folder}/{name}"
        if "file" not in system.protocol or not os.path.isdir(path):
            names.append(name)
        elif not Path(path).parent.resolve().is_relative_to(Path(path).resolve()):
            names += [f"{name}/{inner}" for inner in _files_in(system, path)]
    return names


def _matches(system: Any, pattern: str) -> list[str]:
    """The files that match, links too. Failing those, the files in the folders that match."""
    found = system.glob(pattern, detail=True)
    folders = {p for p, about in found.items() if about["type"] != "file" and system.isdir(p)}
    files = [path for path in found if path not in folders]
    return files or [f"{path}/{name}" for path in folders for name in _files_in(system, path)]


def _logged_table(system: Any, root: str) -> str | None:
    """The format of the table that this folder is, or is a partition of, if that has a log."""
    top = glob.escape(re.sub(r"(/[^/]+=[^/]*)+$", "", root))
    with suppress(OSError):  # one may be allowed a partition, and not the folder above it
        return next((kind for log, kind in _LOGS.items() if system.glob(f"{top}/{log}")), None)
    return None


def parts_of(location: str) -> dict[str, str] | None:
    """Each file's location, by its name below their common folder. None if it names one file.

    Names that begin with a dot or an underscore are other programs' notes.
    """
    if location == "-" or "::" in location or re.match("https?://", location):
        return None
    system, path = resolve(location)
    steps = path.rstrip("/").split("/")
    try:
        found = details(system, path)
        if found is not None and system.isdir(path):
            root = fixed = path.rstrip("/")
            names, below = _files_in(system, root), 0
        elif found is None and glob.has_magic(path) and (paths := _matches(system, path)):
            below = len(steps) - list(map(glob.has_magic, steps)).index(True)
            fixed = "/".join(steps[:-below])
            root = posixpath.commonpath([posixpath.dirname(name) for name in paths])
            while root != fixed and "=" in posixpath.basename(root):  # which gives a column
                root = posixpath.dirname(root)
            names = [posixpath.relpath(name, root) for name in paths]
        else:
            return None
        kind = _logged_table(system, root)
    except Exception as error:  # clients of object stores raise more than OSError
        if not is_url(location):
            return None  # and the reader says what is wrong with the path
        raise InputError(f"Cannot list {location}: {explain(error)}.") from error
    if kind:
        raise InputError(
            f"{location} is a table of {kind}, whose files also hold deleted rows. Export "
            "its present rows as Parquet, or read it with its own library and search the frame."
        )
    names = sorted((name for name in names if not re.search(r"(^|/)[._]", name)), key=_in_order)
    if not names:
        raise InputError(
            f"{location} is a folder that holds no file of data. Name a file, or its folder."
        )
    if is_url(location):  # the file system's own paths lack the host
        root = location.rstrip("/").rsplit("/", below)[0] + root.removeprefix(fixed)
    return {name: f"{root}/{name}" for name in names}
