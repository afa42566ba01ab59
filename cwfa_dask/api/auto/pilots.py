"""Small searches on part of the table, for the choices that a look does not settle."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cwfa_dask.api.auto.record import Choice
from cwfa_dask.data.categories import UNKNOWN
from cwfa_dask.data.checks import check_categories, check_size
from cwfa_dask.data.observations import Observations, observe
from cwfa_dask.execution.local import cores, load_kernels, run_locally
from cwfa_dask.execution.watch import Watch
from cwfa_dask.fitting.plan import Plan
from cwfa_dask.fitting.posing import pose
from cwfa_dask.model.options import check_options
from cwfa_dask.support.display import Display
from cwfa_dask.support.errors import DataWarning, InputError

_ROWS, _COLUMNS = 1500, 30
_EVIDENCE = 10  # the lead in BIC that it takes to leave the plainer option


def _best_bic(given: Mapping[str, Any]) -> float:
    options, n_cores, silent = check_options(given), cores(given["n_threads"]), Display(False)
    X, y, labels, weights = (given[name] for name in ("X", "y", "labels", "sample_weight"))
    data = observe(
        X, y, labels, weights, None, options.missing, options.categorical, options.family
    )
    check_categories(data)
    check_size(data, options)
    problem, outline = pose(data, options, n_cores)
    plan = Plan(outline, options, {})
    if not plan.finished:
        load_kernels(problem, silent)
        run_locally(problem, n_cores, Watch(plan, silent, None))
    return -np.inf if plan.standings.leader is None else plan.standings.leader.bic


class Pilots:
    """Compares values of an option by the best BIC, which is always in the data's own units."""

    def __init__(self, data: Observations, n_threads: int | None) -> None:
        rows = np.flatnonzero(data.weights > 0)
        rows = rows[np.argsort(data.columns[-1][rows], kind="stable")]
        rows = rows[:: (len(rows) - 1) // _ROWS + 1]
        numeric = range(0, data.p, (data.p - 1) // _COLUMNS + 1) if data.p else ()
        columns = {data.names[j]: data.columns[j][rows] for j in numeric}
        levels = {
            name: np.where(codes[rows] == UNKNOWN, np.nan, codes[rows])
            for name, _, codes, _ in data.categories[:_COLUMNS]
        }
        X = pd.DataFrame(columns | levels)
        X = X.loc[:, X.nunique() > 1]  # as a rare value leaves its column in a sample
        p, known = len(X.columns.difference(list(levels))), len(data.classes)
        self._arguments = {
            "X": X,
            "y": data.columns[-1][rows],
            "labels": data.labels[rows] if known else None,
            "sample_weight": data.weights[rows],
            "categorical": [name for name in levels if name in X],
            "G": range(max(known, 1), max(known, 3) + 1),
            "q": max(0, min(2, (p - 1) // 2)),
            "n_starts": 2,
            "refine": False,
            "tol": 0.1,
            "max_iter": 200,
            "n_threads": n_threads,
        }
        self._results: dict[str, float] = {}

    def _best(self, options: Mapping[str, Any]) -> float:
        key = repr(sorted(options.items()))
        if key not in self._results:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)  # the real search gives them
                try:
                    self._results[key] = _best_bic(self._arguments | dict(options))
                except InputError:  # and the errors, if the whole table deserves them
                    self._results[key] = -np.inf
        return self._results[key]

    def compare(
        self, name: str, plain: Any, other: Any, models: str, options: Mapping[str, Any]
    ) -> Choice:
        """`other` if it is clearly the better value of the option `name`, or else `plain`."""
        first, second = (self._best({**options, "models": models, name: v}) for v in (plain, other))
        if not np.isfinite(first) or not np.isfinite(second):
            if np.isfinite(second):
                return Choice(other, f"no pilot fit with {plain!r} was usable")
            return Choice(plain, f"no pilot fit with {other!r} was usable")
        if second - first > _EVIDENCE:
            return Choice(other, f"pilot fits gain {second - first:,.0f} in BIC over {plain!r}")
        return Choice(plain, f"pilot fits with {other!r} are not clearly better")
