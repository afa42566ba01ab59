"""Runs whose rows lie elsewhere.

Each run has a thread, in the same compiled loop as ever. Where that would pass over the rows, it
asks a `RemoteEStep` for the sums. Once all runs are asking, one pass over the data answers them.
"""

import contextlib
import ctypes
import hashlib
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from cwfa_dask.data.shards.pieces import Piece
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.results import Cell, Solution
from cwfa_dask.fitting.runner import MOST_SWEEPS, Halted, Runner
from cwfa_dask.kernels import codec, layout
from cwfa_dask.kernels.engines import Engine
from cwfa_dask.kernels.requests import Start
from cwfa_dask.kernels.runtime.threads import kernel_threads
from cwfa_dask.support.arrays import Array

_MOST_RUNS = 256  # at a time
_PATIENCE = 5.0  # seconds
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_double), ctypes.c_int64, ctypes.c_int64)

# A call runs in a thread of its own. Its continuation runs in the caller's, and gives more calls.
Continuation = Callable[[], Iterable[Any]]
Call = Callable[[], Continuation]


class Question(NamedTuple):
    params: Array
    left_out: int  # see `kernels.passes.sums`
    single: bool
    last: bool  # whether it is for the entropy and the like, and not for the sums

    @property
    def key(self) -> str:
        words = f"{self.params.shape} {self[1:]}".encode()
        return hashlib.blake2b(words + self.params.tobytes(), digest_size=12).hexdigest()


def answer(
    piece: Piece, engine: Engine, floors: Array, threads: int, questions: list[Question]
) -> list[Array] | None:
    """One piece's part of each answer. The parts add up."""
    if piece.table is None:
        return None
    data, found = engine.data(piece.table), []
    with kernel_threads(threads) as granted:
        for params, left_out, single, last in questions:
            work = engine.work(data, len(params), codec.factors(params), floors, granted)
            _, *numbers = engine.kernels.over_shard(data, params, left_out, single, last, work)
            found.append(
                np.array(numbers) if last else np.concatenate(work.remote_sums()[1], axis=None)
            )
    return found


def summed(*parts: list[Array] | None) -> list[Array] | None:
    present = [part for part in parts if part is not None]
    return [sum(terms[1:], terms[0]) for terms in zip(*present, strict=True)] or None


class _Asked(NamedTuple):
    question: Question
    box: list[Array]  # for the answer
    served: threading.Event


class RemoteEStep:
    """`run_pass` gives the answers to questions. `halt` is the problem's."""

    def __init__(self, run_pass: Callable[[list[Question]], list[Array]], halt: Array) -> None:
        self._run_pass, self._halt = run_pass, halt
        self._heard: SimpleQueue[_Asked | Continuation | BaseException] = SimpleQueue()
        self.first_runs: dict[Cell, Solution] = {}  # made ahead of the tasks that want them

    def ask(self, question: Question) -> Array | None:
        """None if the search has been halted."""
        self._heard.put(asked := _Asked(question, [], threading.Event()))
        asked.served.wait()
        return asked.box[0] if asked.box else None

    def _serve(self, batch: list[_Asked]) -> None:
        keys = [asked.question.key for asked in batch]
        distinct = dict(zip(keys, (asked.question for asked in batch), strict=True))
        start = sorted(distinct)
        answers = dict(zip(start, self._run_pass([distinct[key] for key in start]), strict=True))
        for key, asked in zip(keys, batch, strict=True):
            asked.box.append(answers[key])
            asked.served.set()

    def _work(self, call: Call) -> None:
        try:
            self._heard.put(call())
        except BaseException as error:
            self._heard.put(error)

    def run_all(self, calls: Iterable[Call]) -> None:
        """Run them side by side, and all that follow from them, answering their questions."""
        waiting, batch, running = deque(calls), list[_Asked](), 0
        try:
            while waiting or running:
                if waiting and running < _MOST_RUNS:
                    call = partial(self._work, waiting.popleft())
                    threading.Thread(target=call, name="cwfa-run", daemon=True).start()
                    running += 1
                elif len(batch) == running:
                    self._serve(batch)
                    batch = []
                elif isinstance(heard := self._heard.get(), _Asked):
                    batch.append(heard)
                else:
                    running -= 1
                    if isinstance(heard, BaseException):
                        raise heard
                    waiting.extend(heard())
        except BaseException:
            self._dismiss(batch, running)
            raise

    def _dismiss(self, batch: list[_Asked], running: int) -> None:
        """Let every thread end. An interrupt may have lost a message, so none is awaited long."""
        self._halt[0] = 1
        for asked in batch:
            asked.served.set()
        with contextlib.suppress(Empty):
            while running:
                if isinstance(heard := self._heard.get(timeout=_PATIENCE), _Asked):
                    heard.served.set()
                else:
                    running -= 1


class RemoteRunner(Runner):
    """Runs on all rows. What needs the rows themselves, as a partition does, has the sample's."""

    def __init__(self, problem: Problem, cell: Cell, remote: RemoteEStep, scatter: Array) -> None:
        sample = problem.explored
        whole = sample.table._replace(rows=sample.rows._replace(scatter=scatter))
        super().__init__(problem, replace(sample, table=whole), cell, 1)
        self._remote, self._on_sample = remote, Runner(problem, sample, cell, 1)
        # No group of a few rows has come through the sample, whose overlaps are all that is known.
        self._guard, self.sweeps = self._guard._replace(too_good=0.0), MOST_SWEEPS

    def _fill(self, shape: tuple[int, ...], params: Any, left_out: int, single: int) -> None:
        found = self._remote.ask(
            Question(np.ctypeslib.as_array(params, shape).copy(), left_out, bool(single), False)
        )
        if found is not None:
            for sums in self._work.remote_sums()[1]:
                sums.flat, found = found[: sums.size], found[sums.size :]

    def batch(
        self, starts: Sequence[Start], best: Solution | None, same: float, tried: set[int]
    ) -> list[Solution]:
        start = starts[0]
        if start.valid and (ahead := self._remote.first_runs.pop(self.cell, None)):
            return [ahead]
        if start.partition is not None:
            if (first := self._on_sample.run(start)).ending > layout.MAX_ITER:
                return [first]
            start = Start(first.params, origin=first.origin, valid=True)
        callback = _CALLBACK(partial(self._fill, self._shape))
        self._work.remote_sums()[0][0] = ctypes.cast(callback, ctypes.c_void_p).value
        (run,) = super().batch([start._replace(repair=0.0)], best, same, tried)
        if run.ending > layout.MAX_ITER:
            return [run]
        if (found := self._remote.ask(Question(run.params, -1, False, True))) is None:
            raise Halted
        entropy, certainty, loglik = found.tolist()
        loglik = run.loglik if run.penalised is None else loglik
        return [run._replace(entropy=entropy, certainty=certainty, loglik=loglik)]
