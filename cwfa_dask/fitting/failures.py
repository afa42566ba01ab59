"""Tasks that failed for good, in words."""

from collections.abc import Mapping

from cwfa_dask.fitting.results import Cell


def describe(failures: Mapping[Cell, str]) -> str:
    """One sentence on the cells and the first reason, or an empty string."""
    if not failures:
        return ""
    cell, count = min(failures), len(failures)
    reason = failures[cell].partition("\n")[0].rstrip(".")
    cells = f"1 cell failed ({cell}" if count == 1 else f"{count:,} cells failed (such as {cell}"
    return (
        f"{cells}: {reason}). Fits from before the failure are kept, but better ones may exist. "
        "Resume the job or repeat the search to try again."
    )
