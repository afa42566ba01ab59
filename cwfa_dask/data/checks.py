"""What makes data unfit for any model."""

from dataclasses import replace

import numpy as np

from cwfa_dask.data.categories import UNKNOWN, has_too_many_levels
from cwfa_dask.data.observations import Observations
from cwfa_dask.model.options import Options
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import quoted

COLLINEAR = 1e-10  # the share of a column's variance that the others leave
_ROUNDING = 1e-14
_LEAVE_OUT = "Leave it out (--ignore on the command line)."
_RIDGE = "ridge='auto' (--ridge auto)"


def check_categories(data: Observations) -> None:
    for name, levels, codes, _ in data.categories:
        weights = data.weights[codes != UNKNOWN]
        rows = int(np.count_nonzero(weights))
        if len(levels) < 2:
            what = f"every value is {levels[0]!r}" if levels else "it has no value in a used row"
            raise InputError(f"Column {name!r} is constant: {what}. {_LEAVE_OUT}")
        # A table of counts, with nothing but categories, may well have one row for a level.
        if has_too_many_levels(len(levels), rows if data.p else max(rows, weights.sum())):
            raise InputError(
                f"Column {name!r} has {len(levels):,} levels in {rows:,} rows, such as "
                f"{quoted(levels, 3)}, so it is an identifier, free text or a measurement rather "
                "than a category. Leave it out (--ignore), merge its levels, or make it numeric."
            )


def check_size(data: Observations, options: Options) -> None:
    """Refuse too few rows for one regression."""
    weights = data.weights[~np.isnan(data.columns[-1])]
    rows, weight = int(np.count_nonzero(weights)), weights.sum()
    plain, ridge = replace(data.spec(options), ridge=False), bool(options.ridge)
    p, with_ridge = (
        plain.slopes + plain.response.shared_slopes,
        replace(plain, ridge=True).least_size,
    )
    least, why = p + 2, f"each group's regression needs more than p + 1 = {p + 1:,} rows"
    if ridge and with_ridge < least:
        least, why = with_ridge, f"a regression needs at least {with_ridge}"
    if rows < least:
        which = " with a response" * (rows < int(np.count_nonzero(data.weights)))
        which += f" (after {data.n_dropped:,} are dropped)" * (data.n_dropped > 0)
        counted = ", counting each level but a column's first" * bool(data.categories)
        remedy = f"Use {_RIDGE}, fewer covariates, or more rows."
        raise InputError(
            f"Too few rows: X has {rows:,} rows{which} for {p:,} covariates{counted}, but {why}. "
            + (remedy if rows >= with_ridge else "Use more rows.")
            + " missing='model' (--missing model) keeps incomplete rows." * (data.n_dropped > 0)
        )
    if weight < least:
        raise InputError(
            f"sample_weight sums to {weight:.4g}. A weight counts as that many rows, and {why}. "
            "Scale the weights to sum to the number of observations."
        )


def check_spread(name: str, values: Array, is_response: bool) -> None:
    """Refuse a column that does not vary, or that cannot be squared. NaN is passed over."""
    low, high = (float(end.reduce(values, initial=np.nan)) for end in (np.fmin, np.fmax))
    if np.isnan(low):
        raise InputError(f"Column {name!r} has no value in any row that is used. {_LEAVE_OUT}")
    size = max(abs(low), abs(high))
    if high - low <= 4 * np.spacing(size):
        remedy = "Choose a response that varies." if is_response else _LEAVE_OUT
        raise InputError(f"Column {name!r} is constant: every value is {low:g}. {remedy}")
    if size > 1e100 or high - low < 1e-100:
        raise InputError(
            f"Column {name!r} has values of size {size:.1e}, whose squares are beyond floating "
            "point. Change its units."
        )


def check_rank(names: list[str], correlation: Array, within: Array, response: bool) -> float:
    """Refuse the first column that the columns before it determine.

    `within` is the share of each column's variance that is not owed to far groups or outliers.
    Returns the share that the others leave of the last column, which may be the `response`.
    """
    factor = np.zeros_like(correlation)
    for j, name in enumerate(names):
        rest = correlation[j:, j] - factor[j:, :j] @ factor[j, :j]
        if rest[0] > max(COLLINEAR * within[j], _ROUNDING):
            factor[j:, j] = rest / np.sqrt(rest[0])
            continue
        weights = np.abs(np.linalg.solve(factor[:j, :j].T, factor[j, :j]))
        others = quoted([names[k] for k in np.flatnonzero(weights > 1e-4 * weights.max())])
        if response and j == len(names) - 1:
            raise InputError(
                f"The response {name!r} is an exact linear function of {others}, which leaves no "
                "noise to model. Leave out a covariate that is derived from it."
            )
        raise InputError(
            f"Column {name!r} is collinear: an exact linear function of {others}. Leave it out "
            f"(--ignore), or use {_RIDGE}."
        )
    return float(factor[-1, -1] ** 2)
