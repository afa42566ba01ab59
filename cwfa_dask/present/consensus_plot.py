"""A picture of a consensus: how each cell divides the rows."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from cwfa_dask.cube import densities
from cwfa_dask.cube.consensus.answer import Consensus
from cwfa_dask.present.style import add_fonts, colour, legend_beside
from cwfa_dask.support.arrays import Array

_MOST_ROWS = 600


def _stripe(components: Array, groups: Array, colours: Array) -> Array:
    """A component has the colour of most of its rows; a group's lesser components are paler."""
    table = np.zeros((components.max() + 1, len(colours)))
    np.add.at(table, (components, groups), 1)
    owners, sizes = table.argmax(1), table.max(1) + np.arange(len(table)) / len(table)
    larger = ((owners[:, None] == owners) & (sizes[:, None] < sizes)).sum(1)
    return (1 - (1 - colours[owners]) * 0.62 ** larger[:, None])[components]


def votes(answer: Consensus, axes: Sequence[Axes]) -> None:
    """The rows by group and falling certainty: that above, and below it a stripe for each cell."""
    shares, sample, (top, ax) = answer._sample_memberships, answer._sample, axes
    order = np.lexsort((-shares.max(1), shares.argmax(1)))
    reached = np.cumsum(sample.weights[order])
    count = min(len(order), _MOST_ROWS)
    order = order[np.searchsorted(reached, (np.arange(count) + 0.5) / count * reached[-1])]
    groups, rows = shares[order].argmax(1), densities.some_rows(sample.rows, order)
    colours = np.array([to_rgb(colour(g)) for g in range(answer.G)])
    edges = np.linspace(0, reached[-1], count + 1)
    for g in range(answer.G):
        certainty = shares[order].max(1) * (groups == g)
        top.stairs(certainty, edges, fill=True, color=colour(g), linewidth=0)
    top.set(xlim=(0, edges[-1]), ylim=(0, 1), xticks=[], ylabel="certainty")

    thetas = sorted((theta for theta in answer._thetas if theta.G > 1), key=lambda theta: theta.G)
    own = (densities.memberships(theta, rows, sample.labels[order]).argmax(1) for theta in thetas)
    image = np.array([_stripe(components, groups, colours) for components in own])
    ax.imshow(image, aspect="auto", interpolation="nearest", extent=(0, edges[-1], len(image), 0))
    Gs, firsts, counts = np.unique([t.G for t in thetas], return_index=True, return_counts=True)
    ax.hlines(firsts[1:], 0, edges[-1], "w", linewidth=2)
    roomy = counts >= len(thetas) / 40
    ax.set_yticks((firsts + counts / 2)[roomy], [f"G={G}" for G in Gs[roomy]])
    ax.set(xlabel="rows, by group and certainty", ylabel="fits, the best first within each G")
    legend_beside(ax, [Patch(color=colour(g)) for g in range(answer.G)], answer.groups, "group")
    add_fonts(ax)
