"""What the plots share: colours that colour-blind readers can tell apart, and literal text."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, without its yellow. With eight markers, 56 groups differ in one or both.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>P"
_LONGEST_NAME = 26


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marker(index: int) -> Any:
    return _MARKERS[index % len(_MARKERS)]


def literal(name: object) -> str:
    """A name as a label that matplotlib will not read as mathematics."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    if len(text) > _LONGEST_NAME:
        text = f"{text[: _LONGEST_NAME - 9]}…{text[-8:]}"
    return text.replace("$", r"\$")


def new_figure(width: float, height: float) -> Figure:
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: Axes | None, width: float, height: float) -> Axes:
    return new_figure(width, height).add_subplot() if ax is None else ax


def legend_beside(ax: Axes, handles: list[Any], names: Any, title: str) -> None:
    labels = [literal(name) for name in names]
    ax.legend(
        handles,
        labels,
        title=title,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        ncols=1 + len(labels) // 16,
    )
