"""Sentences and tables as text that is also a page."""

import html
import math
import textwrap
from itertools import starmap
from typing import Self

import numpy as np
import pandas as pd

_WIDTH = 100  # letters


class Summary(str):
    """Text that shows as itself at a prompt, and as tables in a notebook."""

    _html: str

    def __new__(cls, text: str, markup: str = "") -> Self:
        summary = super().__new__(cls, text)
        summary._html = markup
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def number(value: float, error: float = math.nan) -> str:
    """To the second digit of its error, or else to five digits. Only extremes get an exponent."""
    if math.isfinite(value + error) and error > 0:
        places = 1 - math.floor(math.log10(error))
        if places <= 7 and abs(value) < 1e12:
            return f"{value:z.{max(places, 0)}f}"
        value = round(value, places)
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:z.5g}"


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'s' * (round(count) != 1)}"


def joined(phrases: list[str], mark: str = ",") -> str:
    *others, last = phrases
    return f"{f'{mark} '.join(others)}{mark * (mark != ',')} and {last}" if others else last


def p_text(value: float) -> str:
    return "" if value != value else "<0.001" if value < 0.001 else f"{value:.3f}"


def _blocks(table: pd.DataFrame, width: int) -> list[pd.DataFrame]:
    """The fewest runs of columns that each fit on a page."""
    for count in range(1, table.shape[1] + 1):
        blocks = [table.iloc[:, own] for own in np.array_split(range(table.shape[1]), count)]
        if all(len(block.to_string().partition("\n")[0]) <= width for block in blocks):
            return blocks
    return [table]


def as_text(title: str, table: pd.DataFrame) -> str:
    blocks = "\n\n".join(block.to_string() for block in _blocks(table, _WIDTH - 2))
    return f"{title}\n{textwrap.indent(blocks, '  ')}"


def as_markup(title: str, table: pd.DataFrame) -> str:
    wrapping = max(max(map(len, map(str, table.index)), default=0) - 20, 0)  # of long names
    blocks = "".join(block.to_html(border=0) for block in _blocks(table, _WIDTH + 10 + wrapping))
    return f"<section><h4>{html.escape(title)}</h4>{blocks}</section>"


def compose(
    title: str, facts: list[str], tables: dict[str, pd.DataFrame], cautions: list[str]
) -> Summary:
    """A table's `attrs` may hold its `method`, which goes below the tables, and more `warnings`."""
    notes = [own.attrs["method"] for own in tables.values() if "method" in own.attrs]
    cautions = cautions + [w for own in tables.values() for w in own.attrs.get("warnings", ())]
    warnings = [f"Warning: {note}" for note in cautions]
    text = [
        "\n".join([title, *(textwrap.fill(fact, _WIDTH) for fact in facts)]),
        *starmap(as_text, tables.items()),
        *(textwrap.fill(note, _WIDTH) for note in notes + warnings),
    ]
    markup = [
        f"<h3>{html.escape(title)}</h3>",
        "<p>" + "<br>".join(map(html.escape, facts)) + "</p>",
        *(f'<p class="warning">{html.escape(note)}</p>' for note in warnings),
        *starmap(as_markup, tables.items()),
        *(f"<p>{html.escape(note)}</p>" for note in notes),
    ]
    # The classes keep Jupyter from reading dollar signs in names as mathematics.
    page = f'<div class="fit tex2jax_ignore mathjax_ignore">{"".join(markup)}</div>'
    return Summary("\n\n".join(text), page)
