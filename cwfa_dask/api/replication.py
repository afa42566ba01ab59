"""Independent replicates that share their data, on this process's threads or on a cluster."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from cwfa_dask.api.steps import connected
from cwfa_dask.execution.local import load_kernels, thread_pool
from cwfa_dask.fitting.problem import Problem
from cwfa_dask.support.display import Display

# From each replicate's own arguments to its result, in order.
Work = Callable[[list[tuple[Any, ...]]], Iterable[Any]]


@contextmanager
def replicating(
    task: Callable[..., Any], data: Any, problem: Problem, client: Any, cores: int, bar: Display
) -> Iterator[tuple[Work, int]]:
    """A way to call `task(data, *arguments)` many times, and how many calls run at once."""
    if client is None:
        load_kernels(problem, bar)
        with thread_pool(cores, problem) as pool:
            yield lambda calls: pool.map(lambda own: task(data, *own), calls), cores
        return
    from cwfa_dask.execution.batches import compute_on_cluster

    with connected(client) as client:
        yield partial(compute_on_cluster, task, data, client), sum(client.nthreads().values())
