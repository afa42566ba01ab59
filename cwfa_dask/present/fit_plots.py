"""Plots of one fit's parameters."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cwfa_dask.cube import salience
from cwfa_dask.cube.consensus.answer import Consensus
from cwfa_dask.cube.fit import Fit
from cwfa_dask.model.hierarchy import constraints
from cwfa_dask.present import style
from cwfa_dask.present.style import add_fonts, axes_or_new, breadth, colour, literals
from cwfa_dask.present.tables import slope_ends
from cwfa_dask.support.arrays import Array

_MOST_ROWS = 30


def _name_rows(ax: Axes, names: list[str], rows: Array, count: int) -> None:
    ax.set_yticks(range(len(rows)), literals(names[j] for j in rows), size=9)
    ax.set_ylim(max(len(rows), 1) - 0.5, -0.5)
    if len(rows) < count:
        ax.set_ylabel(f"the largest {len(rows)} of {count:,}")


def height(count: int, G: int = 1) -> float:
    """In inches, for so many rows."""
    return 1.6 + max(0.28, 0.08 * G) * max(min(count, _MOST_ROWS), 3)


def _dots(ax: Axes, values: Array, groups: Array, heights: Array, line: str = "") -> None:
    """A row of the plot for each column of `values`, with a marker for each group."""
    handles = [
        ax.scatter(own, heights[g], 24, colour(g), marker=style.marker(g), zorder=3)
        for g, own in enumerate(values)
    ]
    for g, own in enumerate(values if line else ()):
        ax.plot(own, heights[g], line, color=colour(g), linewidth=1)
    for row in range(0, values.shape[1], 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    ax.axvline(0, color="0.35", linewidth=1)
    style.legend_beside(ax, handles, groups, "group")


def profiles(fit: Fit | Consensus, ax: Axes) -> None:
    """Each group's means and shares of levels, against those of all rows."""
    theta, source, means = fit._theta, fit._source, salience.term_means(fit._theta)
    rows = salience.telling(theta, own := np.flatnonzero(np.isfinite(means[0])), _MOST_ROWS)
    away = (means - theta.proportion @ means) / np.maximum(salience.term_spreads(theta), 1e-300)
    _dots(ax, away[:, rows], fit.groups, np.tile(np.arange(len(rows)), (fit.G, 1)), "-")
    _name_rows(ax, source.covariates + source.level_labels, rows, len(own))
    ax.set_xlabel("the group's mean less that of all rows, in standard deviations")
    add_fonts(ax)


def coefficients(
    fit: Fit | Consensus, intervals: xr.Dataset | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot each group's slopes with 95% intervals, for one standard deviation of the covariate.

    That is the deviation within groups, or over all rows outside `cluster_on`. A level's slope is
    its difference from the category's first. Of more than 30 slopes, the largest are shown.

    Parameters
    ----------
    fit : Fit or a consensus
    intervals : xarray.Dataset, optional
        The result of `bootstrap` for this fit, in place of the intervals of `coefficients`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    theta, source, rows = fit._theta, fit._source, salience.sloped_terms(fit._theta, _MOST_ROWS)
    spreads = np.append(salience.term_spreads(theta)[: theta.mu.shape[1]], [1] * sum(theta.levels))
    for j in np.flatnonzero(np.isnan(theta.spreads)) if source.has_rows else ():
        spreads[j] = np.nanstd(source.training().columns[j])
    found = fit._regressions.at_hand()[["estimate", "lower", "upper"]].to_numpy().T
    slopes, *ends = found.reshape(3, fit.G, -1)[..., theta.has_slope.cumsum()[rows]] * spreads[rows]
    if intervals is not None:
        ends = [(end * spreads)[:, rows] for end in slope_ends(intervals)]
    ax = axes_or_new(ax, 9, height(len(rows), fit.G))
    heights = np.arange(len(rows)) + 0.7 * ((np.arange(fit.G)[:, None] + 0.5) / fit.G - 0.5)
    _dots(ax, slopes, fit.groups, heights)
    for g in range(fit.G):
        ax.hlines(heights[g], ends[0][g], ends[1][g], colour(g), linewidth=1)
    _name_rows(ax, source.slope_labels, rows, theta.n_slopes)
    (response,) = literals([source.predictor], 30 if theta.response.linear else 70)
    units = ["for one standard deviation"] * bool((rows < len(source.covariates)).any())
    units += ["from a category's first level"] * bool((rows >= len(source.covariates)).any())
    gap = "\n" if breadth(response) > 12 or len(units) > 1 else " "
    ax.set_xlabel(f"change in {response}{gap}{', or '.join(units)}")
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
    theta, shared = fit._theta, constraints(fit.model).shared_loadings
    spreads = theta.spreads[None] if shared else np.sqrt(theta.variances)
    values = (fit.varimax() if varimax else fit.loadings)[: len(spreads)] / spreads[..., None]
    own = np.flatnonzero(np.isfinite(spreads[0]))
    rows = own[salience.leading(np.abs(values).max((0, 2))[own], _MOST_ROWS)]
    table = np.hstack(list(values[:, rows]))
    width = min(0.5 * table.shape[1], 7.5)
    # About ten letters fit in an inch. Names too long for that are wrapped, or else stood upright.
    room = int(10 * (width + 1) / fit.G)
    upright = room < 10 and max(breadth(str(name)) for name in fit.groups) > room
    names = literals(fit.groups, 20) if upright else literals(fit.groups, room, lines=2)
    ax = axes_or_new(ax, 4.5 + width, height(len(rows)) + (0 if shared else 0.3 + upright))
    image = ax.imshow(table, "RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="standardised loading" + " (varimax)" * varimax)
    for (i, j), value in np.ndenumerate(table) if table.shape[1] <= 16 else ():
        ink = "w" if abs(value) > 0.6 else "k"
        ax.text(j, i, f"{value:z.2f}", ha="center", va="center", size=8, color=ink)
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
    _name_rows(ax, fit.covariates, rows, len(own))
    add_fonts(ax)
    return ax
