"""The specification under its former name."""

from cwfa_dask.model.specification import Specification as Component
from cwfa_dask.model.specification import simplest

__all__ = ["Component", "simplest"]
