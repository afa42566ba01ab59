"""The compiled engines and their traits. Each is imported and loaded when it is first needed."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

from cwfa_dask.kernels.parts_space import narrow_work, wide_work
from cwfa_dask.kernels.table import PreparedTable
from cwfa_dask.kernels.workspace import plain_work

_loaded: set[str] = set()


@cache
def _module(name: str) -> Any:
    return import_module(f"cwfa_dask.kernels.engines.{name}")


class Engine(NamedTuple):
    name: str  # of its module
    work: Callable[..., Any]  # its work space, from its data, G, q, the floors and the threads
    general: bool  # whether it takes a whole `PreparedTable`, and not just complete rows
    cost: int  # of an iteration, against a plain one
    few_rows: bool = False  # whether each group fits its own rows so well that few ever move

    @property
    def kernels(self) -> Any:
        return _module(self.name)

    def data(self, table: PreparedTable) -> Any:
        return table if self.general else table.rows

    def load(self, compiling: Callable[[], None] = lambda: None) -> None:
        """Calls `compiling` if that is necessary."""
        if self.name not in _loaded:
            from cwfa_dask.kernels.runtime.jit import load_all
            from cwfa_dask.kernels.starts.kmeans import kmeans

            load_all([self.kernels.run_batch, kmeans], compiling)
            _loaded.add(self.name)


def engine_for(plain: bool, wide: bool) -> Engine:
    if plain:
        return Engine("plain", plain_work, False, 1)
    return (
        Engine("wide", wide_work, True, 3, True) if wide else Engine("narrow", narrow_work, True, 3)
    )
