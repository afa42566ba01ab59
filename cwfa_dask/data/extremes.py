"""Values so far from the rest of their column that they would decide the whole fit.

Distances are taken among a column's distinct values, so that a mark for missing values stands out
however often it occurs. A long tail is told from an outlier by how fast the distances grow
further in, and a far group by being many values close together.
"""

import re
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd

from cwfa_dask.data.missing import where
from cwfa_dask.data.observations import Observations
from cwfa_dask.model.families import FAMILIES
from cwfa_dask.model.options import Options
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.messages import listing

_JUMP = 3.0  # an outlier is at least this many times as far out as the last ordinary one
_SURPRISE = 8.0  # and a tail like its column's jumps so far with a chance below exp(-this)
_LARGE_JUMP = 100.0  # is asked for where the tail says nothing
_CERTAIN_JUMP = 1000.0
_MANY = 0.1  # a share of the rows that is no accident
_TAIL = 20  # the values that show how long the tail is
_FEW = 8  # fewer distinct values are a scale or a design, and show no tail
_GROUP = 5  # distinct values close together that can be a group of their own
_SAMPLE = 2000
_MARK = re.compile(r"9+[6-9](\.9+)?|-9+[0-9]?(\.9+)?|-?(7{3,}|8{3,})|-(77|88)")


class Extremes(NamedTuple):
    name: str
    rows: Array  # flags
    values: Array  # distinct, sorted


def is_mark(value: float) -> bool:
    """Whether it is a number that is commonly written for a missing value, such as -999."""
    return bool(_MARK.fullmatch(f"{value:.15g}"))


def _marks(values: Array, negated: bool) -> int:
    """How many of the largest of these distinct sorted values are marks for missing values."""
    sign, count = -1 if negated else 1, 0
    while count < len(values) - 2 and is_mark(sign * values[-1 - count]):
        count += 1
    for k in range(count, 0, -1):
        mark, rest = values[-k], values[:-k]
        gap = mark - rest[-1]
        # The other end may hold outliers of its own.
        spread = rest[-1] - rest[len(rest) // 4]
        alone_below_zero = negated and rest[-1] <= 0 and mark >= 99
        if alone_below_zero or gap > (1 if abs(mark) > 100 else 3) * spread:
            return k
    return 0


def _strays(values: Array, counts: Array) -> int:
    """How many of the largest of these distinct sorted values lie beyond the column's tail."""
    middle = max((len(values) - 1) // 2, 1)
    distances = values[middle:] - values[middle // 2]  # from the lower quartile
    for last in np.flatnonzero(distances[1:] > _JUMP * distances[:-1]):
        rest = middle + last + 1
        beyond, share = values[rest:], counts[rest:].sum() / counts.sum()
        close = beyond[-1] - beyond[0] < beyond[0] - values[rest - 1]
        if len(beyond) >= _GROUP and (close or share > _MANY):
            continue
        jump = np.log(distances[last + 1]) - np.log(distances[last])
        if rest < _FEW or share > _MANY:
            needed = np.log(_LARGE_JUMP)
        else:
            tail = np.log(distances[max(last - _TAIL, last // 2) : last + 1])
            growth = ((tail - tail[0]).sum() + 1) / (len(tail) + 1)  # Hill's, drawn up if short
            needed = min(_SURPRISE * growth / min(len(beyond), 2), np.log(_CERTAIN_JUMP))
        if jump > needed:
            return len(beyond)
    return 0


def _bounds(column: Array) -> tuple[float, float]:
    """The least and greatest ordinary value."""
    values, counts = np.unique(column, return_counts=True)
    if len(values) < 3:
        return -np.inf, np.inf
    high = max(_marks(values, False), _strays(values, counts))
    low = max(_marks(-values[::-1], True), _strays(-values[::-1], counts[::-1]))
    return values[low] if low else -np.inf, values[-1 - high] if high else np.inf


def _is_plainly_ordinary(column: Array) -> bool:
    """A quick look that clears most columns: both ends lie near the middle half."""
    sample = np.sort(column[:: len(column) // _SAMPLE + 1])
    low, high, size = column.min(), column.max(), len(sample)
    first, middle, third = sample[size // 4], sample[size // 2], sample[3 * size // 4]
    reach = 8 * min(middle - first, third - middle)
    return middle - reach < low and high < middle + reach and not (is_mark(low) or is_mark(high))


def find_extremes(names: list[str], columns: list[Array], used: Array) -> list[Extremes]:
    """The outliers in the used rows, for each column that has any."""
    found, everywhere = [], used.all()
    with np.errstate(over="ignore", invalid="ignore"):
        for name, column in zip(names, columns, strict=True):
            values = column if everywhere else column[used]
            if (missing := np.isnan(values)).any():
                values = values[~missing]
            if len(values) < _FEW or _is_plainly_ordinary(values):
                continue
            low, high = _bounds(values)
            if (rows := used & ((column < low) | (column > high))).any():
                found.append(Extremes(name, rows, np.unique(column[rows])))
    return found


def _fences(column: Array, found: Extremes | None) -> list[float]:
    """They lie `_JUMP` times as far out as any ordinary value, or just short of an extreme one."""
    extreme = np.zeros(0) if found is None else found.values
    values = np.setdiff1d(column[~np.isnan(column)], extreme)
    if len(values) < _FEW:
        return [-sys.float_info.max, sys.float_info.max]
    low, first, third, high = np.quantile(values, [0, 0.25, 0.75, 1])
    below = np.nextafter(extreme[extreme < low], np.inf).max(initial=third + _JUMP * (low - third))
    above = np.nextafter(extreme[extreme > high], -np.inf).min(
        initial=first + _JUMP * (high - first)
    )
    return [float(below), float(above)]


def beyond(columns: list[Array], fences: list[list[float]]) -> Array:
    """A flag for each row. The response may have no fences."""
    flags = np.zeros(len(columns[-1]), bool)
    for column, (low, high) in zip(columns, fences, strict=False):
        flags |= (column < low) | (column > high)
    return flags


def trimming(extremes: list[Extremes], data: Observations, options: Options) -> list[list[float]]:
    """With t tails, the fences of each measurement, beyond which a row gets no weight.

    A t distribution bounds what an outlier does to a mean or a variance, but not what it does to a
    slope. So rows with an extreme value are trimmed, unless they are too many to be accidents.
    """
    count, used = data.p + FAMILIES[options.family].linear, data.weights > 0
    if options.tails != "t":
        return []
    by_name = {found.name: found for found in extremes}
    fences = [_fences(data.columns[j][used], by_name.get(data.names[j])) for j in range(count)]
    return fences if beyond(data.columns, fences)[used].mean() <= _MANY else []


def described(extremes: list[Extremes], index: pd.Index | None, suggest_t: bool) -> str:
    rows = pd.RangeIndex(len(extremes[0].rows)) if index is None else index
    places = [
        f"column {name!r} is {listing((f'{v:.10g}' for v in values), 3)} in {where(flags, rows)}"
        for name, flags, values in extremes[:5]
    ]
    if others := [repr(found.name) for found in extremes[5:]]:
        places.append(f"likewise {listing(others)}")
    return (
        f"Extreme values, far from all others, would distort the fit: {'; '.join(places)}. Correct "
        "them or, if they stand for missing values, make them NaN (na_values= in read_table, "
        "--na-values) and use missing='model' or 'drop'."
        + " If they are real, use tails='t' (--tails t)."
        * suggest_t
    )
