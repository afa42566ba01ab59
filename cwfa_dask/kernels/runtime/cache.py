"""Compiled kernels on disk, named by everything that went into them."""

import contextlib
import hashlib
import re
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from cwfa_dask.kernels.runtime.views import BOUNDS_CHECKS

_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(r"^from (cwfa_dask[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def sources(module: str, root: Path = _ROOT) -> list[Path]:
    """The module's file, and those of all that it imports from this package, however indirectly."""
    found, names = set(), [module]
    while names:
        path = root.joinpath(*names.pop().split(".")).with_suffix(".py")
        if path not in found and path.is_file():
            found.add(path)
            for origin, members in _IMPORT.findall(path.read_text("utf-8")):
                names += [origin, *(f"{origin}.{name}" for name in re.findall(r"\w+", members))]
    return sorted(found)


@cache
def build_id(module: str, root: Path = _ROOT) -> str:
    target = cpu_target.target_context.codegen().magic_tuple(), BOUNDS_CHECKS
    digest = hashlib.sha256(repr(target).encode())
    for source in sources(module, root):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


class _NamedByBuild(CompileResultCacheImpl):
    """Numba notices neither a changed callee nor two kinds of CPU racing for one file name."""

    def __init__(self, function: Any) -> None:
        self._build = build_id(function.__module__)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return super().get_filename_base(f"{fullname}-{self._build}", abiflags)


class KernelCache(FunctionCache):
    """A cache whose failures (a full disk, a torn file) cost a compilation and nothing else."""

    _impl_class = _NamedByBuild

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba's own method first imports all that it could compile, which takes a second.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)
