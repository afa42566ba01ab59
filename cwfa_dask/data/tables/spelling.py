"""How numbers and missing values are spelled. The patterns suit both Python and Arrow."""

import re
import unicodedata

import pyarrow as pa
import pyarrow.compute as pc

# Besides spaces: the zero-width characters, NULs and DOS end-of-file mark that exports leave.
PADDING = " \t\r\n\f\v\0\x1a\xa0\u2002\u2003\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"

# Among text, only what no one would call a class: "none", "unknown", "-" and "Na" are names.
MISSING_TEXT = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "\\N", "?", ".")
# Among numbers, these count too, in any letter case.
MISSING = (
    r"|n/?a|n\.a\.?|n\.?d\.?|<na>|[+-]?nan(\(\w*\))?|null|none|nil|missing|unknown|\\n"
    r"|\?|\.{1,3}|-{1,3}|#n/a|#na|#nv|#div/0!|#value!|#ref!|#num!|#null!|#name\?"
    r"|\*+|:( [a-z]{1,2})?|\.[a-z_]"
)

# Not Unicode's compatibility form, which would turn 10² into 102.
LOOKALIKES = {
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("\xa0\u2009\u202f", " "),
    "’": "'",
    "∞": "inf",
    "…": "...",
    **{wide: unicodedata.normalize("NFKC", wide) for wide in "０１２３４５６７８９．，＋－"},
}


def _number_pattern(mark: str, group: str) -> str:
    thousands = rf"[1-9]\d{{0,2}}(([{group}]\d{{3}})+|([ ']\d{{3}})+)"
    lakhs = rf"[1-9]\d?([{group}]\d\d)+[{group}]\d{{3}}"
    whole = rf"\d+|{thousands}|{lakhs}" if group == "," else rf"\d+|{thousands}"
    return rf"[+-]?((({whole})([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?|inf(inity)?)"


# By decimal mark.
NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
OTHER_MARK = {".": ",", ",": "."}
# Accountants write (1.5) or 1.5- for -1.5. The two groups hold the digits.
ACCOUNTING = r"^(?:\( ?([\d.,][\d.,' ]*?) ?\)|([\d.,' ]*\d) ?-)$"
# But (1) and (2) may also number things.
NUMBERING = r"\(\d\d?\)"
# The apostrophe with which `writer` keeps a spreadsheet from running text as a formula.
GUARD = r"""(^|[;\t\n])'([\s"]*[=+\-@＝＋－＠])"""

_PLAIN = str.maketrans(LOOKALIKES)
_IS_SIMPLE = re.compile(r"-?\d+([.,]\d+)?", re.ASCII).fullmatch
_IS_NUMBER = re.compile(
    "|".join([*NUMBER.values(), rf"(?!{NUMBERING})(?=.*\d){ACCOUNTING}"]), re.IGNORECASE | re.ASCII
).fullmatch
_IS_MISSING = re.compile(MISSING, re.IGNORECASE | re.ASCII).fullmatch


def plainly(cell: str) -> str:
    """The cell without padding, and with ASCII in place of its lookalikes."""
    cell = cell.strip(PADDING)
    return cell if cell.isascii() else cell.translate(_PLAIN)


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return (_IS_SIMPLE(cell) or _IS_NUMBER(plainly(cell))) is not None


def is_missing(cell: str) -> bool:
    """Whether the cell would be a missing value among numbers."""
    return _IS_MISSING(plainly(cell)) is not None


def is_word(cell: str) -> bool:
    """Whether the cell is neither a number nor a missing value."""
    return not is_number(cell) and not is_missing(cell)


def filled(cells: list[str]) -> list[str]:
    """The cells that are not blank, without their padding."""
    return [text for cell in cells if (text := cell.strip(PADDING))]


def is_blank(cells: list[str]) -> bool:
    """Whether a row has nothing in it."""
    return not any(cell.strip(PADDING) for cell in cells)


def clean_name(cell: str) -> str:
    """A column name without padding or line breaks, and with composed accents."""
    if cell.isascii() and cell.isidentifier():
        return cell
    name = re.sub(r"\s*[\r\n]\s*", " ", re.sub(GUARD, r"\1\2", cell).strip(PADDING))
    return unicodedata.normalize("NFC", name)


def clean_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Text without padding, with plain spaces and composed accents, and nulls for blanks."""
    column = pc.utf8_trim(column, PADDING)
    if pc.any(pc.match_substring(column, "'")).as_py():
        column = pc.replace_substring_regex(column, GUARD, r"\1\2")
    if not pc.all(pc.string_is_ascii(column), min_count=0).as_py():
        distinct = pc.unique(column).drop_null()
        spaced = pc.replace_substring(distinct, "\xa0", " ").to_pylist()
        composed = [unicodedata.normalize("NFC", text) for text in spaced]
        column = pc.take(pa.array(composed, pa.string()), pc.index_in(column, distinct))
    return pc.if_else(pc.is_in(column, pa.array(MISSING_TEXT)), None, column)
