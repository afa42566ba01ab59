"""Everything that a task needs to know: the one data node of the graph."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cwfa_dask._version import __version__
from cwfa_dask.fitting.budget import Budget
from cwfa_dask.kernels.engines import Engine
from cwfa_dask.kernels.layout import Rows
from cwfa_dask.kernels.table import ANSWERED, PreparedTable
from cwfa_dask.model.options import Options
from cwfa_dask.model.specification import Specification
from cwfa_dask.support.arrays import Array

_SINGLE_BLOCKS, _SINGLE_COLUMNS = 2, 14  # at least
_SINGLE_RANGE = 1e12  # of the columns' variances, either way


@dataclass(frozen=True)
class RowSet:
    """Rows to fit on: all of them, or a subsample."""

    table: PreparedTable
    working: Rows  # the same rows, as partitions are made from them
    weight: float  # of all its rows
    labelled: Array  # the weight labelled as each class
    missing_shares: Array  # see `Guard`
    fully_labelled: bool
    init: Array | None  # the user's partition, in blocks
    single: bool  # whether single precision pays, and can hold the squares
    partitions: dict[int, Array] = field(default_factory=dict)  # a memo of k-means, by G

    @property
    def rows(self) -> Rows:
        return self.table.rows


@dataclass(frozen=True)
class Problem:
    options: Options
    spec: Specification
    engine: Engine
    budget: Budget
    samples: tuple[RowSet, ...]  # growing subsamples, if the table is large, and then all rows
    whitened: Rows | None  # the explored rows, if there are several starts; see `data.whitening`
    floors: Array
    lone_sigma2: float  # of one regression on all rows
    init_groups: int  # 0 without `init`
    # If the rows lie in shards, `full` is a sample too, and this makes a cell's runner on all rows.
    elsewhere: Callable[[Any, Any], Any] | None = None
    version: str = __version__
    halt: Array = field(default_factory=lambda: np.zeros(1, np.uint8))  # set to end all runs

    @property
    def explored(self) -> RowSet:
        return self.samples[0]

    @property
    def full(self) -> RowSet:
        return self.samples[-1]

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, halt=np.zeros(1, np.uint8))  # arrays may arrive read-only

    def __sizeof__(self) -> int:  # what Dask weighs when it places and spills tasks
        return self.full.rows.values.nbytes


def _missing_shares(table: PreparedTable) -> Array:
    missing, weights = table.missing, table.rows.weights
    if not missing.most:
        return np.zeros(0)
    block = np.repeat(np.arange(len(weights)), np.diff(missing.starts))
    of_x = np.bincount(missing.columns, weights[block, missing.rows], table.parts.p)
    return np.append(of_x, (weights * (1 - missing.marks[:, ANSWERED])).sum()) / weights.sum()


def row_set(table: PreparedTable, working: Rows, known: int, init: Array | None = None) -> RowSet:
    rows = table.rows
    labelled: Array = np.zeros(known)
    if rows.labels.size:
        labelled = np.bincount(rows.labels.ravel() + 1, rows.weights.ravel(), known + 1)[1:]
    fully = bool(rows.labels.size) and not rows.weights[rows.labels < 0].any()
    partition = None if init is None else init.astype(np.int32)
    weight, variances = float(rows.weights.sum()), rows.variances
    single = len(rows.values) >= _SINGLE_BLOCKS and len(variances) >= _SINGLE_COLUMNS
    single &= bool((variances > 1 / _SINGLE_RANGE).all() and (variances < _SINGLE_RANGE).all())
    single &= not table.parts.n_absorbed  # absorbing levels cancels most digits
    return RowSet(
        table, working, weight, labelled, _missing_shares(table), fully, partition, single
    )
