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
import heapq
import math
import time
import uuid
from collections import Counter
from concurrent.futures import CancelledError
from typing import Any

from distributed import Client, Future, KilledWorker, as_completed

from cwfa_dask.execution.connection import Workers, noticing_loss
from cwfa_dask.execution.graph import step_graph
from cwfa_dask.execution.supply import Supply
from cwfa_dask.execution.watch import Watch
from cwfa_dask.fitting.plan import Step
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.results import Result
from cwfa_dask.support.errors import SearchError

_POLL = 0.2
_BURST = 32  # steps submitted without hearing from the scheduler, and the least backlog
_FIRST_RESULT_SECONDS = 10.0
_MOST_KILLS = 3  # times that Dask may give up on one task before we do
_MOST_RETRIES = 20  # of one step that is cancelled or fails, with no result in between
# Setbacks after which tasks run alone, the next one is given up, and the search is.
_ALONE, _CULPRIT, _HOPELESS = 4, 12, 16
_WARY_FOR = 32  # tasks that then run alone, if none of them turns out to be the culprit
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


class _Run:
    def __init__(
        self, problem: Problem, client: Client, threads: int, watch: Watch, setbacks: int
    ) -> None:
        self.plan, self.client, self.threads, self.watch = watch.plan, client, threads, watch
        self.workers = Workers(client, watch.display)
        self.supply = Supply(problem, self.workers, watch.idle)
        self.waiting: list[tuple[float, Step]] = []  # a heap of those not yet submitted
        self.futures: dict[Step, list[Future]] = {}
        self.steps: dict[Any, Step] = {}  # by the keys of those futures
        self.arrivals = as_completed(with_results=True, raise_errors=False, loop=client.loop)
        self.kills: Counter[tuple[Step, str]] = Counter()
        self.retries: Counter[Step] = Counter()
        self.setbacks, self.crashes = setbacks, self.workers.crashes()
        self.alone = _WARY_FOR * (setbacks >= _ALONE)  # how many more tasks

    def _submit(self, step: Step) -> None:
        data_key = self.supply.key()
        if self.setbacks >= _CULPRIT:
            self.plan.give_up(step, next(iter(self.plan.remaining(step))), _KILLER)
        graph = step_graph(self.plan, step, uuid.uuid4().hex, data_key, self.threads)
        if self.alone:
            graph = dict([next(iter(graph.items()))])
        self.futures[step] = []
        try:
            self.futures[step] = self.client.get(
                graph, list(graph), sync=False, priority=step.priority
            )
        except CancelledError:  # the data was lost just now
            self._recover(step, None)
            return
        self.steps.update(dict.fromkeys(graph, step))
        self.arrivals.update(self.futures[step])

    def _release(self, step: Step) -> None:
        """Take a step off the cluster. What is left of it waits to be submitted again."""
        for future in self.futures.pop(step):
            del self.steps[future.key]
            future.release()
        if self.plan.under_way(step):
            heapq.heappush(self.waiting, (-step.priority, step))

    def _recover(self, step: Step, error: Any) -> None:
        """Start a step over after a loss, or raise what is not one."""
        if isinstance(error, SearchError):
            raise error
        self.workers.check()
        if isinstance(error, KilledWorker):
            key: Any = error.task
            self.kills[step, key[1]] += 1
            if self.kills[step, key[1]] == _MOST_KILLS and key[1] in self.plan.remaining(step):
                self.plan.give_up(step, key[1], _KILLER)
        if self.supply.is_lost():
            before, self.crashes = self.crashes, self.workers.crashes()
            self.setbacks += self.crashes > before
            check_hope(self.setbacks)
            self.alone = _WARY_FOR if self.setbacks >= _ALONE else self.alone
            for lost in list(self.futures):
                self._release(lost)
            return
        self.retries[step] += 1
        if self.retries[step] > _MOST_RETRIES:
            what = "loses or cancels tasks" if error is None else f"fails with {error!r}"
            raise SearchError(f"The cluster {what}, again and again. See its logs.") from error
        self._release(step)

    def _take(self, future: Future, outcome: Any) -> None:
        step = self.steps.get(future.key)
        if step is None:  # of a submission that has been replaced
            return
        if not isinstance(outcome, Result):
            self._recover(step, outcome[1] if future.status == "error" else None)
            return
        alone, self.setbacks = self.alone > 0, 0
        self.alone = 0 if outcome.failure else self.alone - alone
        self.retries.clear()
        self.watch.arrived(step.round, outcome)
        if alone:  # the next task may take a job's driver with it
            self.watch.secure()
        if alone or not self.plan.under_way(step):
            self._release(step)

    def _backlog(self) -> int:
        return 1 if self.alone else _BURST + 2 * self.workers.threads

    def _top_up(self) -> None:
        for step in self.plan.ready():
            heapq.heappush(self.waiting, (-step.priority, step))
        submitted = 0
        while self.waiting and len(self.futures) < self._backlog():
            self._submit(heapq.heappop(self.waiting)[1])
            submitted += 1
            if submitted % _BURST == 0:
                self.workers.check()

    def run(self) -> None:
        self._top_up()  # which waits for the first worker
        impatient = time.monotonic() + _FIRST_RESULT_SECONDS
        while True:
            self._top_up()
            if self.plan.finished:
                return
            self.supply.spread()
            with self.arrivals.thread_condition:
                arrived = self.arrivals.thread_condition.wait_for(self.arrivals.has_ready, _POLL)
            if arrived:
                impatient = math.inf
                # Results first, since a loss withdraws the steps that they belong to.
                for future, outcome in sorted(
                    self.arrivals.next_batch(), key=lambda pair: not isinstance(pair[1], Result)
                ):
                    self._take(future, outcome)
            elif time.monotonic() > impatient:
                self.watch.display.note(
                    "No result yet. A new worker compiles for up to a minute..."
                )
                impatient = math.inf
            self.watch.idle()
            self.workers.look()

    def clean_up(self) -> None:
        data = self.supply.future
        if self.futures and data is not None and self.client.status == "running":
            with contextlib.suppress(Exception):  # the error that brought us here matters more
                self.client.run(_halt, data.key, on_error="ignore", callback_timeout=5)
        for step in list(self.futures):
            self._release(step)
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
