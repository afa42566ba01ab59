"""Measure cwfa-dask's speed, beside scikit-learn and mclust in the same run."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks import clusters, iterations, searches
from benchmarks.common import Figures, run

_PANELS = {
    "iteration": (
        "One iteration, n=100,000, p=30 (ms)",
        {"UUUU, ms": "cwfa-dask", "scikit-learn, ms": "scikit-learn", "mclust VVV, ms": "mclust"},
    ),
    "wide_iteration": (
        "One iteration, n=20,000, p=100 (ms)",
        {"UUUU, ms": "cwfa-dask", "scikit-learn, ms": "scikit-learn"},
    ),
    "grid": (
        "A search, n=2,000, p=20, on one core (s)",
        {
            "one start, s": "cwfa-dask, one start",
            "default, s": "cwfa-dask, default",
            "mclust, s": "mclust",
        },
    ),
}


def _plot(figures: Figures, folder: Path) -> None:
    figure = Figure((8, 5), layout="constrained")
    for ax, (name, (title, labels)) in zip(figure.subplots(3), _PANELS.items(), strict=True):
        bars = {
            label: figures[name][key]
            for key, label in labels.items()
            if key in figures.get(name, {})
        }
        colours = ["#0072B2" if "cwfa" in label else "0.65" for label in bars]
        ax.bar_label(
            ax.barh(list(bars), list(bars.values()), color=colours), fmt="{:,.1f}", padding=3
        )
        ax.invert_yaxis()
        ax.margins(x=0.1)
        ax.set_title(title, loc="left", size=11)
        ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(folder / "speed.png", dpi=100)


if __name__ == "__main__":
    run(
        [
            iterations.iteration,
            iterations.wide_iteration,
            searches.grid,
            searches.many_rows,
            searches.voles,
            iterations.two_threads,
            iterations.more_rows,
            clusters.two_workers,
        ],
        __doc__,
        _plot,
    )
