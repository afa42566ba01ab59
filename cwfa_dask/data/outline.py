"""The data in brief, as cubes and stores keep it."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cwfa_dask.kernels.codec import Units
from cwfa_dask.model.family import identifiable


@dataclass(frozen=True)
class Outline:
    """What a cube needs to know of the data besides the fits. Plain values, as JSON holds them."""

    names: list[str]  # the numeric covariates, then the response
    centres: list[float]  # kernels see (value - centre) / scale
    scales: list[float]
    floors: list[float]  # of ψ in those units: for each covariate, then for an isotropic one
    n: float  # the sum of the weights
    classes: list[Any]  # see `data.classes`
    labelled: list[float]  # the weight labelled as each class
    digests: dict[str, str]
    sampled: bool  # whether the search explores on a subsample
    categories: list[dict[str, Any]] = field(default_factory=list)  # see `Category.described`
    outcomes: list[Any] = field(default_factory=list)  # of a binomial response, like `classes`
    named: bool = False  # whether the covariates' names are known to be the caller's own
    extremes: list[str] = field(default_factory=list)  # columns with values that distort the fits
    auto: dict[str, Any] | None = None  # what `auto` chose: see `api.auto.record`

    @property
    def p(self) -> int:
        return len(self.names) - 1

    @property
    def units(self) -> Units:
        return Units(np.array(self.centres), np.array(self.scales))

    def in_data_units(self, loglik: float) -> float:
        return loglik - self.n * sum(map(math.log, self.scales))

    def why_skipped(self, model: str, G: int, q: int) -> str:
        """Why a cell cannot be fitted at all, or an empty string."""
        p, known = self.p, len(self.classes)
        if not identifiable(model, q, p):
            return f"too many factors to identify from {p} covariates"
        if known > G:
            return f"fewer groups than the {known} known classes"
        if self.n < G * (p + 2):
            return f"too few rows: each group needs at least {p + 2}"
        if known and self.n - sum(self.labelled) < (G - known) * (p + 2) - 1e-6:
            return f"too few unlabelled rows: each further group needs at least {p + 2}"
        return ""
