"""Running a plan on a Dask cluster.

Steps are submitted as they become ready and released as they end, but only as many at a time as
keep the workers busy: with ten thousand tasks at once, the scheduler can lose its connections.
If every copy of the data dies, it is sent again and the steps under way start over from the
results that have arrived.

A task that kills its workers is given up, and its cell keeps what it has. Dask names such a task
only while the data outlives the deaths. Otherwise they are *setbacks*: after a few with no result
in between, tasks run one at a time, which shows the culprit.
"""

import contextlib
import math
import time
import uuid
from collections import Counter
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from distributed import Client, Future, KilledWorker, as_completed

from cwfa_dask.execution.connection import Workers, noticing_loss
from cwfa_dask.execution.dispatch import BURST, Dispatch
from cwfa_dask.execution.fusing import Bundle
from cwfa_dask.execution.graph import is_independent, step_graph
from cwfa_dask.execution.supply import Supply
from cwfa_dask.execution.watch import Watch
from cwfa_dask.fitting.plan import Step
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.results import Result
from cwfa_dask.support.errors import SearchError

_POLL = 0.2
_FIRST_RESULT_SECONDS = 10.0
_MOST_KILLS = 3  # times that Dask may give up on one task before we do
_MOST_RETRIES = 20  # of one step that is cancelled or fails, with no result in between
# Setbacks after which tasks run alone, the next one is given up, and the search is.
_ALONE, _CULPRIT, _HOPELESS = 4, 12, 16
_WARY_FOR = 32  # tasks that then run alone, if none of them turns out to be the culprit
_COMPILING = "No result yet. A new worker compiles for up to a minute..."
_KILLER = "its workers kept dying, perhaps for lack of memory"


def check_hope(setbacks: int) -> None:
    if setbacks >= _HOPELESS:
        raise SearchError(
            f"Workers died {setbacks} times in a row with no work finished in between. See their "
            "logs: do they have the memory for the data?"
        )


def _halt(key: str, dask_worker: Any) -> None:
    if key in dask_worker.data:
        dask_worker.data[key].halt[0] = 1


class _Flight(NamedTuple):
    """What was submitted together: one step with a task for each model, or fused ones."""

    steps: list[Step]
    futures: list[Future]


class _Run:
    def __init__(
        self, problem: Problem, client: Client, threads: int, watch: Watch, setbacks: int
    ) -> None:
        self.plan, self.client, self.threads, self.watch = watch.plan, client, threads, watch
        self.workers = Workers(client, watch.display)
        self.supply = Supply(problem, self.workers, watch.idle)
        self.waiting = Dispatch(self.plan)
        self.flights: dict[Step, _Flight] = {}  # by their first step
        self.by_key: dict[Any, _Flight] = {}
        self.arrivals = as_completed(with_results=True, raise_errors=False, loop=client.loop)
        self.kills: Counter[tuple[Step, str]] = Counter()
        self.retries: Counter[Step] = Counter()
        self.setbacks, self.crashes = setbacks, self.workers.crashes()
        self.alone = _WARY_FOR * (setbacks >= _ALONE)  # how many more tasks
        self.began = time.monotonic()

    def _next_alone(self, *how: Any) -> tuple[list[Step], dict[Any, Any]]:
        step = self.waiting.pop()
        if self.setbacks >= _CULPRIT:
            self.plan.give_up(step, next(iter(self.plan.remaining(step))), _KILLER)
        return [step], dict([next(iter(step_graph(self.plan, step, *how).items()))])

    def _submit_next(self) -> None:
        how = uuid.uuid4().hex, self.supply.key(), self.threads
        if self.alone:
            steps, graph = self._next_alone(*how)
        else:
            steps, graph = self.waiting.next(len(self.flights), self.workers.threads, *how)
        keys = [key for key in graph if not is_independent(key)]
        flight = self.flights[steps[0]] = _Flight(steps, [])
        priority = self.plan.priority(steps[0])
        try:
            futures = self.client.get(graph, keys, sync=False, priority=priority)
        except CancelledError:  # the data was lost just now
            self._recover(flight, None)
            return
        flight.futures.extend(futures)
        self.by_key.update(dict.fromkeys(keys, flight))
        self.arrivals.update(futures)

    def _release(self, flight: _Flight) -> None:
        """Take steps off the cluster. What is left of them waits to be submitted again."""
        del self.flights[flight.steps[0]]
        for future in flight.futures:
            del self.by_key[future.key]
            future.release()
        self.waiting.add(list(filter(self.plan.under_way, flight.steps)))

    def _blame(self, flight: _Flight, key: Any) -> None:
        self.waiting.kept_apart.update(flight.steps)  # so that next time the key names a cell
        step, model = flight.steps[0], key[1]
        self.kills[step, model] += 1
        if self.kills[step, model] == _MOST_KILLS and model in self.plan.remaining(step):
            self.plan.give_up(step, model, _KILLER)

    def _recover(self, flight: _Flight, error: Any) -> None:
        """Start steps over after a loss, or raise what is not one."""
        if isinstance(error, SearchError):
            raise error
        self.workers.check()
        if isinstance(error, KilledWorker):
            self._blame(flight, error.task)
        if self.supply.is_lost():
            before, self.crashes = self.crashes, self.workers.crashes()
            self.setbacks += self.crashes > before
            check_hope(self.setbacks)
            self.alone = _WARY_FOR if self.setbacks >= _ALONE else self.alone
            for lost in list(self.flights.values()):
                # Whatever is finished before the next loss should count.
                self.waiting.kept_apart.update(lost.steps)
                self._release(lost)
            return
        self.retries[flight.steps[0]] += 1
        if self.retries[flight.steps[0]] > _MOST_RETRIES:
            what = "loses or cancels tasks" if error is None else f"fails with {error!r}"
            raise SearchError(f"The cluster {what}, again and again. See its logs.") from error
        self._release(flight)

    def _take(self, future: Future, outcome: Any) -> None:
        flight = self.by_key.get(future.key)
        if flight is None:  # it has been withdrawn
            return
        if not isinstance(outcome, Result | Bundle):
            self._recover(flight, outcome[1] if future.status == "error" else None)
            return
        alone, set_back, self.setbacks = self.alone > 0, self.setbacks > 0, 0
        self.retries.clear()
        first = flight.steps[0]
        results = outcome.items() if isinstance(outcome, Bundle) else [(first.round, outcome)]
        for round, result in results:
            self.waiting.measured(round, result)
            self.alone = 0 if result.failure else max(self.alone - 1, 0)
            self.watch.arrived(round, result)
        if alone or set_back:  # a job's next driver can tell progress only by the store
            self.watch.secure()
        if alone or not self.plan.under_way(first):
            self._release(flight)

    def _backlog(self) -> int:
        seconds = time.monotonic() - self.began
        return 1 if self.alone else self.waiting.backlog(self.workers.threads, seconds)

    def _top_up(self) -> None:
        self.waiting.add(self.plan.ready())
        submitted = 0
        while self.waiting and len(self.flights) < self._backlog():
            self._submit_next()
            submitted += 1
            if submitted % BURST == 0:
                self.workers.check()

    def run(self) -> None:
        self._top_up()  # which waits for the first worker
        impatient = time.monotonic() + _FIRST_RESULT_SECONDS
        while True:
            self._top_up()
            if not (self.flights or self.waiting):  # the plan is finished, or holds the rest back
                return
            self.supply.spread()
            with self.arrivals.thread_condition:
                arrived = self.arrivals.thread_condition.wait_for(self.arrivals.has_ready, _POLL)
            if arrived:
                impatient = math.inf
                # Results first, since a loss withdraws the steps that they belong to.
                batch = self.arrivals.next_batch()
                batch.sort(key=lambda pair: not isinstance(pair[1], Result | Bundle))
                for future, outcome in batch:
                    self._take(future, outcome)
            elif time.monotonic() > impatient:
                self.watch.display.note(_COMPILING)
                impatient = math.inf
            self.watch.idle()
            self.workers.look()

    def clean_up(self) -> None:
        data = self.supply.future
        if self.flights and data is not None and self.client.status == "running":
            with contextlib.suppress(Exception):  # the error that brought us here matters more
                self.client.run(_halt, data.key, on_error="ignore", callback_timeout=5)
        for flight in list(self.flights.values()):
            self._release(flight)
        self.supply.release()


def run_on_cluster(
    problem: Problem, client: Client, threads: int | None, watch: Watch, setbacks: int = 0
) -> None:
    """`setbacks` are those of earlier drivers of the same job, which died with their workers."""
    with noticing_loss(client):
        run = _Run(problem, client, threads or 1, watch, setbacks)
        try:
            run.run()
        finally:
            run.clean_up()
