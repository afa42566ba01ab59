"""`auto=True`: the options that a table needs. docs/auto.md gives the rules."""

from cwfa_dask.api.auto.choosing import choose

__all__ = ["choose"]
