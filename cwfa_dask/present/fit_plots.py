"""Plots of one fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.source import rows_of
from cwfa_dask.model.family import constraints
from cwfa_dask.present.style import (
    add_fonts,
    axes_or_new,
    breadth,
    colour,
    legend_beside,
    literal,
    literals,
    marker,
    new_figure,
)
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import quoted

MATRIX_COVARIATES = 4
_MOST_COVARIATES = 30
_POINTS_IN_GROUP = 1000


def _leading(sizes: Array, most: int) -> Array:
    return np.sort(np.argsort(-sizes, kind="stable")[:most])


def _name_rows(ax: Axes, fit: Fit, rows: Array) -> None:
    ax.set_yticks(range(len(rows)), literals(fit.covariates[j] for j in rows), size=9)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    if len(rows) < len(fit.covariates):
        ax.set_ylabel(f"the largest {len(rows)} of {len(fit.covariates)} covariates")


def _matrix_columns(fit: Fit, covariates: Sequence[str] | None) -> list[int]:
    if covariates is None:
        between = fit.proportion @ (fit.mu - fit.proportion @ fit.mu) ** 2
        return _leading(between / fit._theta.spreads**2, MATRIX_COVARIATES).tolist()
    if unknown := [name for name in covariates if name not in fit.covariates]:
        raise InputError(
            f"The fit has no covariate {quoted(unknown)}. It has {quoted(fit.covariates, 12)}."
        )
    return [fit.covariates.index(name) for name in covariates]


def scatter_matrix(fit: Fit, covariates: Sequence[str] | None = None, *, axes: Any = None) -> Any:
    """The response and the covariates by group; by default the four that separate groups most.

    `axes` is a square array with a row for the response and for each covariate. At most 1,000
    rows of each group are drawn as points.
    """
    X, _, y = rows_of(fit._training())
    assert y is not None
    columns = _matrix_columns(fit, covariates)
    values = np.column_stack([y, X[:, columns]])
    names = literals([fit.response, *(fit.covariates[j] for j in columns)], 20, lines=2)
    k, labels, rng = len(names), fit.labels, np.random.default_rng(0)
    groups = literals(fit.groups, 20, lines=2)
    beside = 0.5 + 0.09 * max(breadth(line) for name in groups for line in name.split("\n"))
    axes = (
        new_figure(1.7 * k + beside, 1.7 * k).subplots(k, k, squeeze=False)
        if axes is None
        else np.asarray(axes)
    )
    if axes.shape != (k, k):
        raise InputError(f"axes must be {k} × {k} for these covariates, not {axes.shape}.")
    members = [np.flatnonzero([label == name for label in labels]) for name in fit.groups]
    drawn = [rng.permutation(rows)[:_POINTS_IN_GROUP] for rows in members]
    size, handles = 12 if sum(map(len, drawn)) < 600 else 4, {}
    for (i, j), ax in np.ndenumerate(axes):
        for g, rows in enumerate(drawn):
            if i == j:
                bins = np.linspace(np.nanmin(values[:, j]), np.nanmax(values[:, j]), 20)
                ax.hist(values[members[g], j], bins, histtype="step", color=colour(g))
            else:
                points = values[rows, j], values[rows, i]
                handles[g] = ax.scatter(
                    *points,
                    size,
                    colour(g),
                    marker=marker(g),
                    alpha=0.7,
                    linewidths=0,
                    rasterized=True,
                )
        ax.tick_params(labelsize=7, labelbottom=i == k - 1, labelleft=j == 0 and i > 0, left=i != j)
        ax.set_xlabel(names[j] if i == k - 1 else "", size=8)
        ax.set_ylabel(names[i] if j == 0 else "", size=8)
    legend = axes[0, 0].figure.legend(
        handles.values(),
        groups,
        title="group",
        loc="outside right upper",
        frameon=False,
    )
    add_fonts(legend, *axes.flat)
    return axes


def coefficients(fit: Fit, intervals: xr.Dataset | None = None, *, ax: Axes | None = None) -> Axes:
    """Each group's slopes, for one standard deviation of the covariate within groups.

    `intervals` is the result of `bootstrap` for this fit.
    """
    spreads = fit._theta.spreads
    effects = fit.slope * spreads
    rows = _leading(np.abs(effects).max(0), _MOST_COVARIATES)
    ax = axes_or_new(ax, 9, 1.5 + 0.32 * len(rows))
    handles = []
    for g in range(fit.G):
        heights = np.arange(len(rows)) + 0.7 * ((g + 0.5) / fit.G - 0.5)
        handles.append(
            ax.scatter(effects[g, rows], heights, 24, colour(g), marker=marker(g), zorder=3)
        )
        if intervals is not None:
            ends = [
                (intervals[f"slope_{end}"].values[g] * spreads)[rows] for end in ("lower", "upper")
            ]
            ax.hlines(heights, ends[0], ends[1], colour(g), linewidth=1)
    for row in range(0, len(rows), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    ax.axvline(0, color="0.35", linewidth=1)
    _name_rows(ax, fit, rows)
    response = literal(fit.response)
    gap = "\n" if breadth(response) > 12 else " "
    ax.set_xlabel(f"change in {response}{gap}for one within-group standard deviation")
    legend_beside(ax, handles, fit.groups, "group")
    add_fonts(ax)
    return ax


def loadings(fit: Fit, varimax: bool = False, *, ax: Axes | None = None) -> Axes:
    """The loadings in standard deviations of the covariates, for each group unless shared."""
    values = fit.varimax() if varimax else fit.loadings
    shared = constraints(fit.model).shared_loadings
    values = (
        values[:1] / fit._theta.spreads[:, None]
        if shared
        else values / np.sqrt(fit._theta.variances)[..., None]
    )
    rows = _leading(np.abs(values).max((0, 2)), _MOST_COVARIATES)
    table = np.hstack(list(values[:, rows]))
    width = min(0.5 * table.shape[1], 7.5)
    # About ten letters fit in an inch. Names too long for that are wrapped, or else stood upright.
    room = int(10 * (width + 1) / fit.G)
    upright = room < 10 and max(breadth(str(name)) for name in fit.groups) > room
    names = literals(fit.groups, 20) if upright else literals(fit.groups, room, lines=2)
    ax = axes_or_new(ax, 4.5 + width, 1.6 + 0.26 * len(rows) + (0 if shared else 0.3 + upright))
    image = ax.imshow(table, "RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="standardised loading" + " (varimax)" * varimax)
    if table.shape[1] <= 16:
        for (i, j), value in np.ndenumerate(table):
            ax.text(
                j,
                i,
                f"{round(value, 2) + 0:.2f}",
                ha="center",
                va="center",
                size=8,
                color="w" if abs(value) > 0.6 else "k",
            )
    if table.shape[1] <= 40:
        ax.set_xticks(range(table.shape[1]), [str(k + 1) for k in range(fit.q)] * len(values))
    else:
        ax.set_xticks([])
    ax.set_xlabel("factor, shared by all groups" if shared and fit.G > 1 else "factor")
    if not shared:
        centres = (np.arange(fit.G) + 0.5) * fit.q - 0.5
        top = ax.secondary_xaxis("top")
        top.set_xticks(centres, names, rotation=90 * upright, size=9)
        top.set_xlabel("group")
        ax.vlines(centres[:-1] + fit.q / 2, -0.5, len(rows) - 0.5, "w", linewidth=3)
    _name_rows(ax, fit, rows)
    add_fonts(ax)
    return ax
