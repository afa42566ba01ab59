"""What Python asks of a kernel. This does not import Numba."""

import math
from typing import NamedTuple

import numpy as np

from cwfa_dask.kernels.shapes import Groups, Integers, Line, Planes

# What a split cuts across.
FACTORS, RESIDUAL, ONE_COLUMN, ANY_DIRECTION = range(4)


class Start(NamedTuple):
    source: Planes  # parameters that give the first memberships, or only centre the first pass
    partition: Groups = np.zeros((0, 0), np.int32)  # if empty, the memberships under `source`
    valid: bool = False  # whether `source` satisfies the model, so that its objective is a floor
    kinds: Integers = np.zeros(0, np.int64)  # of start for Λ and Ψ to choose among; none keeps them
    sweeps: int = 1  # of the factor step for each kind
    needed_gain: float = -math.inf  # over the first kind, without which the run is pointless
    seed: int = 0


class Limits(NamedTuple):
    """When a run stops."""

    tol: float
    max_iter: int
    sweeps: int  # of the factor step in an iteration, at most
    target: float  # the objective to beat, or -inf
    patience: float  # give up if this many cycles like the last would not reach the target
    least: float  # the size below which a group has collapsed


class Guard(NamedTuple):
    """What tells a spurious group from a real one."""

    labelled: Line  # the weight labelled as each class
    coefficients: float  # of one regression
    too_good: float  # the mean σ² below which thin groups are suspect; 0 lets all fits pass
    spare_distinct: bool  # whether a group that x alone tells apart is real, however small
    heavy: bool  # whether to refuse a t component that only gathers outliers


class Regrouping(NamedTuple):
    seed: int
    temperature: float = 0.0  # above 0: draw groups, from memberships this much flatter
    least: float = 0.0  # fill every group up to this weight with the rows nearest in x
    split: int = -1  # the component that gives its far side to a new, last group
    across: int = FACTORS
    offset: float = 0.0  # of the cut from the component's mean, in standard deviations
    with_y: bool = False  # whether drawn groups heed y too
