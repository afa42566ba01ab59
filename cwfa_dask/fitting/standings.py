"""The fits that a cube may show, as they stand during a search and after it."""

from collections.abc import Mapping
from typing import NamedTuple

from cwfa_dask.data.metadata import Metadata
from cwfa_dask.fitting.results import Cell, Result
from cwfa_dask.fitting.selection import scores
from cwfa_dask.model.hierarchy import MODELS


class Fits(NamedTuple):
    """All that a search has found. It needs no plan to be understood."""

    metadata: Metadata  # which gives the units of the results
    G: tuple[int, ...]
    q: tuple[int, ...]
    results: Mapping[Cell, Result]  # on all rows
    complete: bool

    @property
    def failures(self) -> dict[Cell, str]:
        return {cell: r.failure for cell, r in sorted(self.results.items()) if r.failure}


def beats(one: Result, other: Result | None) -> bool:
    """Whether `one` is a usable fit of a cell, and ahead of the other in their multistart."""
    if one.usable is None:
        return False
    return other is None or other.usable is None or one.usable.objective > other.usable.objective


class Leader(NamedTuple):
    """Ordered as a cube ranks its cells."""

    bic: float
    tie_break: tuple[int, ...]
    cell: Cell


class Standings:
    """Each cell's latest fit to all rows, and the leader among the models that were asked for."""

    def __init__(self, metadata: Metadata, models: tuple[str, ...]) -> None:
        self._metadata, self._models = metadata, frozenset(models)
        self.latest: dict[Cell, Result] = {}
        self.leader: Leader | None = None

    def _rank(self, result: Result) -> Leader | None:
        metadata, (model, G, q) = self._metadata, result.cell
        if result.usable is None or model not in self._models:
            return None
        count = metadata.spec.n_params(model, G, q)
        bic = scores(metadata, result.cell, result.usable).bic
        return Leader(bic, (-count, -MODELS.index(model), -G, -q), result.cell)

    def show(self, result: Result) -> None:
        before = self.latest.get(result.cell)
        self.latest[result.cell] = result
        if before is not None and before.usable is result.usable:
            return
        rank, leader = self._rank(result), self.leader
        if rank is not None and (leader is None or rank >= leader):
            self.leader = rank
        elif leader is not None and leader.cell == result.cell:  # it has fallen back
            self.leader = max(filter(None, map(self._rank, self.latest.values())), default=None)
