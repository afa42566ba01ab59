"""What to try when cells are unusable. It follows from their reasons."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cwfa_dask.cube.schema import USABLE
from cwfa_dask.data.classes import small_classes_note
from cwfa_dask.support.messages import quoted


def extremes_note(about: Mapping[str, Any]) -> str:
    """The caution for a cube whose `data` attribute names columns with extreme values."""
    return (
        f"Extreme values in {quoted(about['extremes'])} distort the fits. Correct them, mark them "
        "as missing, or use tails='t'."
    )


def _remedy(status: str, reason: str, options: Mapping[str, Any], about: Mapping[str, Any]) -> str:
    known, ridge = len(about["classes"]), "" if options["ridge"] else ", or ridge='auto' (--ridge)"
    if status == "masked":
        return "Select other cells."
    if status == "pending":
        return "Wait for the search, or resume it."
    if status == "error":
        return "Try another seed, and report the error."
    if status == "degenerate" and (note := small_classes_note(about)):
        return note
    if status == "degenerate":
        return extremes_note(about) if about["extremes"] else f"Try fewer groups or factors{ridge}."
    remedies = {
        "known classes": f"Give G of {known} or more, such as G={known} (-G {known}).",
        "unlabelled": f"Give G={known} (-G {known}), the number of known classes.",
        "too few rows": f"Try fewer groups or covariates{ridge}.",
        "too many factors": "Try fewer factors, or none with q=0.",
    }
    found = (remedy for cause, remedy in remedies.items() if cause in reason)
    return next(found, "Choose other models.")


def advice(cells: pd.DataFrame, options: Mapping[str, Any], about: Mapping[str, Any]) -> str:
    """Remedies for a table of cells of which none is usable, for the commonest cause first."""
    tried = cells[~cells.status.isin(["skipped", "masked"])]
    if not tried.empty:  # the cells that were skipped are then beside the point
        cells = tried
    elif len(about["classes"]) > cells.G.max():
        return _remedy("skipped", "known classes", options, about)
    causes = cells[["status", "reason"]].value_counts().index
    remedies = dict.fromkeys(_remedy(status, reason, options, about) for status, reason in causes)
    return " ".join(remedies) or "Select other cells."


def ridge_advice(cells: pd.DataFrame, options: Mapping[str, Any]) -> list[str]:
    """A sentence if, for want of a ridge, most cells have collapsed or lack the rows."""
    short = (cells.status == "skipped") & cells.reason.str.startswith("too few")
    lost, usable = int((short | (cells.status == "degenerate")).sum()), cells.status.isin(USABLE)
    if options["ridge"] or not lost or lost < usable.sum():
        return []
    return [
        f"{lost:,} of {lost + usable.sum():,} cells collapsed or had too few rows. With "
        'ridge="auto" (--ridge auto), groups may be small, and columns collinear or constant '
        "inside them."
    ]
