"""A consensus in words."""

import numpy as np
import pandas as pd
import xarray as xr

from cwfa_dask.cube.consensus.vote import Vote
from cwfa_dask.cube.group_tables import group_tables
from cwfa_dask.cube.inference.coefficients import Regressions
from cwfa_dask.cube.source import Source
from cwfa_dask.cube.summary import Summary, compose, counted
from cwfa_dask.support.arrays import Array

_WEAK = 0.4  # a mean adjusted Rand index


def cautions(
    cube: xr.Dataset, source: Source, vote: Vote, cells: pd.DataFrame, free: bool
) -> list[str]:
    notes = []
    if not cube.attrs.get("complete", 1):
        notes.append("The search is unfinished, so the answer may change.")
    if not source.has_rows:
        notes.append(
            "The cube does not hold its rows (keep_data=False). So there are no labels, the "
            "groups rest on rows simulated from the best fit, and the leading fits count alike "
            "in predictions, whose intervals are not calibrated."
        )
    if vote.agreement.get(vote.G, 1) < _WEAK:
        notes.append("The fits disagree widely, so this is one of several ways to divide the rows.")
    if free and vote.G == max(source.options["G"]) > cells.G.min():
        notes.append("The search stopped at this number of groups. Try more groups.")
    return notes


def _how(cells: pd.DataFrame, vote: Vote, mean_square: float, defers: bool) -> list[str]:
    best = next(f"{cell.model}, G={cell.G}, q={cell.q}" for cell in cells.itertuples())
    lines = [
        f"The best fit is {best}. Its groups {'have' if mean_square <= 1 else 'lack'} the shape "
        f"that it assumes: Neyman's test gives χ²/df = {mean_square:.2f}, and 1 is the limit."
    ] * (not np.isnan(mean_square))
    if defers:
        return [*lines, "The groups are the best fit's own."]
    if not vote.agreement:
        return lines
    scores = ", ".join(f"{score:.2f} for G={G}" for G, score in vote.agreement.items())
    return [
        *lines,
        f"The groups come from a vote of {counted(int((cells.G > 1).sum()), 'fit')}, and each "
        "regression from its group's rows.",
        f"Agreement with those fits (mean adjusted Rand index): {scores}.",
    ]


def summarise(
    regressions: Regressions,
    cells: pd.DataFrame,
    vote: Vote,
    mean_square: float,
    defers: bool,
    memberships: Array,
    weights: Array,
    warnings: list[str],
) -> Summary:
    theta, tables = regressions.theta, group_tables(regressions, with_df=defers)
    groups, certainty = memberships.argmax(1), memberships.max(1)
    sizes = np.bincount(groups, weights, theta.G)
    means = np.bincount(groups, weights * certainty, theta.G) / np.maximum(sizes, 1e-300)
    tables["Groups"].loc["mean certainty"] = [f"{mean:.2f}" for mean in means]
    title = f"{counted(theta.G, 'group')}, from {counted(len(cells), 'fit')}"
    return compose(title, _how(cells, vote, mean_square, defers), tables, warnings)
