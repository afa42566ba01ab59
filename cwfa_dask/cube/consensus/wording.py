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
    notes = [
        (not cube.attrs.get("complete", 1), "The search is unfinished, so the answer may change."),
        (
            not source.has_rows,
            "The cube does not hold its rows (keep_data=False). So there are no labels, the "
            "groups rest on rows simulated from the best fit, and the leading cells count alike "
            "in predictions, whose intervals are not calibrated.",
        ),
        (
            vote.agreement.get(vote.G, 1) < _WEAK,
            "The cells disagree widely, so this is one of several ways to divide the rows.",
        ),
        (
            free and vote.G == max(source.options["G"]) > cells.G.min(),
            "The search stopped at this number of groups. Try more groups.",
        ),
    ]
    return [note for applies, note in notes if applies]


def _how(cells: pd.DataFrame, vote: Vote, misfit: float, defers: bool) -> list[str]:
    best = next(f"{cell.model}, G={cell.G}, q={cell.q}" for cell in cells.itertuples())
    lines = []
    if misfit <= 1:
        lines.append(f"The best fit, {best}, suits the rows (misfit {misfit:.2f}, at most 1).")
    elif misfit > 1:
        lines.append(
            f"The best fit, {best}, does not suit the rows (misfit {misfit:.2f}, above 1)."
        )
    if defers:
        return [*lines, "The groups are the best fit's own."]
    if not vote.agreement:
        return lines
    scores = ", ".join(f"{score:.2f} for G={G}" for G, score in vote.agreement.items())
    return [
        *lines,
        f"The groups come from a vote of {counted(int((cells.G > 1).sum()), 'cell')}, and each "
        "regression from its group's rows.",
        f"Agreement with the cells (mean adjusted Rand index): {scores}.",
    ]


def summarise(
    regressions: Regressions,
    cells: pd.DataFrame,
    vote: Vote,
    misfit: float,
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
    title = f"{counted(theta.G, 'group')}, from {counted(len(cells), 'cell')}"
    return compose(title, _how(cells, vote, misfit, defers), tables, warnings)
