"""Which work is ready.

A *slice* is the sixteen models of one (G, q), and a *step* is one round of one slice: a graph with
a task for each model and the hierarchy's edges. A step is ready when its own slice and the four
beside it have finished the round before; in a focused search, when all have. What a step computes
depends on those results alone, never on the order in which they arrived.

The budget gives the rounds. If a store holds fits that ran under another schedule, a last round
keeps those that are still ahead and lets their descendants catch up.

With `grow`, a winner on the grid's edge repeats the rounds on a larger grid. Only the new slices
start afresh; the old ones have tasks where the new ones give them cause.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product, takewhile
from typing import NamedTuple

from cwfa_dask.data.metadata import Metadata
from cwfa_dask.fitting.budget import Budget, Round
from cwfa_dask.fitting.growth import Grid, grown
from cwfa_dask.fitting.results import Cell, Result, Work
from cwfa_dask.fitting.rounds import Rounds
from cwfa_dask.fitting.standings import Fits, Prospects, Standings, beats
from cwfa_dask.model.hierarchy import parents, with_ancestors
from cwfa_dask.model.options import Options
from cwfa_dask.model.values import MAX_GRID_VALUE

Slice = tuple[int, int]  # G, q
Slices = dict[Slice, dict[str, Result]]  # results by model
Records = Mapping[tuple[int, Cell], Result]  # finished tasks, by round and cell


class Step(NamedTuple):
    round: int
    G: int
    q: int

    @property
    def priority(self) -> float:
        """Every slice starts first. Then the large ones run ahead, as they refine for longest.

        It stays below 1, so that on a shared cluster a job's driver comes before any fit.
        """
        lead = (self.G + self.q / 3) / 2
        return (lead - self.round) / MAX_GRID_VALUE - (self.round > 0)


class Plan:
    """The state of a search. `ready` hands out steps, and `record` takes their results.

    `stored` are tasks of this very schedule, which need not run again. `earlier` are fits to all
    rows from anywhere else, which no cell may end below. If it is `hurried`, it may be stopped
    early, so the most promising steps go first.
    """

    def __init__(
        self,
        metadata: Metadata,
        options: Options,
        stored: Records,
        earlier: Mapping[Cell, Result] | None = None,
        hurried: bool = False,
    ) -> None:
        self.metadata, self.options, self._stored = metadata, options, stored
        self._earlier = dict(earlier or {})
        self.standings = Standings(metadata, options.models)
        for result in self._earlier.values():
            self.standings.show(result)
        self.budget = Budget.of(metadata, options)
        self._rounds = Rounds(metadata, self.budget, options.models)
        self.prospects = Prospects(metadata, options.models) if hurried else None
        self.scored: dict[Cell, Result] = {}  # unfinished fits, evaluated on all rows
        self.failures: dict[Cell, str] = {}
        self.holding: bool | None = None  # `ready` keeps steps whose `on_all_rows` equals this
        self.recorded = 0  # tasks
        self.cells: dict[Slice, list[Cell]] = {}
        self.rounds: list[Round] = []
        self.rounds_done: dict[Slice, int] = {}
        self._total = self._done = 0.0
        self._results: dict[Step, dict[str, Result]] = {}
        self._todo: dict[Step, dict[str, Work]] = {}  # of the steps under way
        self._disturbed: set[Step] = set()  # those that hold or follow a failed task
        # The latest results on each sample, and on all rows.
        self._latest: list[Slices] = [{} for _ in range(self.budget.subsamples + 1)]
        self._finalists: dict[int, list[Cell]] = {}  # by round
        self._candidates: deque[Slice] = deque()
        self._ready: list[Step] = []
        # An earlier search may have grown further than this one would.
        groups = {*options.G, *(cell.G for cell in self._earlier)}
        factors = {*options.q, *(cell.q for cell in self._earlier)}
        self._open((tuple(sorted(groups)), tuple(sorted(factors))))
        self._advance()

    def _open(self, grid: Grid) -> None:
        """Add the rounds that fit this grid."""
        self.grid, options = grid, self.options
        self._before = [dict(slices) for slices in self._latest]  # as the last grid left them
        self._first = first = len(self.rounds)
        models = with_ancestors(options.models)
        for G, q in product(*grid):
            if (G, q) not in self.cells and (
                cells := [Cell(m, G, q) for m in models if not self.metadata.why_skipped(m, G, q)]
            ):
                self.cells[G, q], self.rounds_done[G, q] = cells, first
        rounds = self.budget.rounds(first > 0)
        rounds += [Round("keep", self.budget.subsamples, 0.1)] * bool(self._earlier)
        self.rounds += rounds
        size = sum(G * len(cells) for (G, _), cells in self.cells.items())
        self._total += sum(round.cost for round in rounds) * size
        if self._disturbed:  # then so was the choice of this grid
            self._disturbed.update(Step(first, *place) for place in self.cells)
        self._candidates.extend(self.cells)
        self._unfinished = len(self.cells)

    @property
    def finished(self) -> bool:
        return not self._unfinished

    @property
    def progress(self) -> float:
        """An estimate of the share of the work that is done."""
        return 1.0 if self.finished else min(self._done / self._total, 0.999)

    def fits(self) -> Fits:
        (G, q), results = self.grid, self.scored | self.standings.latest
        for cell in map(Cell._make, product(self.options.models, G, q)):
            if cell not in results and (reason := self.metadata.why_skipped(*cell)):
                results[cell] = Result(cell, "skipped", reason)
        for cell in self.failures.keys() & results.keys():
            results[cell] = results[cell]._replace(failure=self.failures[cell])
        return Fits(self.metadata, G, q, results, self.finished)

    def _beside(self, G: int, q: int) -> list[Slice]:
        slices = (G, q - 1), (G, q + 1), (G + 1, q), (G - 1, q)
        return [place for place in slices if place in self.cells]

    def _awaited(self, step: Step) -> Iterable[Slice]:
        """The slices that must have finished the round before."""
        return self.cells if self.budget.focused else self._beside(step.G, step.q)

    def _finalists_of(self, round: int) -> list[Cell] | None:
        if self.budget.focused and round not in self._finalists:
            stages = [stage for stage, *_ in self.rounds[:round]]
            refinement = len(list(takewhile(lambda stage: stage == "refine", reversed(stages))))
            refinement += self._first > 0 or self.rounds[round].sample > 0
            slices = [self._results[Step(round - 1, *place)] for place in self.cells]
            self._finalists[round] = self._rounds.finalists(
                slices, self.rounds[round].sample, refinement
            )
        return self._finalists.get(round)

    def _work(self, step: Step) -> dict[str, Work]:
        """The tasks of a step. Those that would have nothing new to try are left out."""
        (round, G, q), (stage, sample, _) = step, self.rounds[step.round]
        own, cells = self._latest[sample].get((G, q), {}), self.cells[G, q]
        is_new = (G, q) not in self._before[0]
        if stage == "start":
            tasks = self._rounds.starting(cells, round, own)
        elif stage == "refine":
            if not (self.options.refine or is_new):
                return {}
            beside = [self._results[Step(round - 1, *place)] for place in self._beside(G, q)]
            unseen, finalists = is_new and 1 < round == self._first + 1, self._finalists_of(round)
            tasks = self._rounds.refining(cells, round, sample, own, beside, unseen, finalists)
        elif stage == "finish":
            smaller, done = self._latest[sample - 1][G, q], self._before[sample - 1].get((G, q), {})
            tasks = self._rounds.finishing(cells, round, sample, own, smaller, done)
        else:
            tasks = self._rounds.keeping(cells, round, sample, own, self._earlier)
        if step in self._disturbed:
            return {model: replace(work, provisional=True) for model, work in tasks.items()}
        return tasks

    def _begin(self, step: Step) -> None:
        round, G, q = step
        if any(Step(round - 1, *s) in self._disturbed for s in [(G, q), *self._awaited(step)]):
            self._disturbed.add(step)
        todo = self._todo[step] = self._work(step)
        before = self._latest[self.rounds[round].sample].get((G, q), {})
        self._results[step] = {
            model: result._replace(improved=False) if result.improved else result
            for model, result in before.items()
            if model not in todo
        }
        self._done += self.rounds[round].cost * G * len(self._results[step])
        if not todo:
            self._end(step)
        for work in list(todo.values()):
            result = self._stored.get((round, work.cell))
            if result is not None and self._follows(work, result):
                self.record(round, result)

    def _follows(self, work: Work, stored: Result) -> bool:
        """Whether a stored result was computed after the same failures as this work would be."""
        if not stored.provisional:
            return not work.provisional
        return bool(stored.failure) or Step(work.round, *work.cell[1:]) in self._disturbed

    def shows(self, step: Step) -> bool:
        """Whether a cube may show the results that the step has so far.

        They must be of all rows. Those that replace others wait for their slice, and its invariant.
        """
        stage, sample, _ = self.rounds[step.round]
        first = stage in ("start", "finish")
        return sample == self.budget.subsamples and (first or step not in self._todo)

    def _show(self, step: Step, result: Result) -> None:
        earlier = self._earlier.get(result.cell)
        if earlier is None or self.rounds[step.round].stage == "keep" or not beats(earlier, result):
            self.standings.show(result)

    def _end(self, step: Step) -> None:
        round, G, q = step
        del self._todo[step]
        results = self._results[step]
        results.update({m: r._replace(chains=()) for m, r in results.items() if r.chains})
        if self.shows(step):
            for result in results.values():
                self._show(step, result)
        self._latest[self.rounds[round].sample][G, q] = results
        self._results.pop(Step(round - 2, G, q), None)  # every neighbour has begun round - 1
        self.rounds_done[G, q] = round + 1
        self._unfinished -= round + 1 == len(self.rounds)
        self._candidates.extend([(G, q), *self._awaited(Step(round + 1, G, q))])
        if self.finished and self.options.grow and (leader := self.standings.leader):
            grid = grown(self.grid, leader.cell, self.metadata, self.options)
            if grid != self.grid:
                self._open(grid)

    def _advance(self) -> None:
        """Begin every step that can begin, filling in stored results."""
        while self._candidates:
            G, q = self._candidates.popleft()
            step = Step(self.rounds_done[G, q], G, q)
            if step.round == len(self.rounds) or step in self._todo:
                continue
            if all(self.rounds_done[place] >= step.round for place in self._awaited(step)):
                self._begin(step)
                self._ready += [step] if step in self._todo else []

    def on_all_rows(self, step: Step) -> bool:
        """Whether it is a step that a subsample never stands in for."""
        stage, sample, _ = self.rounds[step.round]
        return stage == "keep" or 0 < sample == self.budget.subsamples

    def ready(self) -> list[Step]:
        """The steps that have become ready since the last call, by priority."""
        self._advance()
        steps = [step for step in self._ready if self.on_all_rows(step) != self.holding]
        self._ready = [step for step in self._ready if self.on_all_rows(step) == self.holding]
        return sorted(steps, key=self.priority, reverse=True)

    def priority(self, step: Step) -> float:
        """In a hurry, the earlier rounds go first, and in each the slices that lead by BIC."""
        if self.prospects is None:
            return step.priority
        return self.prospects.promise(step.G, step.q) - step.round

    def hand_out_again(self) -> None:
        """After an interruption, the steps under way are ready again."""
        self._ready = list(self._todo)

    def under_way(self, step: Step) -> bool:
        return step in self._todo

    def tasks_left(self, step: Step) -> int:
        return len(self._todo[step])

    def record(self, round: int, result: Result) -> bool:
        """Take a task's result. False if it was known already."""
        step = Step(round, result.cell.G, result.cell.q)
        if self._todo.get(step, {}).pop(result.cell.model, None) is None:
            return False
        self._results[step][result.cell.model] = result
        self._done += self.rounds[round].cost * step.G
        self.recorded += 1
        if self.prospects is not None:
            self.prospects.add(result, self.rounds[round].sample)
        if result.provisional:
            self._disturbed.add(step)
        if result.failure:
            self.failures.setdefault(result.cell, result.failure)
        if self.shows(step):
            self._show(step, result)
        if not self._todo[step]:
            self._end(step)
        return True

    def give_up(self, step: Step, model: str, failure: str) -> None:
        """Have a task that cannot be run only pass on what its cell has so far."""
        self._todo[step][model] = replace(self._todo[step][model], failure=failure)

    def remaining(self, step: Step) -> dict[str, Work]:
        """The step's unfinished work by model, each with the parents whose results are known."""
        todo, known = self._todo[step], self._results[step]
        return {
            model: replace(work, parents=tuple(known[p] for p in parents(model) if p not in todo))
            for model, work in todo.items()
        }
