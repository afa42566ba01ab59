"""Which work is ready.

A *stack* is the sixteen models of one (G, q), and a *step* is one round of one stack: a graph
with a task for each model and the hierarchy's edges. A step is ready when its own stack and the
four beside it have finished the round before, so no round waits for the whole grid. What a step
computes depends on those results alone, never on the order in which they arrived.

The rounds are a start, the refinements, and a finish on all rows if those ran on a subsample. If
there are earlier fits, from a store that ran under another schedule, a last round keeps those that
are still ahead and lets their descendants catch up.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from cwfa_dask.data.outline import Outline
from cwfa_dask.fitting.results import Cell, Result, Work
from cwfa_dask.fitting.standings import Fits, Standings, beats
from cwfa_dask.model.family import children, parents, with_ancestors
from cwfa_dask.model.options import Options
from cwfa_dask.model.values import MAX_GRID_VALUE

MAX_REFINEMENTS = 12

Stack = tuple[int, int]  # G, q
Records = Mapping[tuple[int, Cell], Result]  # finished tasks, by round and cell


class Step(NamedTuple):
    round: int
    G: int
    q: int

    @property
    def priority(self) -> float:
        """Higher for earlier rounds, and of those for the longer."""
        return (self.G + self.q / (MAX_GRID_VALUE + 1)) / (MAX_GRID_VALUE + 1) - self.round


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
        self.failures: dict[Cell, str] = {}
        models = with_ancestors(options.models)
        stacks = {
            (G, q): [Cell(m, G, q) for m in models if not outline.why_skipped(m, G, q)]
            for G in options.G
            for q in options.q
        }
        self.cells = {stack: cells for stack, cells in stacks.items() if cells}
        refinements = MAX_REFINEMENTS if options.refine else 0
        self.stages = ["start", *["refine"] * refinements, *["finish"] * outline.sampled]
        self.stages += ["keep"] * bool(self._earlier)
        # Typical shares of the time. Each refinement has about half the work of the one before.
        self._costs = [
            {"start": 1.0, "finish": 3.0, "keep": 0.1}.get(stage, 2.5 * 0.55**round)
            for round, stage in enumerate(self.stages)
        ]
        self._total = sum(self._costs) * sum(G * len(cells) for (G, _), cells in self.cells.items())
        self._done = 0.0
        self.recorded = 0  # tasks
        self.rounds_done = dict.fromkeys(self.cells, 0)
        self._results: dict[Step, dict[str, Result]] = {}
        self._todo: dict[Step, dict[str, Work]] = {}  # of the steps under way
        self._disturbed: set[Step] = set()  # those that hold or follow a failed task
        self._candidates = deque(self.cells)
        self._unfinished = len(self.cells)
        self._ready: list[Step] = []
        self._advance()

    @property
    def finished(self) -> bool:
        return not self._unfinished

    @property
    def progress(self) -> float:
        """An estimate of the share of the work that is done."""
        return 1.0 if self.finished else min(self._done / self._total, 0.999)

    def fits(self) -> Fits:
        G, q, results = self.options.G, self.options.q, dict(self.standings.latest)
        for cell in map(Cell._make, product(self.options.models, G, q)):
            if cell not in results and (reason := self.outline.why_skipped(*cell)):
                results[cell] = Result(cell, "skipped", reason)
        for cell in self.failures.keys() & results.keys():
            results[cell] = results[cell]._replace(failure=self.failures[cell])
        return Fits(self.outline, G, q, results, self.finished)

    def _beside(self, G: int, q: int) -> list[Stack]:
        stacks = (G, q - 1), (G, q + 1), (G + 1, q), (G - 1, q)
        return [stack for stack in stacks if stack in self.cells]

    def _work(self, step: Step) -> dict[str, Work]:
        """The tasks of a step. Those that would have nothing new to try are left out."""
        round, G, q = step
        stage, own = self.stages[round], self._results.get(Step(round - 1, G, q), {})
        beside = [
            self._results[Step(round - 1, *s)] for s in self._beside(G, q) if stage == "refine"
        ]
        work: dict[str, Work] = {}
        for cell in self.cells[G, q]:
            model, previous, offers, needed = cell.model, own.get(cell.model), [], True
            if stage == "refine":
                sources = [*map(own.get, children(model)), *(stack.get(model) for stack in beside)]
                offers = [(s.cell, s.best) for s in sources if s and s.improved and s.best]
                needed = bool(offers)
            elif stage == "keep":
                needed = cell in self._earlier and beats(self._earlier[cell], previous)
                previous = self._earlier[cell] if needed else previous
            if needed or not work.keys().isdisjoint(parents(model)):
                provisional = step in self._disturbed
                work[model] = Work(cell, round, stage, previous, tuple(offers), (), provisional)
        return work

    def _begin(self, step: Step) -> None:
        round, G, q = step
        if any(Step(round - 1, *s) in self._disturbed for s in [(G, q), *self._beside(G, q)]):
            self._disturbed.add(step)
        todo = self._todo[step] = self._work(step)
        before = self._results.get(Step(round - 1, G, q), {})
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
        self._results.pop(Step(round - 2, G, q), None)  # every neighbour has begun round - 1
        self.rounds_done[G, q] = round + 1
        self._unfinished -= round + 1 == len(self.stages)
        self._candidates.extend([(G, q), *self._beside(G, q)])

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

    def ready(self) -> list[Step]:
        """The steps that have become ready since the last call, by priority."""
        self._advance()
        steps, self._ready = self._ready, []
        return sorted(steps, key=lambda step: -step.priority)

    def under_way(self, step: Step) -> bool:
        return step in self._todo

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
