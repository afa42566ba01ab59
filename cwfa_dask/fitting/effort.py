"""Which cells get the whole search.

On a small table all do. Where iterations are dear, only the models that lead their stack by BIC,
and those without a usable fit. The others get a few starts, and take up what the leader finds.
"""

from collections.abc import Mapping

import numpy as np

from cwfa_dask.data.outline import Outline
from cwfa_dask.fitting.problem import RowSet
from cwfa_dask.fitting.results import Cell, Result, Solution
from cwfa_dask.fitting.scores import scores
from cwfa_dask.kernels.table import NUMERIC_GAPS
from cwfa_dask.model.component import Component, simplest
from cwfa_dask.model.family import MODELS
from cwfa_dask.model.options import STORED, Options

SHAKEN = 1  # among the starts that a cell has tried, once it has had the whole search

_CHEAP = 150_000  # rows × columns², up to which every model is searched thoroughly
_OTHER_ENGINES = 3  # their iterations' cost, against a plain one
_INTEGRAL = 10  # complete rows that cost as much as one whose gaps leave an integral
_WIDEST = 40  # beyond so many columns, the cost grows in proportion or is high anyway
_LEAST_LEADERS = 2
_USUAL_GROUPS = 5


def count_leaders(explored: RowSet, component: Component, engine: str, options: Options) -> int:
    """How many models of a stack are searched thoroughly."""
    if not options.refine:
        return len(MODELS)
    rows, columns = int(np.count_nonzero(explored.rows.weights)), component.regressors + 2
    if engine != "plain" and (component.heavy or not component.response.family.linear):
        rows += _INTEGRAL * int(np.count_nonzero(explored.table.gaps.marks[:, NUMERIC_GAPS]))
    cost = rows * columns * min(columns, _WIDEST) * (1 if engine == "plain" else _OTHER_ENGINES)
    count = max(len(MODELS) * _CHEAP / cost, _LEAST_LEADERS)
    return min(round(count * max(options.n_starts / STORED["n_starts"].default, 1)), len(MODELS))


class Leaders:
    def __init__(self, outline: Outline, models: tuple[str, ...]) -> None:
        self._outline, self._models = outline, models
        self._bics: dict[Cell, tuple[Solution, float]] = {}
        self.are_all = outline.leaders >= len(MODELS)

    def _count(self, G: int) -> int:
        """Many groups make a search dearer still."""
        return max(round(self._outline.leaders * min(_USUAL_GROUPS / G, 1)), _LEAST_LEADERS)

    def few_starts(self, G: int) -> int:
        """That the others get."""
        return max(self._count(G) // 3, 1)

    def _bic(self, cell: Cell, run: Solution) -> float:
        if cell not in self._bics or self._bics[cell][0] is not run:
            self._bics[cell] = run, scores(self._outline, cell, run).bic
        return self._bics[cell][1]

    def of(self, stack: Mapping[str, Result]) -> list[str]:
        """The best first. A model that was asked for is represented by the one that it equals."""
        bics = {
            simplest(*result.cell, self._outline.factor_columns): self._bic(
                result.cell, result.usable
            )
            for model in self._models
            if (result := stack.get(model)) and result.usable
        }
        G = next(iter(stack.values())).cell.G
        return sorted(bics, key=bics.__getitem__, reverse=True)[: self._count(G)]
