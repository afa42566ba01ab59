"""Rows with all that the general engines must know of them. This does not import Numba."""

from typing import NamedTuple

from cwfa_dask.kernels.layout import Rows
from cwfa_dask.kernels.shapes import Indices, Integers, Line, Plane, Planes

# The lines of `MissingIndex.marks`: whether a row has a response; how many values of each kind it
# lacks; and the regressor that is its level of the absorbed category, or -1.
ANSWERED, MISSING_NUMBERS, MISSING_LEVELS, LEVEL = range(4)

# The lines of `PreparedTable.subjects`: whether a row is its subject's first; how many copies of
# the row the subject has; and 1 over the number of all the subject's rows.
FIRST, COPIES, FRACTION = range(3)
LEAST_DF, MOST_DF = 2.0, 200.0
LEAST_PROBABILITY = 1e-9  # of a level in a group


class MissingIndex(NamedTuple):
    """What is missing. Its place in the rows holds zero: in every indicator, for a category."""

    starts: Integers  # (blocks + 1,): where each block's missing values in numeric covariates begin
    rows: Indices  # of each such missing value, within its block; ascending there
    columns: Indices
    marks: Planes  # (blocks, 4, B)
    most: int  # numeric missing values in a row
    in_categories: bool


class Prior(NamedTuple):
    """The penalties that come with the ridge. Lines are laid out as MEAN is; see `layout`."""

    rows: float  # κ: how many rows `pseudo` is worth; zero without the ridge
    precisions: Line  # λD, of each slope
    pseudo: Line  # ψ, the levels' probabilities, then σ² or the mean deviance
    rounding: Line  # the variance that ties in a column hide
    log_det: float  # of the typical Ψ
    y_factor: float = 1.0  # a and b of `Family.pseudo_response`
    y_added: float = 0.0


class Parts(NamedTuple):
    """The compiled twin of `model.specification`."""

    p: int
    bounds: Integers  # where each category's indicators begin, and the last one's end
    regressed: Integers  # the regressors that have a slope to estimate, but for absorbed ones
    own: int  # so many of the first have a slope in each group, and the rest one for all
    absorbed: int  # the first indicator of the category of `parts.absorbed`
    n_absorbed: int  # its levels; zero if there is none
    family: int  # its position in `model.families`, which explains the next two
    linear: bool
    continuous: bool
    zero_inflated: bool
    heavy: bool
    least_sigma2: float  # below which a regression fits exactly
    first_eta: float  # that of the response's mean


class PreparedTable(NamedTuple):
    rows: Rows
    missing: MissingIndex
    parts: Parts
    prior: Prior
    subjects: Planes  # (blocks, 3, B), or empty; a subject's rows lie together in one block
    # Only if the table is wide: the regressors again, as (blocks · B, W), and X (λD)⁻¹ X'.
    by_rows: Plane
    gram: Plane
