"""Running a plan on a Dask cluster.

Steps are submitted as they become ready and released as they end, but only as many at a time as
keep the workers busy: with ten thousand tasks at once, the scheduler can lose its connections.
The data is scattered once; if every copy of it dies, it is scattered again and the steps under
way start over from the results that have arrived.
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

from cwfa_dask.execution.connection import Workers, check_connected
from cwfa_dask.execution.graph import step_graph
from cwfa_dask.execution.watch import Watch
from cwfa_dask.fitting.plan import Step
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.results import Cell, Result
from cwfa_dask.support.errors import SearchError

_POLL = 0.2
_BURST = 32  # steps submitted without hearing from the scheduler, and the least backlog
_FIRST_RESULT_SECONDS = 10.0
_MOST_KILLS = 3  # times that Dask may give up on one task before its cell is an error
_MOST_RETRIES = 20  # of one step, with no result in between


def _halt(key: str, dask_worker: Any) -> None:
    if key in dask_worker.data:
        dask_worker.data[key].halt[0] = 1


class _Run:
    def __init__(self, problem: Problem, client: Client, threads: int, watch: Watch) -> None:
        self.plan, self.problem, self.client = watch.plan, problem, client
        self.threads, self.watch = threads, watch
        self.workers = Workers(client, watch.display)
        self.data: Future | None = None
        self.waiting: list[tuple[float, Step]] = []  # a heap of those not yet submitted
        self.futures: dict[Step, list[Future]] = {}
        self.steps: dict[Any, Step] = {}  # by the keys of those futures
        self.arrivals = as_completed(with_results=True, raise_errors=False, loop=client.loop)
        self.kills: Counter[tuple[int, Cell]] = Counter()
        self.retries: Counter[Step] = Counter()

    def _submit(self, step: Step) -> None:
        if self.data is None or self.data.status != "finished":
            self.data = self.workers.send(self.problem, self.watch.idle)
        graph = step_graph(self.plan, step, uuid.uuid4().hex, self.data.key, self.threads)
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
        for future in self.futures.pop(step, []):
            del self.steps[future.key]
            future.release()

    def _recover(self, step: Step, error: Any) -> None:
        """Start a step over after a loss, or raise what is not one."""
        check_connected(self.client)
        if isinstance(error, KilledWorker):
            key: Any = error.task
            _, model, G, q, round = key
            cell = Cell(model, G, q)
            self.kills[round, cell] += 1
            if self.kills[round, cell] == _MOST_KILLS:
                reason = "its workers kept dying, perhaps for lack of memory"
                self.watch.arrived(round, Result(cell, "error", reason))
        elif isinstance(error, SearchError):
            raise error
        elif error is not None:
            self.workers.check()
            raise SearchError(f"A task failed on a worker: {error!r}") from error
        self.retries[step] += 1
        if self.retries[step] > _MOST_RETRIES:
            raise SearchError(
                "The cluster keeps losing or cancelling tasks. See the scheduler's log."
            )
        self._release(step)
        if self.data is not None and self.data.status == "finished":
            # The scheduler may know of the loss before this client does.
            scheduler: Any = self.client.scheduler
            holders = self.client.sync(scheduler.who_has, keys=[self.data.key])
            self.data = self.data if any(holders.values()) else None
        if self.plan.under_way(step):
            self._submit(step)

    def _take(self, future: Future, outcome: Any) -> None:
        step = self.steps.get(future.key)
        if step is None:  # of an attempt that has been replaced
            return
        if not isinstance(outcome, Result):
            self._recover(step, outcome[1] if future.status == "error" else None)
            return
        self.retries.pop(step, None)
        self.watch.arrived(step.round, outcome)
        if not self.plan.under_way(step):
            self._release(step)

    def _top_up(self) -> None:
        for step in self.plan.ready():
            heapq.heappush(self.waiting, (-step.priority, step))
        submitted = 0
        while self.waiting and len(self.futures) < _BURST + 2 * self.workers.threads:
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
            with self.arrivals.thread_condition:
                arrived = self.arrivals.thread_condition.wait_for(self.arrivals.has_ready, _POLL)
            if arrived:
                impatient = math.inf
                for future, outcome in self.arrivals.next_batch():
                    self._take(future, outcome)
            elif time.monotonic() > impatient:
                self.watch.display.note(
                    "No result yet. A new worker compiles for up to a minute..."
                )
                impatient = math.inf
            self.watch.idle()
            self.workers.look()

    def clean_up(self) -> None:
        if self.futures and self.data is not None and self.client.status == "running":
            with contextlib.suppress(Exception):  # the error that brought us here matters more
                self.client.run(_halt, self.data.key, on_error="ignore", callback_timeout=5)
        for step in list(self.futures):
            self._release(step)
        if self.data is not None:
            self.data.release()


def run_on_cluster(problem: Problem, client: Client, threads: int | None, watch: Watch) -> None:
    run = _Run(problem, client, threads or 1, watch)
    try:
        run.run()
    except SearchError:
        raise
    except Exception:
        time.sleep(0.5)  # a lost connection can fail a call before the client has noticed
        check_connected(client)
        raise
    finally:
        run.clean_up()
