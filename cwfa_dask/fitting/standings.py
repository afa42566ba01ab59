"""The fits that a cube may show, as they stand during a search and after it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from cwfa_dask.data.metadata import Metadata
from cwfa_dask.fitting.results import Cell, Result
from cwfa_dask.fitting.selection import expected_bic, scores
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


class Prospects:
    """The latest fits to any sample, by the BIC that can be expected of them on all rows."""

    def __init__(self, metadata: Metadata, models: tuple[str, ...]) -> None:
        self._metadata, self._models, self._top = metadata, models, -math.inf
        self._of_slices: dict[tuple[int, int], float] = {}
        self.fits: dict[Cell, tuple[float, Result]] = {}  # of the models that were asked for

    def add(self, result: Result, sample: int) -> None:
        if run := result.usable:
            bic, place = expected_bic(self._metadata, result.cell, run, sample), result.cell[1:]
            self._of_slices[place] = max(bic, self._of_slices.get(place, bic))
            self._top = max(bic, self._top)
            if result.cell.model in self._models:
                self.fits[result.cell] = bic, result

    def promise(self, G: int, q: int) -> float:
        """Within ±½. Slices without a fit come first, the small ones before the large."""
        if (best := self._of_slices.get((G, q))) is None:
            return 0.5 / (G + q)
        return 0.4 * math.tanh((best - self._top) / self._metadata.n)

    def best_first(self) -> list[Result]:
        return [result for _, result in sorted(self.fits.values(), key=lambda pair: -pair[0])]
