"""Lists of names and values as messages show them."""

from collections.abc import Iterable


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items with commas, and count the rest."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def quoted(names: Iterable[object], most: int = 6) -> str:
    return listing(map(repr, names), most)
