"""What makes data unfit for any model, and what is only suspicious."""

import re
import warnings

import numpy as np

from cwfa_dask.data.observations import Observations
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import DataWarning, InputError
from cwfa_dask.support.messages import quoted

_COLLINEAR = 1e-10  # the share of a column's variance that the others leave
_FEW_VALUES = 5
_ID_NAME = re.compile(r"(^|[\W_])(id|index|key|no|nr|row|serial)($|[\W_])|^unnamed", re.IGNORECASE)
_LEAVE_OUT = "Leave it out (--ignore on the command line)."


def check_size(data: Observations) -> None:
    rows, weight, p = int((data.weights > 0).sum()), data.weights.sum(), data.p
    why = f"each group's regression needs more than p + 1 = {p + 1:,} rows"
    if rows < p + 2:
        raise InputError(
            f"Too few rows: X has {rows:,} rows for {p:,} covariates, but {why}. "
            "Use fewer covariates, or more rows."
        )
    if weight < p + 2:
        raise InputError(
            f"sample_weight sums to {weight:.4g}. A weight counts as that many rows, and {why}. "
            "Scale the weights to sum to the number of observations."
        )


def check_spread(name: str, values: Array, is_response: bool) -> None:
    low, high = float(values.min()), float(values.max())
    size = max(abs(low), abs(high))
    if high - low <= 4 * np.spacing(size):
        remedy = "Choose a response that varies." if is_response else _LEAVE_OUT
        raise InputError(f"Column {name!r} is constant: every value is {low:g}. {remedy}")
    if size > 1e100 or high - low < 1e-100:
        raise InputError(
            f"Column {name!r} has values of size {size:.1e}, whose squares are beyond floating "
            "point. Change its units."
        )


def check_rank(names: list[str], correlation: Array) -> float:
    """Refuse the first column that the columns before it determine.

    The last is the response. Returns the share of its variance that the covariates leave.
    """
    factor = np.zeros_like(correlation)
    for j, name in enumerate(names):
        rest = correlation[j:, j] - factor[j:, :j] @ factor[j, :j]
        if rest[0] > _COLLINEAR:
            factor[j:, j] = rest / np.sqrt(rest[0])
            continue
        weights = np.abs(np.linalg.solve(factor[:j, :j].T, factor[j, :j]))
        others = quoted([names[k] for k in np.flatnonzero(weights > 1e-4 * weights.max())])
        if j == len(names) - 1:
            raise InputError(
                f"The response {name!r} is an exact linear function of {others}, which leaves no "
                "noise to model. Leave out a covariate that is derived from it."
            )
        raise InputError(
            f"Column {name!r} is collinear: an exact linear function of {others}. {_LEAVE_OUT}"
        )
    return float(factor[-1, -1] ** 2)


def _suspicion(name: str, column: Array) -> str | None:
    n = len(column)
    head = column[:1000]  # most columns clear themselves here
    distinct = len(np.unique(head))
    if n >= 4 * _FEW_VALUES and distinct <= _FEW_VALUES >= (count := len(np.unique(column))):
        return (
            f"has only {count} distinct values. The models take it to be continuous, and a "
            "group in which it is constant collapses."
        )
    if n < 10 or (head != np.round(head)).any() or distinct < 0.9 * len(head):
        return None
    ordered = np.sort(column)
    steps = np.diff(column)
    counts_rows = (np.diff(ordered) > 0).all() and (
        ordered[-1] - ordered[0] < 1.1 * n or (steps > 0).all() or (steps < 0).all()
    )
    if counts_rows or _ID_NAME.search(re.sub("(?<=[a-z])(?=[A-Z])", "_", name)):
        return "looks like an identifier or a row number, which would distort the groups."
    return None


def warn_of_suspects(data: Observations) -> None:
    used = data.weights > 0
    if data.n_dropped:
        message = f"Dropped {data.n_dropped:,} of {len(used):,} rows for missing values."
        warnings.warn(message, DataWarning, stacklevel=4)
    for j, (name, column) in enumerate(zip(data.names, data.columns, strict=True)):
        if suspicion := _suspicion(name, column if used.all() else column[used]):
            advice = "" if j == data.p else " Consider leaving it out (--ignore)."
            warnings.warn(f"Column {name!r} {suspicion}{advice}", DataWarning, stacklevel=4)
