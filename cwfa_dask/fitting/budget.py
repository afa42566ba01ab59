"""The search's budget: which starts run, how far, and on how many rows."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from cwfa_dask.data.metadata import Metadata
from cwfa_dask.model.hierarchy import MODELS
from cwfa_dask.model.options import STORED, Options
from cwfa_dask.model.specification import Specification

_AFFORDABLE = 150_000  # rows × columns², up to which every model is searched thoroughly
_WIDEST = 40  # beyond so many columns, the cost grows in proportion or is high anyway
_LEAST_LEADERS = 2
_USUAL_GROUPS = 5
_GROWTH = 4  # of one subsample over the one before


def first_sample(slopes: int, G: int) -> int:
    """Rows to explore on: a group of 1% keeps half again the rows that its regression needs."""
    rows = Specification(slopes).least_size
    return max(3000, 150 * rows, 20 * G * rows)


def sample_sizes(first: int, n: int) -> list[int]:
    """The subsamples of n rows. None is worth having unless the next has twice its rows."""
    return [size for size in (first, _GROWTH * first) if 2 * size < n]


def count_leaders(rows: float, columns: int, options: Options) -> int:
    """How many models of a slice are searched thoroughly, if an iteration costs so many rows."""
    if not options.refine:
        return len(MODELS)
    count = max(
        len(MODELS) * _AFFORDABLE / (rows * columns * min(columns, _WIDEST)), _LEAST_LEADERS
    )
    return min(round(count * max(options.n_starts / STORED["n_starts"].default, 1)), len(MODELS))


class Round(NamedTuple):
    # "start"; "refine"; "finish", which takes fits to more rows; or "keep", which takes up the
    # fits that a store holds from another version.
    stage: str
    sample: int  # see `Problem.samples`
    cost: float  # its typical share of the time


@dataclass(frozen=True)
class Budget:
    starts: int  # of a cell that is searched thoroughly
    leaders: int  # such cells in a slice of up to five groups, by BIC
    refine: bool
    focused: bool  # whether only the cells that lead the whole cube are searched thoroughly
    subsamples: int
    tol: float
    refinements: int = 12  # rounds on the first sample, at most
    later_refinements: int = 2  # on each larger one
    finalists: int = 8  # of a focused search in its first refinement; half as many in each next
    least_finalists: int = 2
    followed: int = 2  # the best cells, whose groups all models of their slice take up
    rough_tol: float = 0.003  # for each row, in a focused search's other cells
    finalist_tol: float = 0.0005
    sample_tol: float = 3e-5  # for each row of a subsample
    patience: float = 10.0  # see `Limits`
    horizon: float = 25.0  # see `Start`; for each block of rows
    small_horizon: float = 10.0
    small_blocks: int = 3  # up to which crossovers pay, and replace most perturbations
    perturbations: tuple[int, int] = (3, 14)  # the more, the smaller the groups
    small_perturbations: int = 6
    crossovers_of_offer: int = 3
    crossovers_of_offers: int = 9
    crossovers_of_runs: int = 5
    donors: int = 12
    splits: int = 2  # at least
    drops: int = 1  # on average, besides that of the smallest component
    factor_starts: int = 4  # for Λ and Ψ: the present one, two by eigenpairs, and a random one

    @classmethod
    def of(cls, metadata: Metadata, options: Options) -> "Budget":
        refine, focused = bool(options.refine), options.refine == "best"
        return cls(
            options.n_starts, metadata.leaders, refine, focused, len(metadata.samples), options.tol
        )

    @property
    def all_thorough(self) -> bool:
        return self.leaders >= len(MODELS) and not self.focused

    def leaders_of(self, G: int) -> int:
        """Many groups make a search dearer still."""
        return max(round(self.leaders * min(_USUAL_GROUPS / G, 1)), _LEAST_LEADERS)

    def finalists_of(self, refinement: int) -> int:
        """Successive halving, from the first refinement, which is 0."""
        return max(
            min(self.finalists, self.leaders_of(_USUAL_GROUPS) * 2) >> refinement,
            self.least_finalists,
        )

    def tolerance(self, sample: int, thorough: bool, rows: float) -> float:
        """Of a cell's runs. A focused search then takes only a finalist's best run to `tol`."""
        each = (self.finalist_tol if thorough else self.rough_tol) if self.focused else 0.0
        return max(self.tol, rows * max(each, self.sample_tol * (sample < self.subsamples)))

    def further_starts(self, G: int, is_root: bool) -> int:
        """Those that a cell gets when it comes to lead."""
        share = min(2 * self.leaders / len(MODELS), 1) if self.focused else 1
        return math.ceil(share * (self.starts - self.first_starts(G, is_root)))

    def first_starts(self, G: int, is_root: bool) -> int:
        """Those that a cell gets before it is known to lead."""
        if self.focused:
            return math.ceil(self.starts / 2) if is_root else 1
        if self.all_thorough or is_root:
            return self.starts
        return min(self.starts, max(self.leaders_of(G) // 3, 1))

    def rounds(self, grown: bool) -> list[Round]:
        """Even without refinement, a grid's new slices learn from their neighbours once."""
        count = self.refinements if self.refine else int(grown)
        rounds = [Round("start", 0, 1.0)]
        rounds += [Round("refine", 0, 1.4 * 0.55**k) for k in range(count)]
        for sample in range(1, self.subsamples + 1):
            last = sample == self.subsamples
            rounds.append(Round("finish", sample, 3.0 if last else 1.0))
            count = self.later_refinements * (self.refine and not last)
            rounds += [Round("refine", sample, 0.55**k) for k in range(count)]
        return rounds
