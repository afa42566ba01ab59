"""The families of the response, one class each."""

from cwfa_dask.model.families.base import Cases, Family
from cwfa_dask.model.families.binomial import Binomial
from cwfa_dask.model.families.counts import NegativeBinomial, Poisson
from cwfa_dask.model.families.gamma import Gamma
from cwfa_dask.model.families.gaussian import Gaussian

__all__ = ["DEFAULT_FAMILY", "FAMILIES", "Cases", "Family"]

# Kernels know a family by its position here: see `kernels.parts.response`.
FAMILIES: dict[str, Family] = {
    kind.name: kind() for kind in (Gaussian, Binomial, Poisson, NegativeBinomial, Gamma)
}
DEFAULT_FAMILY = Gaussian.name
