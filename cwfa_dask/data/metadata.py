"""The data in brief, as cubes and stores keep it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from cwfa_dask.kernels.codec import Units
from cwfa_dask.model.families import DEFAULT_FAMILY
from cwfa_dask.model.specification import Specification


@dataclass(frozen=True)
class Metadata:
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
    outcomes: list[Any] = field(default_factory=list)  # of a two-valued response, like `classes`
    named: bool = False  # whether the covariates' names are known to be the caller's own
    extremes: list[str] = field(default_factory=list)  # columns with values that distort the fits
    auto: dict[str, Any] | None = None  # what `auto` chose: see `api.auto.record`
    family: str = DEFAULT_FAMILY
    heavy: bool = False  # whether the tails are t
    ridge: float = 0.0  # λ, as given or chosen
    # What a log-likelihood gains in the data's units, unless that is -n Σ ln scale.
    offset: float | None = None
    shared_tails: bool = False  # see `Specification`
    leaders: int = 16  # see `fitting.budget`
    samples: list[float] = field(default_factory=list)  # the weight of each subsample
    fences: list[list[float]] = field(default_factory=list)  # see `extremes.trimming`
    n_trimmed: int = 0
    errors: str = ""  # see `api.shard_errors`
    sharded: bool = False  # whether the rows lie in shards, and a store's own are a sample
    recipe: dict[str, Any] = field(default_factory=dict)  # see `Recipe.stored`
    additions: dict[str, Any] = field(default_factory=dict)  # see `Specification.additions`
    shapes: dict[str, Any] = field(default_factory=dict)  # see `model.shapes`
    n_subjects: float | None = None
    ranges: list[list[float]] = field(default_factory=list)  # see `preparation.ranges_of`
    unused: list[dict[str, Any]] = field(default_factory=list)  # the columns that have no role

    @property
    def p(self) -> int:
        return len(self.names) - 1

    @cached_property
    def spec(self) -> Specification:
        levels = tuple(len(category["levels"]) for category in self.categories)
        return (
            Specification(
                self.p, levels, self.family, self.heavy, bool(self.ridge), self.shared_tails
            )
            .with_additions(self.additions)
            .for_kernels()
        )

    @property
    def factor_columns(self) -> int:
        return self.spec.factor_model.p

    @property
    def units(self) -> Units:
        return Units(np.array(self.centres), np.array(self.scales), self.spec)

    def described(self) -> dict[str, Any]:
        """A cube's attribute `data`."""
        least = self.spec.least_size
        left_out = [*self.unused, *(self.auto["left_out"] if self.auto else ())]
        small = [
            {"class": name, "rows": weight, "needed": least}
            for name, weight in zip(self.classes, self.labelled, strict=True)
            if weight < least
        ]
        return {
            "response": self.names[-1],
            "covariates": self.names[:-1],
            "n": self.n,
            "n_labelled": sum(self.labelled),
            "classes": self.classes,
            "digests": self.digests,
            "categories": self.categories,
            "outcomes": self.outcomes,
            "named": self.named,
            "extremes": self.extremes,
            "left_out": sorted(left_out, key=lambda column: column.get("position") or 0),
            **({"shared_tails": self.shared_tails} if self.shared_tails else {}),
            **({"recipe": self.recipe} if self.recipe else {}),
            **({"ridge": self.ridge} if self.ridge else {}),
            **{
                k: v
                for k in ("additions", "n_subjects", "ranges", "shapes", "n_trimmed")
                if (v := getattr(self, k))
            },
            **({"small_classes": small} if small else {}),
        }

    def in_data_units(self, loglik: float) -> float:
        if self.offset is None:
            return loglik - self.n * sum(map(math.log, self.scales))
        return loglik + self.offset

    def why_skipped(self, model: str, G: int, q: int) -> str:
        """Why a cell cannot be fitted at all, or an empty string."""
        if self.n_subjects and 1 < G > self.n_subjects / 2:
            return "too few subjects: each group needs at least 2"
        return self.spec.why_not(model, q) or self.spec.why_no_room(
            G, self.n, len(self.classes), sum(self.labelled)
        )
