"""Missing values as the kernels take them: zeros in the rows, and lists of where those are."""

import numpy as np

from cwfa_dask.data import blocks
from cwfa_dask.kernels.table import ANSWERED, LEVEL, MISSING_LEVELS, MISSING_NUMBERS, MissingIndex
from cwfa_dask.support.arrays import Array

_NONE = np.zeros(0, np.int32)
NONE_MISSING = MissingIndex(np.zeros(1, np.int64), _NONE, _NONE, np.zeros((0, 0, 0)), 0, False)


def _listed(places: Array, columns: Array, marks: Array) -> MissingIndex:
    """From the missing values' flat, ascending row numbers and their columns."""
    n_blocks, _, length = marks.shape
    starts = np.searchsorted(places, np.arange(n_blocks + 1) * length).astype(np.int64)
    marks[:, MISSING_NUMBERS] = np.bincount(places, minlength=n_blocks * length).reshape(
        n_blocks, length
    )
    most, in_categories = int(marks[:, MISSING_NUMBERS].max()), bool(marks[:, MISSING_LEVELS].any())
    return MissingIndex(
        starts,
        (places % length).astype(np.int32),
        columns.astype(np.int32),
        marks,
        most,
        in_categories,
    )


def index_missing(values: Array, p: int, missing_levels: Array, level: Array) -> MissingIndex:
    """List the NaN in (blocks, d, B), and replace them by zeros. The rest are (blocks, B)."""
    n_blocks, _, length = values.shape
    marks = np.zeros((n_blocks, 4, length))
    marks[:, ANSWERED] = ~np.isnan(values[:, -1])
    marks[:, MISSING_LEVELS], marks[:, LEVEL] = missing_levels, level
    block, row, column = np.nonzero(np.isnan(values[:, :p]).transpose(0, 2, 1))
    np.copyto(values, 0.0, where=np.isnan(values))
    return _listed(block * length + row, column, marks)


def take_missing(missing: MissingIndex, positions: Array, place: blocks.Placement) -> MissingIndex:
    """Those of the rows at these ascending positions."""
    if not missing.marks.size:
        return missing
    n_blocks, _, length = missing.marks.shape
    renumbered = np.full(n_blocks * length, -1)
    renumbered[positions] = np.arange(np.prod(place.shape))[place.places]
    places = renumbered[
        np.repeat(np.arange(n_blocks) * length, np.diff(missing.starts)) + missing.rows
    ]
    return _listed(
        places[places >= 0],
        missing.columns[places >= 0],
        blocks.pick(missing.marks, positions, place),
    )
