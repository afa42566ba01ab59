"""The picture behind the verdict: the columns that carry the groups, or that pass for them."""

from typing import Any

import numpy as np

from cwfa_dask.cube.evidence.verdict import Evidence
from cwfa_dask.present.style import add_fonts, colour, literal, literals


def panels(evidence: Evidence) -> list[tuple[str, tuple[str, ...]]]:
    """Up to three titles, each with one column for a histogram or two for a scatter plot."""
    if not evidence.supported:
        return [(cause.finding, cause.columns[:2]) for cause in evidence._causes[:3]]
    y, told = evidence._table.response.name, evidence._carriers
    found = [(f"{name!r} tells {told[name]:.0%} of the group", (name,)) for name in told]
    others = [name for name in (*evidence._steepest, *told) if name != y and name in told]
    return [*found[:2], *((f"{y!r} against {name!r}", (y, name)) for name in others[:1])]


def why(evidence: Evidence, axes: Any) -> None:
    table, shares = evidence._table, evidence._memberships
    values = {column.name: column for column in (*table.columns, table.response)}
    colours, rng = [colour(g) for g in range(shares.shape[1])], np.random.default_rng(0)
    for ax, (title, names) in zip(np.ravel(axes), panels(evidence), strict=True):
        seen = np.all([values[name].ranks.codes >= 0 for name in names], axis=0)
        shown = [values[name].filled[seen] for name in names]
        if len(names) == 1:
            weights = shares[seen] * table.weights[seen, None] * table.stands_for
            ax.hist(shown * len(colours), 30, weights=weights, stacked=True, color=colours)
        else:  # a column with few values is jittered
            steps = [np.diff(values[name].ranks.values).min() for name in names]
            y, x = shown + rng.uniform(-0.3, 0.3, np.shape(shown)) * np.c_[steps]
            ax.scatter(x, y, 6, np.array(colours)[shares[seen].argmax(1)], rasterized=True)
        ax.set(xlabel=literal(names[-1]), ylabel=literal(names[0]) if len(names) > 1 else "rows")
        for axis, name in zip((ax.xaxis, ax.yaxis), names[::-1], strict=False):
            if 0 < len(levels := evidence._levels.get(name, ())) <= 8:
                axis.set_ticks(range(len(levels)), literals(levels, 10))
        ax.set_title(literals([title], 36, 2)[0], fontsize="medium")
        add_fonts(ax)
