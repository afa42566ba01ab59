"""What the plots share: colours that colour-blind readers can tell apart, and legible names."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb, to_hex
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

# Okabe and Ito's palette without its yellow, and then some of Paul Tol's.
_COLOURS = "#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9 #000000 #882255 #999933 #332288 #888888"
_MARKERS = "os^Dv<>PX"
_LONGEST_NAME = 30


def colour(index: int) -> str:
    """Beyond the palette, hues a golden angle apart, which never repeat."""
    palette = _COLOURS.split()
    hue: Any = hsv_to_rgb([index * 0.382 % 1, 0.8, 0.8])
    return palette[index] if index < len(palette) else to_hex(hue)


def marker(index: int) -> Any:
    return _MARKERS[index % len(_MARKERS)]


def breadth(text: str) -> int:
    """The room that text takes, in Latin letters: a Chinese character takes that of two."""
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)


def _start(text: str, room: int) -> str:
    text = text[: max(room, 0)]
    while text and breadth(text) > room:
        text = text[:-1]
    return text


def _shortened(text: str, room: int, telling: int | None = None) -> str:
    """The start of the text, and its end or the part from the position `telling`."""
    if breadth(text) <= room:
        return text
    end = _start(text[::-1], room // 3)[::-1]
    if telling is not None:
        end = _start(text[telling:], room // 2)
        end += "…" * (telling + len(end) < len(text))
    return f"{_start(text, room - 1 - breadth(end))}…{end}"


def _wrapped(text: str, room: int) -> str:
    line = _start(text, room)
    if line == text:
        return text
    cut = max(line.rfind(mark) for mark in " _-…") + 1
    cut = cut if 2 * cut > len(line) else len(line)
    return f"{text[:cut].rstrip()}\n{_wrapped(text[cut:].lstrip(), room)}"


def literals(names: Iterable[object], room: int = _LONGEST_NAME, lines: int = 1) -> list[str]:
    """Names as labels of about `lines` lines, which keep what tells one name from another.

    Matplotlib will not read them as mathematics.
    """
    texts = ["".join(c if c.isprintable() else " " for c in str(name)) for name in names]
    total = room * lines - room // 3 * (lines - 1)  # a line that breaks at a word is not full
    labels = [_shortened(text, total) for text in texts]
    counts = Counter(labels)
    for position, text in enumerate(texts):
        if counts[labels[position]] > 1:
            common = text
            while common and not any(other.startswith(common) for other in set(texts) - {text}):
                common = common[:-1]
            word = max(map(common.rfind, " _-")) + 1
            labels[position] = _shortened(text, total, max(word, len(common) - room // 6))
    return [_wrapped(label, room).replace("$", r"\$") for label in labels]


def literal(name: object) -> str:
    return literals([name])[0]


@cache
def _fonts_for(letters: frozenset[str]) -> list[str]:
    """The families of few installed fonts that have the letters between them."""
    manager, found = font_manager.fontManager, []
    listed = {entry.fname for entry in manager.ttflist}
    # Matplotlib's own list is a cache, which lacks the fonts that were installed after it.
    for path in sorted(listed.union(font_manager.findSystemFonts())):
        with suppress(OSError, RuntimeError):
            font = FT2Font(path)
            has = {letter for letter in letters if font.get_char_index(ord(letter))}
            # The "last resort" draws a box for every letter.
            if has and font.scalable and "lastresort" not in font.postscript_name.lower():
                found.append((has, font_manager.ttfFontProperty(font)))
    families, lacking = [], set(letters)
    while found := [(has & lacking, entry) for has, entry in found if has & lacking]:
        has, entry = max(found, key=lambda f: (len(f[0]), f[1].weight == 400, "Sans" in f[1].name))
        if entry.fname not in listed:
            manager.addfont(entry.fname)
        families.append(entry.name)
        lacking -= has
    return families


def add_fonts(*artists: Artist) -> None:
    """Let the artists' text fall back on installed fonts for the letters that its own lacks."""
    texts = [text for artist in artists for text in artist.findobj(Text)]
    texts = [text for text in texts if not text.get_text().isascii()]
    lacking = set()
    for text in texts:
        font = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        lacking |= {c for c in text.get_text() if c != "\n" and not font.get_char_index(ord(c))}
    for text in texts if lacking else ():
        text.set_fontfamily([*text.get_fontfamily(), *_fonts_for(frozenset(lacking))])


def new_figure(width: float, height: float) -> Figure:
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: Axes | None, width: float, height: float) -> Axes:
    return new_figure(width, height).add_subplot() if ax is None else ax


def legend_beside(ax: Axes, handles: list[Any], names: Any, title: str) -> None:
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
    ax.legend(handles, literals(names), title=title, ncols=1 + len(handles) // 16, **place)
