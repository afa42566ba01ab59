"""Gaps as the kernels take them: zeros in the rows, and lists of where those are."""

import numpy as np

from cwfa_dask.data import blocks
from cwfa_dask.kernels.table import ANSWERED, CATEGORY_GAPS, LEVEL, NUMERIC_GAPS, Gaps
from cwfa_dask.support.arrays import Array

_NONE = np.zeros(0, np.int32)
NO_GAPS = Gaps(np.zeros(1, np.int64), _NONE, _NONE, np.zeros((0, 0, 0)), 0, False)


def _listed(places: Array, columns: Array, marks: Array) -> Gaps:
    """From the gaps' flat, ascending row numbers and their columns."""
    n_blocks, _, length = marks.shape
    starts = np.searchsorted(places, np.arange(n_blocks + 1) * length).astype(np.int64)
    marks[:, NUMERIC_GAPS] = np.bincount(places, minlength=n_blocks * length).reshape(
        n_blocks, length
    )
    most, in_categories = int(marks[:, NUMERIC_GAPS].max()), bool(marks[:, CATEGORY_GAPS].any())
    return Gaps(
        starts,
        (places % length).astype(np.int32),
        columns.astype(np.int32),
        marks,
        most,
        in_categories,
    )


def close_gaps(values: Array, p: int, category_gaps: Array, level: Array) -> Gaps:
    """List the NaN in (blocks, d, B), and replace them by zeros. The rest are (blocks, B)."""
    n_blocks, _, length = values.shape
    marks = np.zeros((n_blocks, 4, length))
    marks[:, ANSWERED] = ~np.isnan(values[:, -1])
    marks[:, CATEGORY_GAPS], marks[:, LEVEL] = category_gaps, level
    block, row, column = np.nonzero(np.isnan(values[:, :p]).transpose(0, 2, 1))
    np.copyto(values, 0.0, where=np.isnan(values))
    return _listed(block * length + row, column, marks)


def take_gaps(gaps: Gaps, positions: Array, place: blocks.Placement) -> Gaps:
    """Those of the rows at these ascending positions."""
    if not gaps.marks.size:
        return gaps
    n_blocks, _, length = gaps.marks.shape
    renumbered = np.full(n_blocks * length, -1)
    renumbered[positions] = np.arange(np.prod(place.shape))[place.places]
    places = renumbered[np.repeat(np.arange(n_blocks) * length, np.diff(gaps.starts)) + gaps.rows]
    return _listed(
        places[places >= 0], gaps.columns[places >= 0], blocks.pick(gaps.marks, positions, place)
    )
