"""Value labels, with which SPSS and Stata name the codes in a column."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cwfa_dask.data.tables.spelling import clean_text

_RATING_STEPS = 5


class ValueLabels(NamedTuple):
    """A column's labels, by code."""

    labels: dict[Any, str]
    measure: str = ""  # what SPSS calls the column: nominal, ordinal or scale
    unlabelled: bool = False  # whether the column also holds codes that have no label

    def are_levels(self) -> bool:
        """Whether the column is a category, and neither a rating nor numbers with a few codes."""
        is_rating = self.measure in ("scale", "ordinal") and len(self.labels) >= _RATING_STEPS
        return bool(self.labels) and not self.unlabelled and not is_rating


def spell_code(code: object) -> str:
    return str(code).removesuffix(".0")


def labels_in_use(column: pa.ChunkedArray, declared: ValueLabels) -> ValueLabels:
    """The labels of the codes that the column holds."""
    codes = pc.unique(column).drop_null().to_pylist()
    used = {code: declared.labels[code] for code in codes if code in declared.labels}
    return ValueLabels(used, declared.measure, len(used) < len(codes))


def united(parts: Sequence[ValueLabels]) -> ValueLabels:
    """The labels of a column that several files share, in the order of the codes."""
    labels = {code: label for part in reversed(parts) for code, label in part.labels.items()}
    return ValueLabels(
        {code: labels[code] for code in sorted(labels, key=_rank)},
        parts[0].measure,
        any(part.unlabelled for part in parts),
    )


def _rank(code: Any) -> tuple[bool, Any]:
    return isinstance(code, str), code


def labelled(column: pa.ChunkedArray, own: Mapping[Any, str], table: ValueLabels) -> pd.Series:
    """Labels in place of codes: the file's `own`, or else the whole table's.

    The levels are in the order of the codes. A cell that is a label already stays one.
    """
    column = clean_text(column) if column.type == pa.string() else column
    values, names = column.to_pandas().astype(object), {**table.labels, **own}
    spelled = {spell_code(code): label for code, label in names.items()}
    spelled |= {label: label for label in names.values() if not own}
    found = {
        code: spelled.get(spell_code(code), spell_code(code)) for code in values.dropna().unique()
    }
    pairs = sorted([*table.labels.items(), *found.items()], key=lambda pair: _rank(pair[0]))
    levels = list(dict.fromkeys(label for _, label in pairs))
    return pd.Series(pd.Categorical(values.map(found), levels, table.measure == "ordinal"))
