"""Small searches on part of the table, for the choices that a look does not settle."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from cwfa_dask.api.auto.record import Choice
from cwfa_dask.cube.build import build_cube
from cwfa_dask.data.categories import UNKNOWN
from cwfa_dask.data.checks import check_categories, check_size
from cwfa_dask.data.encoder import split_roles
from cwfa_dask.data.extremes import Extremes
from cwfa_dask.data.observations import Observations, observe_table
from cwfa_dask.execution.local import cores, load_kernels, run_locally
from cwfa_dask.execution.watch import Watch
from cwfa_dask.fitting.building import build_problem
from cwfa_dask.fitting.plan import Plan
from cwfa_dask.model.options import ENCODING, Options, check_options
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.display import Display
from cwfa_dask.support.errors import DataWarning, InputError

_ROWS, _COLUMNS = 1500, 30
EVIDENCE = 10  # the lead in BIC that it takes to leave the plainer option
_FOLLOWED = (
    *("missing", "ridge", "standardize", "family", "zero_inflated"),
    *("tails", "weight_type", "seed"),
)


class Pilot(NamedTuple):
    bic: float  # of its best fit
    cube: Callable[[], xr.Dataset] = xr.Dataset


def _search(given: Mapping[str, Any]) -> Pilot:
    options, n_cores, silent = check_options(given), cores(given["n_threads"]), Display(False)
    data = observe_table(split_roles(given), *(getattr(options, name) for name in ENCODING))
    check_categories(data)
    check_size(data, options)
    problem, metadata = build_problem(data, options, n_cores)
    plan = Plan(metadata, options, {})
    if not plan.finished:
        load_kernels(problem, silent)
        run_locally(problem, n_cores, Watch(plan, silent, None))
    bic = -np.inf if plan.standings.leader is None else plan.standings.leader.bic
    return Pilot(bic, lambda: build_cube(metadata, options, plan.fits().results, True, data))


def _some_rows(data: Observations, extremes: list[Extremes]) -> Array:
    """Whole subjects, or else rows evenly spaced by y. No extreme value may decide a choice."""
    used = data.weights > 0
    ordinary = used & ~np.any([found.rows for found in extremes], axis=0)
    rows = np.flatnonzero(ordinary if ordinary.sum() > used.sum() / 2 else used)
    step = (len(rows) - 1) // _ROWS + 1
    if data.subjects is None:
        return rows[np.argsort(data.columns[-1][rows], kind="stable")][::step]
    present = np.unique(data.subjects[rows])
    some = present[:: min(step, len(present) // 20 + 1)]  # enough subjects to form groups
    return rows[np.isin(data.subjects[rows], some)]


class Pilots:
    """Compares values of an option by the best BIC, which is always in the data's own units.

    `settings` are the search's arguments, which each pilot follows as they stand at the time.
    """

    def __init__(
        self, data: Observations, extremes: list[Extremes], settings: Mapping[str, Any]
    ) -> None:
        rows, options = _some_rows(data, extremes), check_options(settings)
        numeric = range(0, data.p, (data.p - 1) // _COLUMNS + 1) if data.p else ()
        columns = {data.names[j]: data.columns[j][rows] for j in numeric}
        levels = {
            name: np.where(codes[rows] == UNKNOWN, np.nan, codes[rows])
            for name, _, codes, _ in data.categories[:_COLUMNS]
        }
        X = pd.DataFrame(columns | levels, range(len(rows)))
        X = X.loc[:, X.nunique() > 1]  # as a rare value leaves its column in a sample
        roles = {
            option: [name for name in names if name in X] if isinstance(names, tuple) else names
            for option in ("cluster_on", "regress_on", "shared_slopes")
            for names in [getattr(options, option)]
        }
        clustered = X.columns if roles["cluster_on"] is None else roles["cluster_on"]
        p, known = len(set(clustered) - set(levels)), len(data.classes)
        self._arguments: dict[str, Any] = roles | {
            "X": X,
            "y": data.columns[-1][rows],
            "labels": data.labels[rows] if known else None,
            "sample_weight": data.weights[rows],
            "exposure": None if data.exposure is None else data.exposure[rows],
            "subject": None if data.subjects is None else data.subjects[rows],
            "categorical": [name for name in levels if name in X],
            "G": range(max(known, 1), max(known, 3) + 1),
            "q": max(0, min(2, (p - 1) // 2)),
            "models": "CCUU",
            "n_starts": 2,
            "refine": False,
            "tol": 0.1,
            "max_iter": 200,
            "n_threads": settings.get("n_threads"),
        }
        self._settings, self._results = settings, dict[Options, Pilot]()

    def regression_bic(self, **changes: Any) -> float:
        """Of a mixture of regressions, so that how the covariates cluster cannot sway a choice.

        A column with missing values keeps its distribution, or its rows would not count.
        """
        X, given = self._arguments["X"], self._arguments["cluster_on"]
        missing = [name for name in (X if given is None else given) if X[name].isna().any()]
        return self.bic(cluster_on=missing, q=0, models=["CCUU", "UCUU"], **changes)

    def bic(self, **changes: Any) -> float:
        return self.search(**changes).bic

    def search(self, **changes: Any) -> Pilot:
        """A pilot search with these options changed."""
        followed = {name: self._settings[name] for name in _FOLLOWED if name in self._settings}
        given = self._arguments | followed | changes
        if (key := check_options(given)) not in self._results:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)  # the real search gives them
                try:
                    self._results[key] = _search(given)
                except InputError:  # and the errors, if the whole table deserves them
                    self._results[key] = Pilot(-np.inf)
        return self._results[key]

    def compare(self, name: str, plain: Any, other: Any, **changes: Any) -> Choice:
        """`other` if it is clearly the better value of the option `name`, or else `plain`."""
        first, second = (self.bic(**changes, **{name: value}) for value in (plain, other))
        if not np.isfinite(first) or not np.isfinite(second):
            if np.isfinite(second):
                return Choice(other, f"no pilot fit with {plain!r} was usable")
            return Choice(plain, f"no pilot fit with {other!r} was usable")
        if second - first > EVIDENCE:
            return Choice(other, f"pilot fits gain {second - first:,.0f} in BIC over {plain!r}")
        return Choice(plain, f"pilot fits with {other!r} are not clearly better")
