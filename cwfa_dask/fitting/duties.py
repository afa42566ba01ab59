"""What each cell of a stack has to do in a round, given the results of the round before."""

from collections.abc import Iterable, Mapping, Sequence

from cwfa_dask.data.outline import Outline
from cwfa_dask.fitting.effort import SHAKEN, Leaders
from cwfa_dask.fitting.results import Cell, Result, Work
from cwfa_dask.fitting.standings import beats
from cwfa_dask.model.component import simplest
from cwfa_dask.model.family import children, parents
from cwfa_dask.model.options import Options

Results = Mapping[str, Result]  # of a stack, by model


def _with_descendants(candidates: Iterable[tuple[Work, bool]]) -> dict[str, Work]:
    """The work that is needed for its own sake, or to keep up with a parent."""
    tasks: dict[str, Work] = {}
    for work, needed in candidates:
        if needed or not tasks.keys().isdisjoint(parents(work.cell.model)):
            tasks[work.cell.model] = work
    return tasks


class Duties:
    """Each method gives the tasks of one kind of round. `own` are the stack's results so far."""

    def __init__(self, outline: Outline, options: Options) -> None:
        self._p, self._options = outline.factor_columns, options
        self._leaders = Leaders(outline, options.models)

    def _first_starts(self, cell: Cell) -> int:
        starts = self._options.n_starts
        return (
            starts
            if self._leaders.are_all or not parents(cell.model)
            else min(starts, self._leaders.few_starts(cell.G))
        )

    def starting(self, cells: list[Cell], round: int, own: Results) -> dict[str, Work]:
        def work(cell: Cell) -> Work:
            starts = self._first_starts(cell)
            return Work(
                cell, round, "start", own.get(cell.model), (), starts, self._leaders.are_all
            )

        return _with_descendants((work(cell), cell.model not in own) for cell in cells)

    def refining(
        self, cells: list[Cell], round: int, own: Results, beside: Sequence[Results], unseen: bool
    ) -> dict[str, Work]:
        """`unseen` says that the stack is new to its neighbours, so all that they have is news."""
        news = any(result.improved for stack in (own, *beside) for result in stack.values())
        if not (news or unseen):
            return {}
        leaders = [] if self._leaders.are_all else self._leaders.of(own)

        def duty(cell: Cell) -> tuple[Work, bool]:
            model, previous = cell.model, own[cell.model]
            thorough = self._leaders.are_all or model in leaders or not previous.usable
            promoted = (
                thorough
                and self._options.refine
                and SHAKEN not in previous.tried
                and simplest(*cell, self._p) == model
            )
            sources = [own.get(leader) for leader in leaders[:1] if leader != model]
            if thorough:
                sources += [*map(own.get, children(model)), *(stack.get(model) for stack in beside)]
            offers = tuple(
                (source.cell, source.best)
                for source in sources
                if source and source.best and (source.improved or unseen or promoted)
            )
            starts = promoted * (self._options.n_starts - self._first_starts(cell))
            work = Work(cell, round, "refine", previous, offers, starts, thorough)
            return work, bool(offers) or promoted

        return _with_descendants(map(duty, cells))

    def finishing(
        self, cells: list[Cell], round: int, own: Results, finished: Results
    ) -> dict[str, Work]:
        """`finished` are the fits to the subsample that an earlier phase has finished."""
        return _with_descendants(
            (
                Work(cell, round, "finish", own[cell.model], ()),
                cell.model not in finished or beats(own[cell.model], finished[cell.model]),
            )
            for cell in cells
        )

    def keeping(
        self, cells: list[Cell], round: int, own: Results, earlier: Mapping[Cell, Result]
    ) -> dict[str, Work]:
        def duty(cell: Cell) -> tuple[Work, bool]:
            ahead = cell in earlier and beats(earlier[cell], own.get(cell.model))
            return Work(
                cell, round, "keep", earlier[cell] if ahead else own.get(cell.model), ()
            ), ahead

        return _with_descendants(map(duty, cells))
