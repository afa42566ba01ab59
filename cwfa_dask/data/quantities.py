"""Numbers that are written as text, such as 12.3%, $1,234.50 and 70 kg."""

import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cwfa_dask.data.categories import distinct
from cwfa_dask.data.inputs import as_floats
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import quoted

_PARTS = re.compile(r"(\D*?)((?:(?<![A-Za-z])[.,])?\d(?:[\d.,' ]*\d)?(?:[eE][+-]?\d+)?)(.*)")
# Other letters before digits make a name, as in A1 or Q4.
_PREFIX = re.compile(
    r"|%|[A-Z]{0,3} ?¤|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|BRL|(Rs|Rp|kr|Fr)\.?"
)
_SUFFIX = re.compile(r"""|([^\W\d_]|[%‰°¤"'/])\D*(/\d+\D*)?[23]?""")
_FACTORS = ("%", "‰", "k", "m", "b", "bn")  # beside 1.2k or 12%, a bare number is on another scale


class NumberFormat(NamedTuple):
    unit: str  # in lower case, or empty
    decimal: str  # the decimal mark


class Quantity(NamedTuple):
    sign: int
    digits: str
    unit: str


def _with_one_currency(text: str) -> str:
    return "".join("¤" if unicodedata.category(letter) == "Sc" else letter for letter in text)


def _split(text: str) -> Quantity | None:
    """The parts of a number with an optional unit. Accountants write ($5) or 5- for -5."""
    if not (parts := _PARTS.fullmatch(text)):
        return None
    before, digits, after = parts.groups()
    negative = "-" in before or after == "-" or ("(" in before and ")" in after)
    prefix, suffix = before.strip("+-( "), after.strip(" )" if "(" in before else " ")
    suffix = "" if after == "-" else suffix
    if not (
        _PREFIX.fullmatch(_with_one_currency(prefix))
        and _SUFFIX.fullmatch(_with_one_currency(suffix))
    ):
        return None
    unit = "".join(f"{prefix}{suffix}".casefold().split()).rstrip(".")
    return Quantity(-1 if negative else 1, digits, unit.removesuffix("s") if unit[2:] else unit)


def quantities(values: list[Any]) -> dict[str, Quantity | None]:
    """Each text that is not a missing value, with its parts, or with None if it is no number."""
    from cwfa_dask.data.tables import spelling  # which imports Arrow

    plain = str.maketrans(spelling.LOOKALIKES)
    return {
        text: _split(text.strip(spelling.PADDING).translate(plain))
        for text in values
        if isinstance(text, str) and not spelling.is_missing(text)
    }


def _is_number(decimal: str) -> Any:
    from cwfa_dask.data.tables.spelling import NUMBER

    return re.compile(NUMBER[decimal], re.IGNORECASE | re.ASCII).fullmatch


def number_format(name: str, values: list[Any], decimal: str = ".") -> NumberFormat:
    """The one unit and decimal mark of a column's distinct values.

    `decimal` is the mark to assume if the values allow both.
    """
    found = quantities(values)
    numbers = {text: parts for text, parts in found.items() if parts}
    if words := [text for text in found if text not in numbers]:
        raise InputError(
            f"Column {name!r} holds text that is no number, such as {quoted(words, 3)}. Correct "
            "those values, or mark them as missing (--na-values)."
        )
    units = {parts.unit: text for text, parts in numbers.items() if parts.unit}
    if units.keys() & _FACTORS:
        units |= {parts.unit: text for text, parts in numbers.items() if parts.digits.strip("0.,")}
    if len(units) > 1:
        raise InputError(
            f"Column {name!r} has several units, as in {quoted(units.values(), 3)}. Convert its "
            "values to one."
        )
    digits = [parts.digits for parts in numbers.values()]
    marks = [mark for mark in ".," if all(map(_is_number(mark), digits))]
    if not marks:
        raise InputError(
            f"Column {name!r} has no one decimal mark that suits all its values, such as "
            f"{quoted(numbers, 3)}. Write them in one way."
        )
    if len(marks) == 2 and any(re.fullmatch(r"\d{3}", text) for text in digits):
        # Beside 950, the mark in 1.200 separates thousands.
        marks = [mark for mark in marks if not any(mark in text for text in digits)] or marks
    return NumberFormat(next(iter(units), ""), decimal if decimal in marks else marks[0])


def as_numbers(name: str, series: pd.Series, form: NumberFormat) -> Array:
    """The column as floats, with NaN for missing values. Numbers may lack the unit."""
    if series.dtype.kind in "biufcmM":
        return as_floats(name, series)
    codes, values = distinct(f"Column {name!r}", series)
    is_number, numbers = _is_number(form.decimal), {}
    plain = str.maketrans({".": None, ",": None, " ": None, "'": None, form.decimal: "."})
    for text, parts in quantities(values).items():
        if not (parts and parts.unit in ("", form.unit) and is_number(parts.digits)):
            unit = f"the unit {form.unit!r}" if form.unit else "no unit"
            raise InputError(
                f"Column {name!r} holds {text!r}, but its numbers have {unit} and the decimal "
                f"mark {form.decimal!r}. Correct that value, or mark it as missing."
            )
        numbers[text] = parts.sign * float(parts.digits.translate(plain))
    parsed = [numbers.get(value) if isinstance(value, str) else value for value in values]
    return np.asarray(as_floats(name, pd.Series([*parsed, None], dtype=object))[codes])
