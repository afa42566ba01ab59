"""The memory that this process may still use."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

# For each version of control groups: its folder, the limit, the usage, and the part of the usage
# that is only a cache of files, which the kernel gives back on demand.
_VERSIONS = {
    "": ("", "memory.max", "memory.current", ("inactive_file", "active_file")),
    "memory": (
        "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_inactive_file", "total_active_file"),
    ),
}
# The addresses that threads and compiled libraries have yet to reserve. They abort without them.
_RESERVED = 300_000_000


def available_memory() -> int:
    """The bytes left under the tightest of the machine's, `ulimit`'s and a container's limits."""
    return max(0, min([psutil.virtual_memory().available, *_under_ulimit(), *_under_cgroups()]))


def addresses_are_limited() -> bool:
    """Whether `ulimit` is in force, which counts memory that is merely reserved as used."""
    return bool(list(_under_ulimit()))


def spare_addresses() -> None:
    """Under `ulimit`, keep Arrow from reserving a gigabyte. Call it before Arrow is imported."""
    if addresses_are_limited():
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


def _under_ulimit() -> Iterator[int]:
    if sys.platform != "linux":  # elsewhere these limits are absent, or not enforced
        return
    process = psutil.Process()
    used = process.memory_info()
    for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
        limit = process.rlimit(kind)[0]
        if limit != psutil.RLIM_INFINITY:
            yield max(limit - taken - _RESERVED, (limit - taken) // 8)


def _under_cgroups(root: Path = Path("/")) -> Iterator[int]:
    """What is left in this process's control group, and in each one above it."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, name = membership.split(":", 2)
        for version in _VERSIONS.keys() & controllers.split(","):
            mount, limit, usage, caches = _VERSIONS[version]
            group = Path(name.lstrip("/"))
            for level in (group, *group.parents):
                folder = root / "sys/fs/cgroup" / mount / level
                # A container sees only some of the levels, and "max" is no limit.
                with suppress(OSError, ValueError):
                    left = int((folder / limit).read_text()) - int((folder / usage).read_text())
                    yield left + _cached(folder, caches)


def _cached(folder: Path, keys: tuple[str, ...]) -> int:
    with suppress(OSError, ValueError):
        rows = map(str.split, (folder / "memory.stat").read_text().splitlines())
        return sum(int(size) for key, size in rows if key in keys)
    return 0
