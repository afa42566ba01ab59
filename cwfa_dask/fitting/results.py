"""What tasks hand to each other: parameters and a few numbers, never anything per row."""

from dataclasses import dataclass
from typing import NamedTuple

from cwfa_dask.support.arrays import Array


class Cell(NamedTuple):
    model: str
    G: int
    q: int

    def __str__(self) -> str:
        return f"{self.model}, G={self.G}, q={self.q}"


class Solution(NamedTuple):
    """Where a run ended, in the kernels' units."""

    params: Array
    loglik: float
    ending: int  # see `layout`
    n_iter: int
    fingerprint: int  # of its partition
    entropy: float
    certainty: float  # Σ w ln max z
    origin: str  # its start, in words
    parent: str  # the model that it started from in the hierarchy, or ""
    penalised: float | None = None  # with the ridge, the log-likelihood less its penalties

    @property
    def objective(self) -> float:
        """What runs maximise and compete on."""
        return self.loglik if self.penalised is None else self.penalised


class Result(NamedTuple):
    """A cell after one round."""

    cell: Cell
    status: str
    reason: str = ""
    best: Solution | None = None  # the best sound run, even if it is below an ancestor
    ancestor: tuple[str, Solution] | None = None  # the best usable one, if this cell is unusable
    chains: tuple[Solution, ...] = ()  # distinct runners-up, for the children in the first round
    tried: frozenset[int] = frozenset()  # the starts taken so far
    n_reached: int = 0
    improved: bool = False  # in this round, and by enough to tell the neighbours
    failure: str = ""  # why this round's task failed, and on further lines its traceback
    provisional: bool = False  # whether it holds or follows a failure, so that a resume redoes it
    seconds: float = 0.0  # that the task took, which decides only how later ones are sent

    @property
    def usable(self) -> Solution | None:
        return self.best if self.status in ("converged", "max_iter") else None


@dataclass(frozen=True)
class Work:
    """What a task is to do, beyond what its parents' tasks give it."""

    cell: Cell
    round: int
    stage: str  # this and the next are as in `budget.Round`
    sample: int
    previous: Result | None  # the cell as it stands on these rows
    offers: tuple[tuple[Cell, Solution], ...] = ()  # neighbours that improved in the round before
    starts: int = 0  # to make, besides those from the offers
    thorough: bool = True  # see `fitting.budget`
    smaller: Result | None = None  # to be finished: the cell on the sample before
    provisional: bool = False  # whether it follows a failure
    parents: tuple[Result, ...] = ()  # those that need no task in this round
    failure: str = ""  # why it is not to be tried

    def __dask_tokenize__(self) -> tuple[Cell, int]:
        """Keys are unique to a submission. Hashing all the parameters would only cost time."""
        return self.cell, self.round
