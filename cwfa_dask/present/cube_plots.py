"""Plots that compare the cells of a cube."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm

from cwfa_dask.cube.queries import cell_table
from cwfa_dask.cube.schema import USABLE
from cwfa_dask.model import hierarchy as lattice
from cwfa_dask.present.style import axes_or_new, colour, legend_beside, marker
from cwfa_dask.support.errors import InputError

_MOST_NUMERALS = 100
_CENTRED: dict[str, Any] = {"ha": "center", "va": "center", "size": 9}


def group_factor(
    cube: xr.Dataset, criterion: str = "bic", top: int | None = 50, *, ax: Axes | None = None
) -> Axes:
    """Plot the leading cells in rising order, numbered by G and marked by q, as the paper does.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube, or any selection of one.
    criterion : {"bic", "icl", "aic"}, default "bic"
        What to rank by.
    top : int or None, default 50
        How many cells; None for all.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    ranking = cube.cwfa.ranking(criterion)
    shown, best = ranking.head(top or len(ranking)), ranking.iloc[0]
    ax = axes_or_new(ax, 9, 4.5)
    few = len(shown) <= _MOST_NUMERALS
    handles: list[Any] = []
    for index, (_, cells) in enumerate(shown.groupby("q")):
        size = 22 if few else 6
        style: dict[str, Any] = {"marker": marker(index), "linewidths": 0}
        handles.append(ax.scatter(cells.index, cells[criterion], size, colour(index), **style))
        style = {"textcoords": "offset points", "ha": "center", "color": colour(index), "size": 8}
        for rank, cell in cells.iterrows() if few else ():
            ax.annotate(cell.G, (rank, cell[criterion]), (0, 5), **style)
    line = best[criterion] - 0.01 * abs(best[criterion])
    handles.append(ax.axhline(line, color="0.35", linestyle="--", linewidth=1))
    legend_beside(ax, handles, [*(f"q={q}" for q in sorted(set(shown.q))), "1% line"], "")
    ax.margins(y=0.08)
    ax.set_xlim(len(shown) * 1.02 + 1, -0.02 * len(shown))
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.ticklabel_format(axis="y", useOffset=False, style="plain")
    ax.set(
        xlabel=f"rank ({len(shown):,} of {len(ranking):,} usable fits{'; numerals give G' * few})",
        ylabel=f"{criterion.upper()} (larger is better)",
        title=f"Best: {best.model}, G={best.G}, q={best.q}",
    )
    return ax


def criterion_grid(cube: xr.Dataset, criterion: str = "bic", *, ax: Axes | None = None) -> Axes:
    """Plot how far each cell is from the best, over model × G × q. Unusable cells are hatched.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube, or any selection of one.
    criterion : {"bic", "icl", "aic"}, default "bic"
        What to rank by.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    ranking, cells = cube.cwfa.ranking(criterion), cell_table(cube)
    models = [name for name in lattice.MODELS if name in set(cells.model)]
    Gs, qs = (sorted(set(cells[name].astype(int))) for name in ("G", "q"))
    gaps = ranking.pivot_table("gap", "model", ["G", "q"], "first")
    gaps = gaps.reindex(index=models, columns=pd.MultiIndex.from_product([Gs, qs]))
    ax = axes_or_new(ax, 9, 1.8 + 0.22 * len(models))
    ax.patch.set(hatch="////", edgecolor="0.75")
    norm = SymLogNorm(10, vmin=0, vmax=max(ranking.gap.max(), 10))
    image = ax.imshow(gaps, colormaps["viridis_r"], norm, aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label=f"{criterion.upper()} below the best", format="%g")
    best = ranking.iloc[0]
    star = gaps.columns.get_loc((best.G, best.q)), models.index(best.model)
    ax.plot(*star, "k*", markersize=14, markeredgecolor="w", clip_on=False)
    ax.set_yticks(range(len(models)), models, family="monospace")
    step = -(-len(Gs) // 12)
    centres = (np.arange(len(Gs)) + 0.5) * len(qs) - 0.5
    ax.set_xticks(centres[::step], [f"G={G}" for G in Gs[::step]])
    if len(Gs) <= 30:
        ax.vlines(centres[:-1] + len(qs) / 2, -0.5, len(models) - 0.5, "w", linewidth=1.5)
    if len(labels := list(map(str, qs)) * len(Gs)) <= 40:
        ax.secondary_xaxis("top").set_xticks(range(len(labels)), labels, size=8)
    span = f"q={qs[0]}" if len(qs) == 1 else f"q runs from {qs[0]} to {qs[-1]} within each G"
    ax.set_xlabel(f"{span}; star: best; hatched: unusable")
    return ax


def _place(model: str) -> tuple[float, int]:
    peers = [name for name in lattice.MODELS if lattice.level(name) == lattice.level(model)]
    return peers.index(model) - (len(peers) - 1) / 2, -lattice.level(model)


def _edge(ax: Axes, parent: str, child: str, taken: bool) -> None:
    (x0, y0), (x1, y1) = _place(parent), _place(child)
    arrow = {
        "arrowstyle": "-|>" if taken else "-",
        "color": "k" if taken else "0.85",
        "linewidth": 1.4 if taken else 0.8,
    }
    ax.annotate("", (x1, y1 + 0.25), (x0, y0 - 0.25), arrowprops=arrow, zorder=1 + taken)


def hierarchy(
    cube: xr.Dataset, G: int | None = None, q: int | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot each model's log-likelihood at one G and q, and the parent that it started from.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube, or any selection of one.
    G, q : int, optional
        By default those of the best fit.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
    """
    cells = cell_table(cube)
    for name, value in (("G", G), ("q", q)):
        if value is not None and (cells := cells[cells[name] == value]).empty:
            raise InputError(f"{name}={value!r} is not in this cube.")
    lead = cells.sort_values("bic", ascending=False, kind="stable").iloc[0]
    cells = cells[(cells.G == lead.G) & (cells.q == lead.q)]
    cells = cells.drop_duplicates("model").set_index("model")
    ax = axes_or_new(ax, 9, 5.5)
    for model in lattice.MODELS:
        for parent in lattice.parents(model):
            _edge(ax, parent, model, cells.parent.get(model) == parent)
        if model not in cells.index:
            ax.text(*_place(model), model, color="0.55", **_CENTRED)
    for cell in cells.itertuples():
        usable = cell.status in USABLE
        leads = usable and cell.Index == lead.model
        fill = "#F0E442" if leads else "#DCEBF5" if usable else "0.93"
        box, weight = {"boxstyle": "round", "fc": fill, "ec": "0.4"}, "bold" if leads else None
        label = f"{cell.Index}\n{cell.loglik:.2f}" if usable else f"{cell.Index}\n{cell.status}"
        ax.text(*_place(cell.Index), label, bbox=box, weight=weight, **_CENTRED)
    ax.set(xlim=(-3, 3), ylim=(-4.4, 0.4))
    key = "an arrow leads from the model that a fit started from; bold: best BIC"
    ax.set_title(f"Log-likelihoods at G={lead.G}, q={lead.q}\n{key}", size=10)
    ax.set_axis_off()
    return ax
