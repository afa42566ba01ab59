import random
import threading
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from dask.local import get_sync
from dask.task_spec import DataNode

import cwfa_dask as cwfa
from cwfa_dask.api.steps import cube_of
from cwfa_dask.data.observations import observe
from cwfa_dask.execution.dispatch import Dispatch
from cwfa_dask.execution.fusing import Bundle
from cwfa_dask.execution.graph import is_independent, step_graph, with_independent_starts
from cwfa_dask.execution.local import DATA_KEY, run_locally, split_budget
from cwfa_dask.execution.watch import Watch
from cwfa_dask.fitting.building import build_problem
from cwfa_dask.fitting.plan import Plan, Step
from cwfa_dask.model.hierarchy import MODELS
from cwfa_dask.model.options import check_options
from cwfa_dask.support.display import Display
from tests import naive
from tests.soundness import check_sound
from tests.support import mixture

X, y, _ = mixture(n=150, G=3, gap=1.0)
OPTIONS = check_options({"G": [1, 2, 3], "q": [1, 2], "keep_data": False})


@pytest.fixture
def prepared():
    return build_problem(observe(X, y, None, None, None, "error"), OPTIONS)


def results(graph, problem):
    return get_sync(graph | {DATA_KEY: DataNode(DATA_KEY, problem)}, list(graph))


def test_the_graph_is_the_hierarchy(prepared):
    plan = Plan(prepared[1], OPTIONS, {})
    steps = plan.ready()
    assert len(steps) == 6
    for step in steps:
        graph = step_graph(plan, step, "token", DATA_KEY, 1)
        assert [key[1:4] for key in graph] == [(model, step.G, step.q) for model in MODELS]
        edges = {
            (parent[1], key[1])
            for key, task in graph.items()
            for parent in task.dependencies - {DATA_KEY}
        }
        assert edges == {(parent, model) for model in MODELS for parent in naive.parents(model)}
        assert len(edges) == 32


def test_the_order_of_steps_changes_nothing(prepared):
    problem, metadata = prepared
    plan, rng = Plan(metadata, OPTIONS, {}), random.Random(0)
    waiting, shares = plan.ready(), []
    while waiting:
        step = waiting.pop(rng.randrange(len(waiting)))
        for result in results(step_graph(plan, step, "token", DATA_KEY, 1), problem):
            plan.record(step.round, result)
        waiting += plan.ready()
        shares.append(plan.progress)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    expected = cwfa.search(X, y, G=[1, 2, 3], q=[1, 2], keep_data=False)
    xr.testing.assert_identical(cube_of(plan.fits(), OPTIONS, None), expected)


def test_independent_starts_wait_for_no_parent_and_change_no_bit(prepared):
    problem, metadata = prepared
    plan, independent = Plan(metadata, OPTIONS, {}), 0
    while steps := plan.ready():
        for step in steps:
            graph = with_independent_starts(
                step_graph(plan, step, "token", DATA_KEY, 1), metadata.p
            )
            for (key, task), result in zip(graph.items(), results(graph, problem), strict=True):
                if is_independent(key):
                    assert task.dependencies == {DATA_KEY}
                    independent += 1
                else:
                    plan.record(step.round, result)
    assert independent > 100
    expected = cwfa.search(X, y, G=[1, 2, 3], q=[1, 2], keep_data=False, n_threads=1)
    xr.testing.assert_identical(cube_of(plan.fits(), OPTIONS, None), expected)
    many = cwfa.search(X, y, G=[1, 2, 3], q=[1, 2], keep_data=False, n_threads=16)
    xr.testing.assert_identical(many, expected)


@pytest.mark.parametrize(
    ("threads", "seconds", "kinds"),
    [
        (1, 1e-3, {"fused"}),
        (64, 1e-2, {"fused", "fused independent"}),
        (64, 10.0, {"model", "model independent"}),
        (1, 1.0, {"model"}),
    ],
)
def test_tasks_follow_the_measured_cost_and_change_no_bit(prepared, threads, seconds, kinds):
    problem, metadata = prepared
    plan, seen = Plan(metadata, OPTIONS, {}), set()
    waiting = Dispatch(plan)
    waiting.add(plan.ready())
    assert waiting.backlog(64, 0.0) < len(waiting) < waiting.backlog(64, 1.0)
    while waiting:
        steps, graph = waiting.next(0, threads, "token", DATA_KEY, 1)
        timed = plan.recorded > 0
        for key, found in zip(graph, results(graph, problem), strict=True):
            if timed:
                seen.add(
                    ("model" if key[1] in MODELS else "fused")
                    + " independent" * is_independent(key)
                )
            arrived = found.items() if isinstance(found, Bundle) else [(steps[0].round, found)]
            for round, result in [] if is_independent(key) else arrived:
                waiting.measured(round, result._replace(seconds=seconds))
                plan.record(round, result)
        waiting.add(plan.ready())
    assert seen == kinds
    expected = cwfa.search(X, y, G=[1, 2, 3], q=[1, 2], keep_data=False)
    xr.testing.assert_identical(cube_of(plan.fits(), OPTIONS, None), expected)


def test_a_failing_task_becomes_an_error_cell_and_its_children_go_on(prepared):
    problem, metadata = prepared
    plan = Plan(metadata, OPTIONS, {})
    graph = step_graph(plan, Step(0, 2, 1), "token", DATA_KEY, 1)
    root, child = list(graph)[:2]
    sound = results({root: graph[root]}, problem)[0]
    broken = sound._replace(best=sound.best._replace(params=sound.best.params[0]))
    graph[child] = graph[child].substitute({root: DataNode(root, broken)})
    for result in results(graph, problem):
        plan.record(0, result)
    with pytest.warns(cwfa.DataWarning, match="1 cell failed"):
        cells = cube_of(plan.fits(), OPTIONS, None).sel(G=2, q=1)
    assert cells.status.values.tolist() == ["converged", "error"] + ["converged"] * 14
    assert cells.reason.values[1].startswith("ValueError")


def test_rows_get_the_cores_that_cells_cannot_fill():
    assert split_budget(8, slices=1, blocks=4000) == (1, 8)
    assert split_budget(8, slices=1, blocks=4) == (8, 1)
    assert split_budget(8, slices=10, blocks=4000) == (8, 1)
    assert split_budget(8, slices=2, blocks=4000) == (2, 4)


def test_a_slow_stack_holds_up_only_its_neighbours():
    """The first task of G=5 goes on until a refinement of G=1, 2 or 3 has arrived."""
    options = replace(OPTIONS, G=(1, 2, 3, 4, 5), q=(1,))
    problem, metadata = build_problem(observe(X, y, None, None, None, "error"), options)
    refined, waits = threading.Event(), []

    class Partitions(dict):
        def get(self, G):
            if G == 5:
                waits.append(refined.wait(120))

    class Listener(Watch):
        def arrived(self, round, result):
            super().arrived(round, result)
            if round:
                refined.set()

    held = replace(problem.full, partitions=Partitions())
    plan = Plan(metadata, options, {})
    run_locally(replace(problem, samples=(held,)), 2, Listener(plan, Display(False), None))
    assert plan.finished
    assert set(waits) == {True}


@pytest.mark.slow
def test_on_a_dear_table_the_leaders_are_searched_for_all():
    X, y, _ = mixture(n=1200, p=18, G=3, gap=0.5)
    options = check_options({"G": [3, 4], "q": 1})
    _, metadata = build_problem(observe(X, y, None, None, None, "error"), options)
    assert metadata.leaders == 5
    usual, thorough = (cwfa.search(X, y, G=[3, 4], q=1, n_starts=n) for n in (10, 32))
    assert repr(usual.cwfa.best()) == repr(thorough.cwfa.best())
    np.testing.assert_allclose(usual.loglik.sel(G=3), thorough.loglik.sel(G=3), atol=0.1, rtol=0)
    assert check_sound(usual, X, y) == 32


def test_starts_come_first_then_large_stacks_and_no_fit_before_a_driver():
    steps = [Step(0, 1000, 1000), Step(0, 1, 0), Step(1, 1000, 1000), Step(2, 9, 1), Step(1, 2, 1)]
    assert sorted(steps, key=lambda step: step.priority) == steps[::-1]
    assert steps[0].priority < 1
