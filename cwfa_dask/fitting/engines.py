"""The compiled engines, each imported and loaded when a problem first needs it."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from operator import attrgetter
from typing import Any, NamedTuple

from cwfa_dask.kernels.parts_space import narrow_work, wide_work
from cwfa_dask.kernels.runtime.jit import Kernel, load_all
from cwfa_dask.kernels.starts.kmeans import kmeans
from cwfa_dask.kernels.table import PreparedTable
from cwfa_dask.kernels.workspace import plain_work


class Engine(NamedTuple):
    run_heat: Kernel
    over_shard: Any  # a kernel, but for the wide engine: rows in shards are many
    data: Callable[[PreparedTable], Any]  # what its kernels take of a table
    work: Callable[..., Any]  # their work space, from that, G, q, the floors and the threads


@cache
def engine(name: str) -> Engine:
    kernels = import_module(f"cwfa_dask.kernels.engines.{name}")
    work: Any = {"plain": plain_work, "narrow": narrow_work, "wide": wide_work}[name]
    data = attrgetter("rows") if name == "plain" else lambda table: table
    return Engine(kernels.run_heat, getattr(kernels, "over_shard", None), data, work)


_loaded: set[str] = set()


def load_engine(name: str, compiling: Callable[[], None] = lambda: None) -> None:
    """Calls `compiling` if that is necessary."""
    if name not in _loaded:
        load_all([engine(name).run_heat, kmeans], compiling)
        _loaded.add(name)
