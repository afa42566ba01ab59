"""The one place that decides how kernels are compiled and cached.

No fastmath flag is set. Vectors and fused multiply-adds are spelt out (see `simd`), so the
compiler may not reorder a sum or drop a check for NaN, and every copy of a kernel that it
inlines gives the same bits.
"""

import contextlib
import hashlib
import threading
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core import event
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from cwfa_dask.kernels import layout
from cwfa_dask.kernels.runtime.views import View
from cwfa_dask.model.family import Constraints

Kernel = Callable[..., Any]


def record(kind: Any, *members: Any) -> Any:
    """The compiled type of a named tuple."""
    return types.BaseTuple.from_types(members, kind)


ROWS = record(layout.Rows, View(3), View(2), View(2, types.int32), View(1), View(2))
PASS_WORK = record(layout.PassWork, *[View(3)] * 4, View(1, types.int64))
CONSTRAINTS = record(Constraints, *[types.boolean] * 4)


def _compiler(**options: bool) -> Callable[[Kernel], Any]:
    njit: Any = numba.njit
    return njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)


# Without Numba's runtime (`_nrt`), kernels cannot allocate: `layout` lays out their work space.
inner: Callable[[Kernel], Kernel] = _compiler(no_cpython_wrapper=True, _nrt=False)
inlined: Callable[[Kernel], Kernel] = _compiler(
    no_cpython_wrapper=True, _nrt=False, forceinline=True
)
parallel: Callable[[Kernel], Kernel] = _compiler(no_cpython_wrapper=True, parallel=True)


@cache
def _build_id() -> str:
    digest = hashlib.sha256(repr(cpu_target.target_context.codegen().magic_tuple()).encode())
    for source in sorted(Path(layout.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


class _NamedByBuild(CompileResultCacheImpl):
    """Numba notices neither a changed callee nor two kinds of CPU racing for one file name."""

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return super().get_filename_base(f"{fullname}-{_build_id()}", abiflags)


class _Cache(FunctionCache):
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


_loaders: list[Callable[[], Kernel]] = []
_loading = threading.Lock()


def entry(*signature: Any) -> Callable[[Kernel], Kernel]:
    """A kernel that Python calls: one signature, compiled on first use, cached on disk."""

    def decorate(function: Kernel) -> Kernel:
        dispatcher = _compiler(_nrt=False)(function)

        @cache
        def load() -> Kernel:
            with _loading:
                numba.get_num_threads()  # cached code links against the threading layer
                with contextlib.suppress(RuntimeError):  # no folder can be written
                    dispatcher._cache = _Cache(function)
                # The bare entry point: looking up argument types costs more than a small pass.
                compiled: Kernel = dispatcher.compile(signature)
                return compiled

        @wraps(function)
        def call(*args: Any) -> Any:
            return load()(*args)

        _loaders.append(load)
        return call

    return decorate


class _FirstCompilation(event.Listener):
    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify = cache(notify)

    def on_start(self, _: Any) -> None:
        self._notify()

    def on_end(self, _: Any) -> None:
        pass


def load_all(compiling: Callable[[], None]) -> None:
    """Load every entry kernel imported so far, calling `compiling` if the cache lacks one."""
    with event.install_listener("numba:compile", _FirstCompilation(compiling)):
        for load in _loaders:
            load()
