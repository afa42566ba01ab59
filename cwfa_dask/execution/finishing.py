"""The steps on all rows, when those lie in shards. This process drives them all at once."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Protocol

from cwfa_dask.execution.passes import Passes
from cwfa_dask.execution.tasks import run_cell
from cwfa_dask.execution.watch import Watch
from cwfa_dask.fitting.moves import onto_more_rows
from cwfa_dask.fitting.plan import Step
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.remote import Call, Continuation, Question, RemoteEStep, RemoteRunner
from cwfa_dask.fitting.results import Cell, Result, Solution, Work
from cwfa_dask.model.hierarchy import parents
from cwfa_dask.model.specification import simplest
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.garbage import make_profiling_safe

_BETWEEN_CHECKS = 2  # runs that one pass serves, where there is a time limit


class Memory(Protocol):
    """Answers by their questions' keys, kept from one attempt at a search to the next."""

    def recall(self, key: str) -> Array | None: ...

    def keep(self, answers: dict[str, Array]) -> None: ...


class Finisher:
    """`scatter` is that of all rows; see `Rows`."""

    def __init__(
        self,
        problem: Problem,
        passes: Passes,
        scatter: Array,
        threads: int,
        watch: Watch,
        memory: Memory | None,
    ) -> None:
        self._run_pass = partial(passes.run_pass, problem.engine, problem.floors, threads)
        self._watch, self._memory = watch, memory
        self._remote = RemoteEStep(self._answers, problem.halt)
        self._runner = partial(RemoteRunner, remote=self._remote, scatter=scatter)
        self._problem = replace(problem, elsewhere=self._runner)
        self._busy: set[Cell] = set()

    def _answers(self, questions: list[Question]) -> list[Array]:
        self._watch.idle()
        memory, asked = self._memory, {question.key: question for question in questions}
        recalled = {key: memory.recall(key) for key in asked} if memory else {}
        known = {key: found for key, found in recalled.items() if found is not None}
        unknown = [key for key in asked if key not in known]
        size = _BETWEEN_CHECKS if self._watch.plan.prospects else len(asked)
        for new in (unknown[i : i + size] for i in range(0, len(unknown), size)):
            self._watch.check_time()
            fresh = dict(zip(new, self._run_pass([asked[key] for key in new]), strict=True))
            if memory is not None:
                memory.keep(fresh)
            known |= fresh
        return [known[key] for key in asked]

    def _first_run(self, work: Work, best: Solution) -> Continuation:
        run = self._runner(self._problem, work.cell).run(onto_more_rows(best))
        self._remote.first_runs[work.cell] = run
        return partial(self._after, work, None)

    def _fit(self, work: Work) -> Continuation:
        return partial(self._after, work, run_cell(self._problem, work, 1))

    def _after(self, work: Work, result: Result | None) -> list[Call]:
        self._busy.remove(work.cell)
        if result is not None:
            self._watch.arrived(work.round, result)
        return self._fits(Step(work.round, work.cell.G, work.cell.q))

    def _fits(self, step: Step) -> list[Call]:
        """Of the cells whose parents have just ended. No cell waits for the rest of a level."""
        plan = self._watch.plan
        todo = plan.remaining(step) if plan.under_way(step) else {}
        works = [
            work
            for model, work in todo.items()
            if work.cell not in self._busy and todo.keys().isdisjoint(parents(model))
        ]
        self._busy.update(work.cell for work in works)
        return [partial(self._fit, work) for work in works]

    def _begin(self, step: Step) -> Iterator[Call]:
        """A cell's own fit to the sample owes nothing to its parents, so all go on together."""
        p = self._problem.spec.factor_model.p
        for work in self._watch.plan.remaining(step).values():
            best = work.smaller.best if work.smaller else None
            if best and simplest(*work.cell, p) == work.cell.model:
                self._busy.add(work.cell)
                yield partial(self._first_run, work, best)
        yield from self._fits(step)

    def alone(self, work: Callable[[Problem], Result | None]) -> Result | None:
        """The result of a call whose runs are on all rows."""
        found: list[Result | None] = []

        def call() -> Continuation:
            found.append(work(self._problem))
            return list

        self._remote.run_all([call])
        return found[0]

    def run(self) -> None:
        make_profiling_safe()
        self._busy.clear()
        while steps := self._watch.plan.ready():
            self._remote.run_all(call for step in steps for call in self._begin(step))
            self._remote.first_runs.clear()
