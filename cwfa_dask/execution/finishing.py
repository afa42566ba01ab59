"""The steps on all rows, when those lie in shards. This process drives them all at once."""

from dataclasses import replace
from functools import partial
from typing import Protocol

from cwfa_dask.execution.tasks import run_cell
from cwfa_dask.execution.visits import Visitor
from cwfa_dask.execution.watch import Watch
from cwfa_dask.fitting.moves import onto_all_rows
from cwfa_dask.fitting.plan import Step
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.relay import Question, Relay, RelayedRunner
from cwfa_dask.fitting.results import Solution, Work
from cwfa_dask.model.component import simplest
from cwfa_dask.model.family import parents
from cwfa_dask.support.arrays import Array


class Memory(Protocol):
    """Answers by their questions' keys, kept from one attempt at a search to the next."""

    def recall(self, key: str) -> Array | None: ...

    def keep(self, answers: dict[str, Array]) -> None: ...


class Finisher:
    """`scatter` is that of all rows; see `Rows`."""

    def __init__(
        self,
        problem: Problem,
        visitor: Visitor,
        scatter: Array,
        threads: int,
        watch: Watch,
        memory: Memory | None,
    ) -> None:
        self._visit = partial(visitor.visit, problem.engine, problem.floors, threads)
        self._watch, self._memory = watch, memory
        self._relay = Relay(self._answers, problem.halt)
        self._runner = partial(RelayedRunner, relay=self._relay, scatter=scatter)
        self._problem = replace(problem, elsewhere=self._runner)

    def _answers(self, questions: list[Question]) -> list[Array]:
        self._watch.idle()
        memory, asked = self._memory, {question.key: question for question in questions}
        known = {
            key: found for key in asked if memory and (found := memory.recall(key)) is not None
        }
        if new := [key for key in asked if key not in known]:
            fresh = dict(zip(new, self._visit([asked[key] for key in new]), strict=True))
            if memory is not None:
                memory.keep(fresh)
            known |= fresh
        return [known[key] for key in asked]

    def _first_run(self, work: Work, best: Solution) -> None:
        run = self._runner(self._problem, work.cell).run(onto_all_rows(self._problem, best))
        self._relay.first_runs[work.cell] = run

    def _run_ahead(self, works: list[Work]) -> None:
        """A cell's own fit to the sample owes nothing to its parents, so all go on together."""
        p = self._problem.component.p
        self._relay.run_all(
            [
                partial(self._first_run, work, work.previous.best)
                for work in works
                if work.stage == "finish"
                and work.previous
                and work.previous.best
                and simplest(*work.cell, p) == work.cell.model
            ]
        )

    def _next_level(self, steps: list[Step]) -> list[Work]:
        plan, works = self._watch.plan, []
        for step in filter(plan.under_way, steps):
            todo = plan.remaining(step)
            works += [
                work for model, work in todo.items() if todo.keys().isdisjoint(parents(model))
            ]
        return works

    def run(self) -> None:
        plan = self._watch.plan
        while steps := plan.ready():
            self._run_ahead([work for step in steps for work in plan.remaining(step).values()])
            while works := self._next_level(steps):
                results = self._relay.run_all(
                    [partial(run_cell, self._problem, work, 1) for work in works]
                )
                for work, result in zip(works, results, strict=True):
                    self._watch.arrived(work.round, result)
            self._relay.first_runs.clear()
