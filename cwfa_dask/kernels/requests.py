"""What Python asks of a kernel. This does not import Numba."""

import math
from typing import NamedTuple

from cwfa_dask.kernels.layout import AS_GIVEN
from cwfa_dask.kernels.shapes import Groups, Integers, Line, Plane, Planes
from cwfa_dask.support.arrays import Array

# What a split cuts across.
FACTORS, RESIDUAL, ONE_COLUMN, ANY_DIRECTION = range(4)


class Start(NamedTuple):
    """One run. It starts from the memberships under `source`, unless it has a partition."""

    source: Array | None  # parameters; None for the best that the cell has when its turn comes
    partition: Array | None = None
    origin: str = ""  # in words; empty for that of the best
    parent: str = ""
    # Kernels get the rest as a line of numbers, indexed by the constants below.
    margin: float = 0.1  # by which it must gain to take the lead, in units of `Batch.same`
    valid: bool = False  # whether `source` satisfies the model, so that its objective is a floor
    kind: int = AS_GIVEN  # the first start for Λ and Ψ to choose among
    kinds: int = 0  # how many; none keeps them as they are
    sweeps: int = 1  # of the factor step for each kind
    needed_gain: float = -math.inf  # over the first kind, without which the run is pointless
    seed: int = 0
    drop: int = -1  # a component of `source` to do without
    repair: float = 0.0  # if a group starves, fill it up to this weight and try once more
    horizon: float = math.inf  # give up when so many steps like the last would not reach the lead
    # If this is positive, `source` gives a new partition, by the `Regrouping` of these fields.
    least: float = 0.0
    temperature: float = 0.0
    split: int = -1
    across: int = FACTORS
    offset: float = 0.0
    with_y: bool = False


FIRST_NUMBER = Start._fields.index("margin")
MARGIN, VALID, KIND, KINDS, SWEEPS, NEEDED_GAIN, SEED, DROP, REPAIR, HORIZON = range(10)
LEAST, TEMPERATURE, SPLIT, ACROSS, OFFSET, WITH_Y = range(10, 16)
# Where its arrays lie in a `Batch`.
FIRST_LINE, COMPONENTS, LINES, FIRST_BLOCK = range(16, 20)
# The columns of a batch's outcomes.
OBJECTIVE, ENDING, N_ITER, FINGERPRINT, ENTROPY, CERTAINTY, LOGLIK, REPAIRED = range(8)


class Batch(NamedTuple):
    """Orders for one cell, which a single call runs in turn."""

    starts: Plane
    sources: Plane  # the lines of all their parameters
    partitions: Groups  # the blocks of all their partitions
    lead: float  # the best objective so far
    same: float  # runs this close have reached one optimum
    tried: Integers  # a count, so many fingerprints of partitions, and room for three an start
    params: Planes  # receives each run's G components
    outcomes: Plane
    spare: Plane  # room for a source, with a component and a factor more
    densities: Planes  # (2 blocks, G, B)
    lines: Plane  # see `starts.regroup`


class Initial(NamedTuple):
    """An `Start` as an engine takes it."""

    source: Planes
    partition: Groups  # may be empty
    valid: bool
    kind: int
    kinds: int
    sweeps: int
    needed_gain: float
    seed: int
    horizon: float


class Limits(NamedTuple):
    """When a run stops."""

    tol: float
    max_iter: int
    sweeps: int  # of the factor step in an iteration, at most
    target: float  # the objective to beat, or -inf
    patience: float  # give up if this many cycles like the last would not reach the target
    least: float  # the size below which a group has collapsed
    single: bool  # whether scatter matrices may be in single precision while the gains are large
    large_gain: float  # after a smaller one, all passes are in double precision


class Guard(NamedTuple):
    """What tells a spurious group from a real one."""

    labelled: Line  # the weight labelled as each class
    missing: Line  # the share of rows that lack each numeric covariate, then y; empty if none do
    coefficients: float  # of one regression
    too_good: float  # the mean σ² below which thin groups are suspect; 0 lets all fits pass
    spare_distinct: bool  # whether a group that x alone tells apart is real, however small
    heavy: bool  # whether to refuse a t component that only gathers outliers
    distinct: float  # this and the rest are the thresholds of `fitting.selection`
    thin: float
    exact: float
    few: float
    few_if_overlapping: float
    sliver: float
    minor: float
    least_df: float


class Regrouping(NamedTuple):
    seed: int
    temperature: float  # above 0: draw groups, from memberships this much flatter
    least: float  # fill every group up to this weight with the rows nearest in x
    split: int  # the component that gives its far side to a new, last group; or -1
    across: int
    offset: float  # of the cut from the component's mean, in standard deviations
    with_y: bool  # whether drawn groups heed y too
