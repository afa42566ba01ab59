"""The response given the covariates: a generalised linear model in each group."""

from dataclasses import dataclass

from cwfa_dask.model.families import Family
from cwfa_dask.model.hierarchy import constraints


@dataclass(frozen=True)
class Response:
    """The family has the density and the draws. The twin is `kernels.parts.response`."""

    family: Family
    own_slopes: int  # that each group has
    shared_slopes: int  # that all groups have in common
    heavy: bool  # whether the errors are Student's t, if the family has errors
    zero_inflated: bool  # whether each group has a probability of an extra zero

    def n_params(self, model: str, G: int, q: int) -> int:
        dispersions = bool(self.family.dispersion) * (1 if constraints(model).shared_sigma2 else G)
        own = 1 + self.own_slopes + (self.heavy and self.family.linear) + self.zero_inflated
        return G * own + self.shared_slopes + dispersions

    def why_not(self, model: str) -> str:
        if self.family.dispersion or constraints(model).shared_sigma2:
            return ""
        return f"a {self.family.name} response has no σ² to share: see the models that begin with C"
