"""Which work is ready.

A *stack* is the sixteen models of one (G, q), and a *step* is one round of one stack: a graph
with a task for each model and the hierarchy's edges. A step is ready when its own stack and the
four beside it have finished the round before, so no round waits for the whole grid. What a step
computes depends on those results alone, never on the order in which they arrived.

The rounds are a start, the refinements, and a finish on all rows if those ran on a subsample. If
there are earlier fits, from a store that ran under another schedule, a last round keeps those that
are still ahead and lets their descendants catch up.

Those rounds are a *phase*. With `grow`, a winner on the grid's edge opens another on a larger grid.
Only the new stacks start afresh in it; the old ones have tasks where the new ones give them cause.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from cwfa_dask.data.outline import Outline
from cwfa_dask.fitting import wild
from cwfa_dask.fitting.duties import Duties
from cwfa_dask.fitting.growth import Grid, grown
from cwfa_dask.fitting.results import Cell, Result, Work
from cwfa_dask.fitting.standings import Fits, Standings, beats
from cwfa_dask.model.family import parents, with_ancestors
from cwfa_dask.model.options import Options
from cwfa_dask.model.values import MAX_GRID_VALUE

MAX_REFINEMENTS = 12

Stack = tuple[int, int]  # G, q
Stacks = dict[Stack, dict[str, Result]]  # results by model
Records = Mapping[tuple[int, Cell], Result]  # finished tasks, by round and cell


class Step(NamedTuple):
    round: int
    G: int
    q: int

    @property
    def priority(self) -> float:
        """Every stack starts first. Then the large ones run ahead, as they refine for longest.

        It stays below 1, so that on a shared cluster a job's driver comes before any fit.
        """
        lead = (self.G + self.q / 3) / 2
        return (lead - self.round) / MAX_GRID_VALUE - (self.round > 0)


class _Phase(NamedTuple):
    first: int  # its first round
    explored: Stacks  # how the phase before left the stacks, on the rows that are explored
    final: Stacks  # and on all rows


class Plan:
    """The state of a search. `ready` hands out steps, and `record` takes their results.

    `stored` are tasks of this very schedule, which need not run again. `earlier` are fits to all
    rows from anywhere else, which no cell may end below.
    """

    def __init__(
        self,
        outline: Outline,
        options: Options,
        stored: Records,
        earlier: Mapping[Cell, Result] | None = None,
    ) -> None:
        self.outline, self.options, self._stored = outline, options, stored
        self._earlier = dict(earlier or {})
        self.standings = Standings(outline, options.models)
        for result in self._earlier.values():
            self.standings.show(result)
        self._duties = Duties(outline, options)
        self.failures: dict[Cell, str] = {}
        self.holding: bool | None = None  # `ready` keeps steps whose `on_all_rows` equals this
        self.recorded = 0  # tasks
        self.cells: dict[Stack, list[Cell]] = {}
        self.stages: list[str] = []  # of each round
        self.rounds_done: dict[Stack, int] = {}
        self._costs: list[float] = []
        self._total = self._done = 0.0
        self._results: dict[Step, dict[str, Result]] = {}
        self._todo: dict[Step, dict[str, Work]] = {}  # of the steps under way
        self._disturbed: set[Step] = set()  # those that hold or follow a failed task
        self._explored: Stacks = {}  # the latest results before any finish
        self._candidates: deque[Stack] = deque()
        self._ready: list[Step] = []
        # An earlier search may have grown further than this one would.
        groups = {*options.G, *(cell.G for cell in self._earlier)}
        factors = {*options.q, *(cell.q for cell in self._earlier)}
        self._open((tuple(sorted(groups)), tuple(sorted(factors))))
        self._advance()

    def _open(self, grid: Grid) -> None:
        """Add the rounds of a phase, which fits this grid."""
        self.grid, first, options = grid, len(self.stages), self.options
        self._phase = _Phase(
            first,
            explored=dict(self._explored),
            final={stack: self._results[Step(first - 1, *stack)] for stack in self.cells},
        )
        models = with_ancestors(options.models)
        for G, q in product(*grid):
            if (G, q) not in self.cells and (
                cells := [Cell(m, G, q) for m in models if not self.outline.why_skipped(m, G, q)]
            ):
                self.cells[G, q], self.rounds_done[G, q] = cells, first
        # Even without refinement, new stacks get one round to learn from their neighbours.
        refinements = MAX_REFINEMENTS if options.refine else int(first > 0)
        stages = ["start", *["refine"] * refinements, *["finish"] * self.outline.sampled]
        stages += ["keep"] * bool(self._earlier)
        # Typical shares of the time. Each refinement has about half the work of the one before.
        costs = [
            {"start": 1.0, "finish": 3.0, "keep": 0.1}.get(stage, 2.5 * 0.55**round)
            for round, stage in enumerate(stages)
        ]
        self.stages += stages
        self._costs += costs
        self._total += sum(costs) * sum(G * len(cells) for (G, _), cells in self.cells.items())
        if self._disturbed:  # then so was the choice of this grid
            self._disturbed.update(Step(first, *stack) for stack in self.cells)
        self._candidates.extend(self.cells)
        self._unfinished = len(self.cells)

    def _owed_to_wild_rows(self) -> dict[Cell, Result]:
        if self.options.keep_spurious or not (self.outline.tamed and self.finished):
            return {}
        wanted = set(self.options.models)
        explored = {
            r.cell: r for stack in self._explored.values() for m, r in stack.items() if m in wanted
        }
        finished = {cell: r for cell, r in self.standings.latest.items() if cell.model in wanted}
        return wild.owed_to_them(self.outline, explored, finished)

    def _grow(self) -> None:
        leader, latest = self.standings.leader, self.standings.latest
        if spurious := self._owed_to_wild_rows():
            sound = Standings(self.outline, self.options.models)
            for cell in latest.keys() - spurious.keys():
                sound.show(latest[cell])
            leader = sound.leader
        if leader is None:
            return
        if (grid := grown(self.grid, leader.cell, self.outline, self.options)) != self.grid:
            # A better fit to the subsample may finish worse on all rows.
            self._earlier = dict(latest) if self.outline.sampled else {}
            self._open(grid)

    @property
    def finished(self) -> bool:
        return not self._unfinished

    @property
    def progress(self) -> float:
        """An estimate of the share of the work that is done."""
        return 1.0 if self.finished else min(self._done / self._total, 0.999)

    def fits(self) -> Fits:
        (G, q), results = self.grid, self.standings.latest | self._owed_to_wild_rows()
        for cell in map(Cell._make, product(self.options.models, G, q)):
            if cell not in results and (reason := self.outline.why_skipped(*cell)):
                results[cell] = Result(cell, "skipped", reason)
        for cell in self.failures.keys() & results.keys():
            results[cell] = results[cell]._replace(failure=self.failures[cell])
        return Fits(self.outline, G, q, results, self.finished)

    def _beside(self, G: int, q: int) -> list[Stack]:
        stacks = (G, q - 1), (G, q + 1), (G + 1, q), (G - 1, q)
        return [stack for stack in stacks if stack in self.cells]

    def _before(self, step: Step) -> dict[str, Result]:
        """The results that a step goes on from."""
        round, G, q = step
        if self.stages[round] == "start" and self.outline.sampled:
            return self._phase.explored.get((G, q), {})
        return self._results.get(Step(round - 1, G, q), {})

    def _work(self, step: Step) -> dict[str, Work]:
        """The tasks of a step. Those that would have nothing new to try are left out."""
        round, G, q = step
        stage, own, cells = self.stages[round], self._before(step), self.cells[G, q]
        is_new = (G, q) not in self._phase.final
        if stage == "start":
            tasks = self._duties.starting(cells, round, own)
        elif stage == "refine":
            beside = [self._results[Step(round - 1, *stack)] for stack in self._beside(G, q)]
            unseen = is_new and self._phase.first > 0 and round == self._phase.first + 1
            if not (self.options.refine or is_new):
                return {}
            tasks = self._duties.refining(cells, round, own, beside, unseen)
        elif stage == "finish":
            tasks = self._duties.finishing(cells, round, own, self._phase.explored.get((G, q), {}))
        else:
            tasks = self._duties.keeping(cells, round, own, self._earlier)
        if step in self._disturbed:
            return {model: replace(work, provisional=True) for model, work in tasks.items()}
        return tasks

    def _begin(self, step: Step) -> None:
        round, G, q = step
        if any(Step(round - 1, *s) in self._disturbed for s in [(G, q), *self._beside(G, q)]):
            self._disturbed.add(step)
        todo = self._todo[step] = self._work(step)
        finishing = self.stages[round] == "finish"
        before = self._phase.final.get((G, q), {}) if finishing else self._before(step)
        self._results[step] = {
            model: result._replace(improved=False) if result.improved else result
            for model, result in before.items()
            if model not in todo
        }
        self._done += self._costs[round] * G * len(self._results[step])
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

        They must be of all rows. Those that replace others wait for their stack, and its invariant.
        """
        stage = self.stages[step.round]
        if self.outline.sampled and stage in ("start", "refine"):
            return False
        return stage in ("start", "finish") or step not in self._todo

    def _show(self, step: Step, result: Result) -> None:
        earlier = self._earlier.get(result.cell)
        if earlier is None or self.stages[step.round] == "keep" or not beats(earlier, result):
            self.standings.show(result)

    def _end(self, step: Step) -> None:
        round, G, q = step
        del self._todo[step]
        results = self._results[step]
        results.update({m: r._replace(chains=()) for m, r in results.items() if r.chains})
        if self.shows(step):
            for result in results.values():
                self._show(step, result)
        if self.stages[round] in ("start", "refine"):
            self._explored[G, q] = results
        self._results.pop(Step(round - 2, G, q), None)  # every neighbour has begun round - 1
        self.rounds_done[G, q] = round + 1
        self._unfinished -= round + 1 == len(self.stages)
        self._candidates.extend([(G, q), *self._beside(G, q)])
        if self.finished and self.options.grow:
            self._grow()

    def _advance(self) -> None:
        """Begin every step that can begin, filling in stored results."""
        while self._candidates:
            G, q = self._candidates.popleft()
            step = Step(self.rounds_done[G, q], G, q)
            if step.round == len(self.stages) or step in self._todo:
                continue
            if all(self.rounds_done[stack] >= step.round for stack in self._beside(G, q)):
                self._begin(step)
                self._ready += [step] if step in self._todo else []

    def on_all_rows(self, step: Step) -> bool:
        """Whether it is a step that a subsample never stands in for."""
        return self.stages[step.round] in ("finish", "keep")

    def ready(self) -> list[Step]:
        """The steps that have become ready since the last call, by priority."""
        self._advance()
        steps = [step for step in self._ready if self.on_all_rows(step) != self.holding]
        self._ready = [step for step in self._ready if self.on_all_rows(step) == self.holding]
        return sorted(steps, key=lambda step: -step.priority)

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
        self._done += self._costs[round] * step.G
        self.recorded += 1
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
