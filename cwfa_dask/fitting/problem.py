"""Everything that a task needs to know: the one data node of the graph."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cwfa_dask._version import __version__
from cwfa_dask.data import blocks
from cwfa_dask.kernels.layout import Rows
from cwfa_dask.model.family import identifiable
from cwfa_dask.model.options import Options
from cwfa_dask.support.arrays import Array


@dataclass(frozen=True)
class Outline:
    """What a cube needs to know of the data besides the fits. Plain values, as JSON holds them."""

    names: list[str]  # the covariates, then the response
    centres: list[float]  # kernels see (value - centre) / scale
    scales: list[float]
    floors: list[float]  # of ψ in those units: for each covariate, then for an isotropic one
    n: float  # the sum of the weights
    classes: list[Any]  # see `inputs.classes`
    labelled: list[float]  # the weight labelled as each class
    digests: dict[str, str]
    sampled: bool  # whether the search explores on a subsample

    @property
    def p(self) -> int:
        return len(self.names) - 1

    def in_data_units(self, loglik: float) -> float:
        return loglik - self.n * sum(map(math.log, self.scales))

    def why_skipped(self, model: str, G: int, q: int) -> str:
        """Why a cell cannot be fitted at all, or an empty string."""
        p, known = self.p, len(self.classes)
        if not identifiable(model, q, p):
            return f"too many factors to identify from {p} covariates"
        if known > G:
            return f"fewer groups than the {known} known classes"
        if self.n < G * (p + 2):
            return f"too few rows: each group needs at least {p + 2}"
        if known and self.n - sum(self.labelled) < (G - known) * (p + 2) - 1e-6:
            return f"too few unlabelled rows: each further group needs at least {p + 2}"
        return ""


@dataclass(frozen=True)
class View:
    """Rows to fit on: all of them, or the subsample."""

    rows: Rows
    weight: float  # of all its rows
    labelled: Array  # the weight labelled as each class
    fully_labelled: bool
    init: Array | None  # the user's partition, in blocks
    partitions: dict[int, Array] = field(default_factory=dict)  # a memo of k-means, by G


@dataclass(frozen=True)
class Problem:
    options: Options
    full: View
    explored: View  # the same object as `full` unless there is a subsample
    whitened: Rows | None  # the explored rows, if there are several starts
    floors: Array
    lone_sigma2: float  # of one regression on all rows
    init_groups: int  # 0 without `init`
    version: str = __version__
    halt: Array = field(default_factory=lambda: np.zeros(1, np.uint8))  # set to end all runs

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, halt=np.zeros(1, np.uint8))  # arrays may arrive read-only

    def __sizeof__(self) -> int:  # what Dask weighs when it places and spills tasks
        return self.full.rows.values.nbytes


def view(rows: Rows, known: int, init: Array | None = None) -> View:
    labelled: Array = np.zeros(known)
    if rows.labels.size:
        labelled = np.bincount(rows.labels.ravel() + 1, rows.weights.ravel(), known + 1)[1:]
    fully = bool(rows.labels.size) and not rows.weights[rows.labels < 0].any()
    partition = None if init is None else blocks.in_blocks(init.astype(np.int32))
    return View(rows, float(rows.weights.sum()), labelled, fully, partition)
