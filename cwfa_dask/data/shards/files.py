"""The files that a folder or a pattern stands for."""

import glob
import posixpath
import re

from cwfa_dask.support.errors import InputError
from cwfa_dask.support.locations import details, explain, files_under, is_url, resolve


def _in_order(name: str) -> list[str]:
    """So that part.2 comes before part.10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def parts_of(location: str) -> dict[str, str] | None:
    """Each file's location, by its name below their common folder. None if it names one file.

    Names that begin with a dot or an underscore are other programs' notes.
    """
    if location == "-" or "::" in location or location.startswith("http"):
        return None
    system, path = resolve(location)
    try:
        found = details(system, path)
        if found is not None and found["type"] == "directory":
            root, names = path, files_under(system, path)
        elif found is None and glob.has_magic(path):
            paths = [
                name
                for name, about in system.glob(path, detail=True).items()
                if about["type"] == "file"
            ]
            if not paths:
                return None
            root = posixpath.commonpath([posixpath.dirname(name) for name in paths])
            names = [posixpath.relpath(name, root) for name in paths]
        else:
            return None
    except Exception as error:  # clients of object stores raise more than OSError
        if not is_url(location):
            return None  # and the reader says what is wrong with the path
        raise InputError(f"Cannot list {location}: {explain(error)}.") from error
    names = sorted((name for name in names if not re.search(r"(^|/)[._]", name)), key=_in_order)
    if not names:
        raise InputError(
            f"{location} is a folder that holds no file of data. Name a file, or its folder."
        )
    whole = system.unstrip_protocol if is_url(location) else str
    return {name: whole(posixpath.join(root, name)) for name in names}
