"""What each cell of a slice has to do in a round, given the results of the round before."""

from collections.abc import Iterable, Mapping, Sequence

from cwfa_dask.data.metadata import Metadata
from cwfa_dask.fitting.budget import Budget
from cwfa_dask.fitting.results import Cell, Result, Solution, Work
from cwfa_dask.fitting.selection import expected_bic
from cwfa_dask.fitting.standings import beats
from cwfa_dask.model.hierarchy import children, parents

Results = Mapping[str, Result]  # of a slice, by model
PERTURBED = 1  # among the starts that a cell has tried, once it has had the whole search


def _with_descendants(candidates: Iterable[tuple[Work, bool]]) -> dict[str, Work]:
    """The work that is needed for its own sake, or to keep up with a parent."""
    tasks: dict[str, Work] = {}
    for work, needed in candidates:
        if needed or not tasks.keys().isdisjoint(parents(work.cell.model)):
            tasks[work.cell.model] = work
    return tasks


class Rounds:
    """Gives the tasks of each stage. `own` are the slice's results so far, on the round's rows."""

    def __init__(self, metadata: Metadata, budget: Budget, models: tuple[str, ...]) -> None:
        self._metadata, self._budget, self._models = metadata, budget, models
        self._bics: dict[Cell, tuple[Solution, float]] = {}

    def _simplest(self, cell: Cell) -> Cell:
        return cell._replace(model=self._metadata.spec.simplest(*cell))

    def ranked(self, slices: Iterable[Results], sample: int) -> dict[Cell, float]:
        """The BIC of each model that was asked for, or of the one it equals, the best first."""
        bics = {}
        for result in (own[model] for own in slices for model in self._models if model in own):
            if run := result.usable:
                if result.cell not in self._bics or self._bics[result.cell][0] is not run:
                    bic = expected_bic(self._metadata, result.cell, run, sample)
                    self._bics[result.cell] = run, bic
                bics[self._simplest(result.cell)] = self._bics[result.cell][1]
        return dict(sorted(bics.items(), key=lambda item: (-item[1], item[0])))

    def finalists(self, slices: Iterable[Results], sample: int, refinement: int) -> list[Cell]:
        """Of a focused search: the best cells, and at first also the best of each G."""
        ranked = list(self.ranked(slices, sample))
        best_of_G = {cell.G: cell for cell in reversed(ranked)} if not refinement else {}
        count = self._budget.finalists_of(refinement)
        return ranked[:count] + [cell for cell in ranked[count:] if cell in best_of_G.values()]

    def _first_starts(self, cell: Cell) -> int:
        return self._budget.first_starts(cell.G, not parents(cell.model))

    def starting(self, cells: list[Cell], round: int, own: Results) -> dict[str, Work]:
        def work(cell: Cell) -> Work:
            starts, thorough = self._first_starts(cell), self._budget.all_thorough
            return Work(cell, round, "start", 0, own.get(cell.model), (), starts, thorough)

        return _with_descendants((work(cell), cell.model not in own) for cell in cells)

    def refining(
        self,
        cells: list[Cell],
        round: int,
        sample: int,
        own: Results,
        beside: Sequence[Results],
        unseen: bool,
        finalists: list[Cell] | None,
    ) -> dict[str, Work]:
        """`unseen` says that the slice is new to its neighbours, so all that they have is news."""
        budget, (_, G, q) = self._budget, cells[0]
        everyone, followed = budget.all_thorough and not sample, 1
        if finalists is not None:
            leaders = [cell.model for cell in finalists if cell[1:] == (G, q)]
            followed = any(cell[1:] == (G, q) for cell in finalists[: budget.followed])
        elif unseen or any(r.improved for results in (own, *beside) for r in results.values()):
            ranked = [] if everyone else list(self.ranked([own], sample))
            leaders = [cell.model for cell in ranked[: budget.leaders_of(G)]]
        else:
            return {}

        def task(cell: Cell) -> tuple[Work, bool]:
            model, previous = cell.model, own[cell.model]
            stranded = not (previous.usable or budget.focused)
            thorough = everyone or model in leaders or stranded
            promoted = thorough and budget.refine and PERTURBED not in previous.tried
            promoted = promoted and self._simplest(cell) == cell
            sources = [own.get(leader) for leader in leaders[:followed] if leader != model]
            if thorough:
                sources += [*map(own.get, children(model)), *(other.get(model) for other in beside)]
            offers = tuple(
                (source.cell, source.best)
                for source in sources
                if source and source.best and (source.improved or unseen or promoted)
            )
            starts = (promoted and not sample) * budget.further_starts(G, not parents(model))
            work = Work(cell, round, "refine", sample, previous, offers, starts, thorough)
            return work, bool(offers) or promoted

        return _with_descendants(map(task, cells))

    def finishing(
        self,
        cells: list[Cell],
        round: int,
        sample: int,
        own: Results,
        smaller: Results,
        done: Results,
    ) -> dict[str, Work]:
        """`smaller` are the fits to the sample before, and `done` those of a smaller grid there."""

        def task(cell: Cell) -> tuple[Work, bool]:
            model = cell.model
            thorough = PERTURBED in smaller[model].tried or not self._budget.focused
            work = Work(
                cell, round, "finish", sample, own.get(model), (), 0, thorough, smaller[model]
            )
            return work, model not in done or beats(smaller[model], done[model])

        return _with_descendants(map(task, cells))

    def keeping(
        self,
        cells: list[Cell],
        round: int,
        sample: int,
        own: Results,
        earlier: Mapping[Cell, Result],
    ) -> dict[str, Work]:
        def task(cell: Cell) -> tuple[Work, bool]:
            ahead = cell in earlier and beats(earlier[cell], own.get(cell.model))
            previous = earlier[cell] if ahead else own.get(cell.model)
            return Work(cell, round, "keep", sample, previous), ahead

        return _with_descendants(map(task, cells))
