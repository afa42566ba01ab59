"""The families under their former name."""

from cwfa_dask.model.families import FAMILIES as RESPONSES
from cwfa_dask.model.families import Cases

__all__ = ["RESPONSES", "Cases"]
