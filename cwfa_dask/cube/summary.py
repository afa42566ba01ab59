"""Sentences and tables as text that is also a page."""

import html
import textwrap
from typing import Self

import pandas as pd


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


def number(value: float) -> str:
    """Five digits or so, with an exponent only for extremes."""
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:.5g}"


def p_text(value: float) -> str:
    return "" if value != value else "<0.001" if value < 0.001 else f"{value:.3f}"


def compose(
    title: str, facts: list[str], tables: dict[str, pd.DataFrame], cautions: list[str]
) -> Summary:
    warnings = [f"Warning: {note}" for note in cautions]
    text = [
        "\n".join([title, *facts]),
        *(f"{name}\n{textwrap.indent(table.to_string(), '  ')}" for name, table in tables.items()),
        *(textwrap.fill(note, 100) for note in warnings),
    ]
    markup = [
        f"<h3>{html.escape(title)}</h3>",
        "<p>" + "<br>".join(map(html.escape, facts)) + "</p>",
        *(f'<p class="warning">{html.escape(note)}</p>' for note in warnings),
        *(
            f"<section><h4>{html.escape(name)}</h4>{table.to_html(border=0)}</section>"
            for name, table in tables.items()
        ),
    ]
    # The classes keep Jupyter from reading dollar signs in names as mathematics.
    return Summary(
        "\n\n".join(text), f'<div class="fit tex2jax_ignore mathjax_ignore">{"".join(markup)}</div>'
    )
