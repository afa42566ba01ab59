"""Rows with all that the general engines must know of them. This does not import Numba."""

from typing import NamedTuple

from cwfa_dask.kernels.layout import Rows
from cwfa_dask.kernels.shapes import Indices, Integers, Line, Plane, Planes

FAMILIES = ("gaussian", "binomial", "poisson")
GAUSSIAN, BINOMIAL, POISSON = range(3)

ANSWERED, NUMERIC_GAPS, CATEGORY_GAPS = range(3)  # the lines of `Gaps.marks`

MOST_COMBINATIONS = 512  # of the levels that a row with a response lacks
LEAST_DF, MOST_DF = 2.0, 200.0
LEAST_PROBABILITY = 1e-9  # of a level in a group


class Gaps(NamedTuple):
    """What is missing. Its place in the rows holds zero: in every indicator, for a category."""

    starts: Integers  # (blocks + 1,): where each block's gaps in numeric covariates begin
    rows: Indices  # of each such gap, within its block; ascending there
    columns: Indices
    marks: Planes  # (blocks, 3, B): whether a row has a response, and how many gaps of each kind
    most: int  # numeric gaps in a row
    in_categories: bool


class Prior(NamedTuple):
    """The penalties that come with the ridge. Lines are laid out as MEAN is; see `layout`."""

    rows: float  # κ: how many rows `typical` is worth; zero without the ridge
    precisions: Line  # λD, of each slope
    typical: Line  # ψ, the levels' probabilities, then σ² or the mean of a GLM's response
    blur: Line  # the variance that ties in a column hide; for a GLM, y's pull towards its mean
    log_det: float  # of the typical Ψ


class Parts(NamedTuple):
    p: int
    bounds: Integers  # (categories + 1,): where each category's indicators begin, and P
    family: int
    heavy: bool
    shared_tails: bool  # whether the components have one ν for x, and one for y
    least_sigma2: float  # below which a regression fits exactly
    first_eta: float  # that of the response's mean


class PreparedTable(NamedTuple):
    rows: Rows
    gaps: Gaps
    parts: Parts
    prior: Prior
    # Only if the table is wide: the regressors again, as (blocks · B, W), and X (λD)⁻¹ X'.
    by_rows: Plane
    gram: Plane
