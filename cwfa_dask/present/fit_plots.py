"""Plots of one fit's parameters."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cwfa_dask.cube import salience
from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.group_tables import predictor_name
from cwfa_dask.model.family import constraints
from cwfa_dask.present.style import (
    add_fonts,
    axes_or_new,
    breadth,
    colour,
    legend_beside,
    literals,
    marker,
)
from cwfa_dask.present.tables import slope_ends
from cwfa_dask.support.arrays import Array

_MOST_ROWS = 30


def _name_rows(ax: Axes, names: list[str], rows: Array, count: int) -> None:
    ax.set_yticks(range(len(rows)), literals(names[j] for j in rows), size=9)
    ax.set_ylim(max(len(rows), 1) - 0.5, -0.5)
    if len(rows) < count:
        ax.set_ylabel(f"the largest {len(rows)} of {count:,}")


def coefficients_height(fit: Fit) -> float:
    return 1.5 + 0.32 * min(fit._theta.n_slopes, _MOST_ROWS)


def loadings_height(fit: Fit) -> float:
    return 1.6 + 0.26 * min(len(fit.covariates), _MOST_ROWS)


def coefficients(fit: Fit, intervals: xr.Dataset | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot each group's slopes, for one standard deviation of the covariate within groups.

    A level's slope is its difference from the category's first. Of more than 30 slopes, the
    largest are shown.

    Parameters
    ----------
    fit : Fit
    intervals : xarray.Dataset, optional
        The result of `bootstrap` for this fit.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    theta = fit._theta
    spreads = np.append(theta.spreads, np.ones(sum(theta.levels)))
    effects, rows = salience.term_slopes(theta) * spreads, salience.sloped_terms(theta, _MOST_ROWS)
    ax = axes_or_new(ax, 9, coefficients_height(fit))
    handles = []
    for g in range(fit.G):
        heights = np.arange(len(rows)) + 0.7 * ((g + 0.5) / fit.G - 0.5)
        handles.append(
            ax.scatter(effects[g, rows], heights, 24, colour(g), marker=marker(g), zorder=3)
        )
        if intervals is not None:
            ends = [(end[g] * spreads)[rows] for end in slope_ends(intervals)]
            ax.hlines(heights, ends[0], ends[1], colour(g), linewidth=1)
    for row in range(0, len(rows), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    ax.axvline(0, color="0.35", linewidth=1)
    _name_rows(ax, fit._source.slope_labels, rows, theta.n_slopes)
    (response,) = literals([predictor_name(fit._source)], 30 if theta.family == "gaussian" else 50)
    units = ["for one within-group standard deviation"] * bool(fit.covariates)
    units += ["from a category's first level"] * bool(fit.levels)
    gap = "\n" if breadth(response) > 12 or len(units) > 1 else " "
    ax.set_xlabel(f"change in {response}{gap}{', or '.join(units)}")
    legend_beside(ax, handles, fit.groups, "group")
    add_fonts(ax)
    return ax


def loadings(fit: Fit, varimax: bool = False, *, ax: Axes | None = None) -> Axes:
    """Plot the loadings in standard deviations of the covariates, for each group unless shared.

    Of more than 30 covariates, those with the largest loadings are shown.

    Parameters
    ----------
    fit : Fit
    varimax : bool, default False
        Rotate them first.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    if not fit.q:
        ax = axes_or_new(ax, 5, 1)
        ax.text(0.5, 0.5, "This fit has no factors (q=0).", ha="center", va="center")
        ax.set_axis_off()
        return ax
    values = fit.varimax() if varimax else fit.loadings
    shared = constraints(fit.model).shared_loadings
    values = (
        values[:1] / fit._theta.spreads[:, None]
        if shared
        else values / np.sqrt(fit._theta.variances)[..., None]
    )
    rows = salience.leading(np.abs(values).max((0, 2)), _MOST_ROWS)
    table = np.hstack(list(values[:, rows]))
    width = min(0.5 * table.shape[1], 7.5)
    # About ten letters fit in an inch. Names too long for that are wrapped, or else stood upright.
    room = int(10 * (width + 1) / fit.G)
    upright = room < 10 and max(breadth(str(name)) for name in fit.groups) > room
    names = literals(fit.groups, 20) if upright else literals(fit.groups, room, lines=2)
    ax = axes_or_new(ax, 4.5 + width, loadings_height(fit) + (0 if shared else 0.3 + upright))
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
    _name_rows(ax, fit.covariates, rows, len(fit.covariates))
    add_fonts(ax)
    return ax
