"""The name of the schedule: of all the code that decides what a search's tasks are and give.

Stored tasks are replayed only under the schedule that ran them. Its name is a hash of that code,
so that nobody has to remember to change it.
"""

import hashlib
from functools import cache
from pathlib import Path

from cwfa_dask._version import __version__

_DECIDING = ("model/*.py", "kernels/**/*.py", "data/*.py", "fitting/**/*.py")


@cache
def schedule() -> str:
    package, digest = Path(__file__).parents[1], hashlib.sha256(__version__.encode())
    for pattern in _DECIDING:
        for source in sorted(package.glob(pattern), key=Path.as_posix):
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
