"""What a thread or a worker runs for a cell: its fit, tried again after an error."""

import logging
import time
import traceback
from dataclasses import dataclass

from cwfa_dask.fitting import task
from cwfa_dask.fitting.multistart import Multistart
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.fitting.results import Result, Work
from cwfa_dask.fitting.runner import Halted
from cwfa_dask.model import hierarchy
from cwfa_dask.support.credentials import without_credentials
from cwfa_dask.support.errors import SearchError

TRIES = 3
_PAUSE = 0.5  # after a lack of memory or the like, which may pass; it grows with each try
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Begun:
    search: Multistart
    seconds: float


def _clock(problem: Problem) -> float:
    """The time, once the kernels are loaded. A worker's first fit must not seem long."""
    problem.engine.load()
    return time.perf_counter()


def _passed_on(work: Work, known: tuple[Result, ...], failure: str) -> Result:
    """The cell as it was before this round."""
    by_model = {parent.cell.model: parent for parent in known}
    ancestor = task.best_ancestor(tuple(by_model[m] for m in hierarchy.parents(work.cell.model)))
    kept = work.previous
    if kept is None:
        earlier = work.smaller.reason if work.smaller and not failure else failure
        kept = Result(work.cell, "error", earlier.partition("\n")[0])
    return kept._replace(
        ancestor=ancestor, chains=(), improved=False, failure=failure, provisional=True
    )


def run_independent(problem: Problem, work: Work, threads: int) -> Begun | None:
    """None after an error, so that the cell's own task tries again."""
    try:
        began = _clock(problem)
        return Begun(task.independent_runs(problem, work, threads), time.perf_counter() - began)
    except (Halted, SearchError):
        raise
    except Exception:
        trace = without_credentials(traceback.format_exc())
        _log.info("The first runs of %s failed: %s", work.cell, trace)
        return None


def run_cell(
    problem: Problem, work: Work, threads: int, *fresh: Result, begun: Begun | None = None
) -> Result:
    """One cell's failure must not end the search, nor cost the fit that the cell has."""
    known = work.parents + fresh
    if work.failure or ((last := work.smaller or work.previous) and last.status == "error"):
        return _passed_on(work, known, work.failure)
    for tried in range(1, TRIES + 1):
        try:
            began = _clock(problem)
            result = task.fit_cell(problem, work, threads, known, begun.search if begun else None)
        except (Halted, SearchError):
            raise
        except Exception as error:
            summary = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")
            failure = without_credentials(f"{summary}\n{traceback.format_exc()}")
            _log.info("%s failed in try %d of %d: %s", work.cell, tried, TRIES, failure)
            passing = isinstance(error, MemoryError | OSError)
        else:
            provisional = work.provisional or any(parent.provisional for parent in known)
            seconds = time.perf_counter() - began + (begun.seconds if begun else 0.0)
            return result._replace(failure="", provisional=provisional, seconds=seconds)
        if passing and tried < TRIES:
            time.sleep(_PAUSE * tried**2)
    return _passed_on(work, known, failure)
