"""What one group of the mixture is made of, and what follows from that."""

from functools import cache
from typing import NamedTuple

from cwfa_dask.model.family import identifiable, n_params

_LEAST_WITH_RIDGE = 5  # rows


class Component(NamedTuple):
    """A product of parts: numeric covariates, categories, and the response given both."""

    p: int  # numeric covariates
    levels: tuple[int, ...] = ()  # of each category
    family: str = "gaussian"
    heavy: bool = False  # whether the tails are t
    ridge: bool = False
    shared_tails: bool = False  # whether all groups have the same degrees of freedom

    @property
    def regressors(self) -> int:
        """The covariates, and an indicator for every level."""
        return self.p + sum(self.levels)

    @property
    def slopes(self) -> int:
        """Those that are free: one level of each category is the baseline."""
        return self.regressors - len(self.levels)

    @property
    def least_size(self) -> int:
        """The rows that a group needs: one more than its regression has coefficients."""
        return min(self.slopes + 2, _LEAST_WITH_RIDGE) if self.ridge else self.slopes + 2

    def n_params(self, model: str, G: int, q: int) -> int:
        has_sigma2, free_levels = self.family == "gaussian", self.slopes - self.p
        count = n_params(model, G, q, self.p) + 2 * G * free_levels
        if not self.p and model[3] == "C":  # no ψ, not even an isotropic one
            count -= 1 if model[2] == "C" else G
        if not has_sigma2:
            count -= 1 if model[0] == "C" else G
        return count + (1 if self.shared_tails else G) * self.heavy * (bool(self.p) + has_sigma2)

    def why_not(self, model: str, q: int) -> str:
        """Why no number of rows would let this model be fitted, or an empty string."""
        if self.family != "gaussian" and model[0] == "U":
            return f"a {self.family} response has no σ² to share: see the models that begin with C"
        if q and not identifiable(model, q, self.p):
            return f"too many factors to identify from {self.p} covariates"
        return ""

    def why_no_room(self, G: int, n: float, known: int, labelled: float) -> str:
        """Why n rows, so many labelled with so many known classes, cannot hold G groups."""
        least = self.least_size
        if known > G:
            return f"fewer groups than the {known} known classes"
        if n < G * least:
            return f"too few rows: each group needs at least {least}"
        if known and n - labelled < (G - known) * least - 1e-6:
            return f"too few unlabelled rows: each further group needs at least {least}"
        return ""


@cache
def simplest(model: str, G: int, q: int, p: int) -> str:
    """The model that coincides with this one and has the most constraints."""
    moot = G == 1, G == 1 or q == 0, G == 1 or p == 0, p <= 1
    return "".join("C" if empty else letter for letter, empty in zip(model, moot, strict=True))
