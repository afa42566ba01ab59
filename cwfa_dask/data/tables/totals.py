"""Recognise rows of totals and averages, by their labels or by their values."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cwfa_dask.data.tables.spelling import PADDING, is_word
from cwfa_dask.data.tables.table import Grid, Reading, Table, name_lines, quote

_SURE = (
    r"(?:sub)?totals?|sum|(?:geo)?means?|averages?|avg|median|summe|gesamt|mittelwert|totale|totaal"
    r"|moyenne|promedio|média|gemiddelde|итого|всего|среднее|合计|总计|合計|平均值?|합계|평균"
)
# Max is also a person and SD a state, so these count only in company.
_UNSURE = (
    r"min(imum)?|max(imum)?|n|count|r?sd|sem?|std?|(std?)?(dev|err)(iation|or|p)?|var(iance)?|cv|ci"
    r"|iqr|range|mode|skew(ness)?|kurt(osis)?|stabw|standardabweichung|écart|标准差|標準偏差"
)
# And these only after one of the above.
_WEAK = (
    r"standard|q|qu|(quar|percen|quan)tile|coeff\w*|variation|number|values?|lower|upper|grand"
    r"|overall|all|of|the|th|st|rd|missing|valid|type|group|column|geometric|weighted"
)
# The Somme is also a place, so it is no cause for a warning among the data.
_RANKS = {_WEAK: 1, _UNSURE: 2, f"{_SURE}|somme": 3}
_MIN_ROWS = 6
_LAST_ROWS = 20
LONGEST_UNLABELLED = 4
_LABEL_COLUMNS = 5
_TELLING_COLUMNS = 30


def _rank(label: str | None) -> int:
    """How surely a label names a statistic: 3 for "Mean", 2 for "SD", 1 for "25%", or 0."""
    # "S.E.M." is one word, and what stands in brackets only qualifies the rest.
    text = re.sub(r"\(.*\)|\b(\w)\.", r"\1", (label or "").strip(PADDING).casefold())
    ranks = [
        max(rank * bool(re.fullmatch(kind, word)) for kind, rank in _RANKS.items())
        for word in re.findall(r"[^\W\d_]+", text)
    ]
    # "Total 3" and "N12" number the records.
    if not all(ranks) or re.search(r"(?<![q\d])\d+$", text):
        return 0
    return max(ranks, default=int(text.endswith("%")))


def _summary_start(column: pa.ChunkedArray) -> int:
    """The first row of the closing block of statistics, or the column's length if there is none."""
    start, ranks = len(column), []
    for row in range(len(column) - 1, max(0, len(column) - _LAST_ROWS), -1):
        # "Average" can be one grade among several.
        if not (rank := _rank(column[row].as_py())) or pc.index(column, column[row]).as_py() < row:
            break
        ranks.append(rank)
        is_code = all(re.fullmatch("[A-Z]{2}", str(cell)) for cell in column[row - 1 : row + 2])
        if rank > 1 and (3 in ranks or (ranks.count(2) > 1 and not is_code)):
            start = row
    return start


def _stray_summaries(column: pa.ChunkedArray) -> list[int]:
    """The rows that are labelled like summaries, and unlike the members of a class."""
    opening = pc.match_substring_regex(column, rf"(?i)^\s*(grand |overall )?({_SURE})($|\PL)")
    rows = np.flatnonzero(opening.fill_null(False).to_numpy())
    if 4 * len(rows) > max(len(column), 4):
        return []
    labels = column.take(rows).to_pylist()
    return [
        row
        for row, label in islice(zip(rows.tolist(), labels, strict=True), _LAST_ROWS)
        if "subtotal" in label.lower()
        or (labels.count(label) == 1 and (_rank(label) or row == len(column) - 1))
        or (_rank(label) and any(_rank(cell.as_py()) == 2 for cell in column[row + 1 : row + 2]))
    ]


def without_summary_rows(grid: Grid, reading: Reading) -> Grid:
    """Drop the closing rows labelled "Total", "Mean", "SD" or the like, and point out others."""
    written = (c for c in grid.columns if c.type == pa.string())
    worded = (c for c in written if is_word(c[0].as_py()) or is_word(c[-1].as_py()))
    strings = list(islice(worded, _LABEL_COLUMNS))
    for column in strings:
        if (stop := _summary_start(column)) < len(grid.lines):
            reading.caution(
                f"Left out {name_lines(grid.lines[stop:].tolist())} ({quote(column[stop])}) "
                "as a summary of the rows above."
            )
            grid = grid._replace(columns=[c[:stop] for c in grid.columns], lines=grid.lines[:stop])
            break
    for column in strings:
        if rows := _stray_summaries(column[: len(grid.lines)]):
            reading.caution(
                f"Read {name_lines(grid.lines[rows].tolist())} ({quote(column[rows[0]])}) as data. "
                "Remove any row that is a summary of others."
            )
    return grid


def _computed_row(columns: list[np.ndarray]) -> tuple[int, str] | None:
    """The first of the last rows that holds the sums or the means of all rows above it."""
    count = len(columns[0])
    first = count - min(_LAST_ROWS, max(1, count // 5))
    sums = np.array([np.sum(v[:first], where=v[:first] == v[:first]) for v in columns], float)
    counts = np.array([first - np.isnan(values[:first]).sum() for values in columns])
    heads = np.array([values[: min(first, 1000)] for values in columns], float)
    # The median step from row to row, which no extreme value can inflate.
    spreads = np.median(np.nan_to_num(np.abs(np.diff(heads))), axis=1)
    for row in range(first, count):
        cells = np.array([values[row] for values in columns], float)
        known = np.isfinite(cells)
        equal = np.flatnonzero(known & np.isclose(sums, cells, rtol=1e-4, atol=0))
        added = sum(np.count_nonzero(columns[i]) >= _MIN_ROWS for i in equal)
        if added >= 2 and 2 * added > known.sum():
            return row, "sums"
        # A row can lie near the mean by chance or design, but not in every column, and not anew.
        varied = np.flatnonzero(known & (spreads > 0))
        near = len(varied) >= 3 and (np.abs(sums / counts - cells) < 0.01 * spreads)[varied].all()
        if near and not all(cells[i] in columns[i][:row] for i in varied):
            return row, "means"
        sums, counts = sums + np.where(known, cells, 0), counts + known
    return None


def without_computed_rows(table: Table, reading: Reading) -> Table:
    """Drop the closing rows from one that its values show to be a summary, whatever its label."""
    frame, lines = table.frame, table.lines
    numeric = (values.to_numpy() for _, values in frame.items() if values.dtype.kind in "if")
    columns = list(islice(numeric, _TELLING_COLUMNS))
    with np.errstate(all="ignore"):
        found = _computed_row(columns) if columns and len(frame) >= _MIN_ROWS else None
    if found is None:
        return table
    row, what = found
    cause = f"line {lines[row]} holds the {what} of the rows above"
    if len(frame) - row > LONGEST_UNLABELLED:
        reading.caution(f"Read every row as data, but {cause}. Remove any row that is a summary.")
        return table
    reading.caution(f"Left out {name_lines(lines[row:].tolist())}, as {cause}.")
    return replace(table, frame=frame.iloc[:row], lines=lines[:row])
