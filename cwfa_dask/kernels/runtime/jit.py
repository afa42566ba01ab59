"""The one place that decides how kernels are compiled.

No fastmath flag is set. Vectors and fused multiply-adds are spelt out (see `simd`), so the
compiler may not reorder a sum or drop a check for NaN, and every copy of a kernel that it
inlines gives the same bits.
"""

import contextlib
import threading
from collections.abc import Callable, Iterable
from functools import cache, wraps
from typing import Any, cast, get_type_hints

import numba
from numba import types
from numba.core import event

from cwfa_dask.kernels.runtime.cache import KernelCache
from cwfa_dask.kernels.runtime.compiler import InnerCompiler
from cwfa_dask.kernels.runtime.views import View
from cwfa_dask.support.garbage import without_collecting

Kernel = Callable[..., Any]

_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}


def _compiled(function: Kernel, **options: Any) -> Any:
    # Without Numba's runtime (`_nrt`), kernels cannot allocate: their callers bring the work space.
    njit: Any = numba.njit
    return njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False, **options)(
        function
    )


def inner(function: Kernel, **options: Any) -> Kernel:
    """A kernel that only others call. A constant argument gets no specialisation of its own."""
    dispatcher = _compiled(
        function, no_cpython_wrapper=True, pipeline_class=InnerCompiler, **options
    )
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(
        tuple(map(types.unliteral, args)), kws
    )
    return cast(Kernel, dispatcher)


def inlined(function: Kernel) -> Kernel:
    return inner(function, forceinline=True)


def _types(annotated: Any) -> list[Any]:
    """The compiled types of a function's arguments, or of a named tuple's fields."""
    kinds: list[Any] = []
    for name, hint in get_type_hints(annotated, include_extras=True).items():
        if name == "return":
            continue
        if hasattr(hint, "__metadata__"):  # see `shapes`
            ndim, dtype = hint.__metadata__
            kinds.append(View(ndim, getattr(types, dtype)))
        else:
            kinds.append(_SCALARS.get(hint) or types.BaseTuple.from_types(_types(hint), hint))
    return kinds


_loading = threading.Lock()


def entry(function: Kernel) -> Kernel:
    """A kernel that Python calls: typed by its annotations, compiled on first use, cached."""
    dispatcher = _compiled(function)

    @cache
    def load() -> Kernel:
        # Compiling makes millions of objects, and looking for cycles among them is a tenth of it.
        with _loading, without_collecting():
            numba.get_num_threads()  # cached code links against the threading layer
            with contextlib.suppress(RuntimeError):  # no folder can be written
                dispatcher._cache = KernelCache(function)
            # The bare entry point: looking up argument types costs more than a small pass.
            compiled: Kernel = dispatcher.compile(tuple(_types(function)))
            return compiled

    @wraps(function)
    def call(*args: Any) -> Any:
        return load()(*args)

    call.load = load  # type: ignore[attr-defined]
    return call


class _FirstCompilation(event.Listener):
    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify = cache(notify)

    def on_start(self, _: Any) -> None:
        self._notify()

    def on_end(self, _: Any) -> None:
        pass


def load_all(entries: Iterable[Any], compiling: Callable[[], None]) -> None:
    """Load these entry kernels, calling `compiling` if the cache lacks one."""
    with event.install_listener("numba:compile", _FirstCompilation(compiling)):
        for kernel in entries:
            kernel.load()
