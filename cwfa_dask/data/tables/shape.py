"""What a file's data rows look like, and whether a row is one of them."""

from collections import Counter
from typing import NamedTuple

from cwfa_dask.data.tables.spelling import filled, is_blank, is_number, is_word
from cwfa_dask.data.tables.table import FileRecord


class Shape(NamedTuple):
    """What the data rows look like: their length, and which columns hold anything or numbers."""

    width: int
    used: list[int]
    numeric: list[int]
    ends_filled: bool  # whether any row has something in its last cell


def is_remark(row: FileRecord) -> bool:
    """Whether the row is a "# comment" beyond doubt, whatever the separator."""
    return row.cells[0][:2] in ("#", "# ")


def usual_width(rows: list[FileRecord]) -> int:
    """The length of the rows that hold most of the numbers, or failing that, of most rows."""
    weights: Counter[int] = Counter()
    for row in [row for row in rows if not is_remark(row)] or rows:
        weights[len(row.cells)] += 1 + 10 * any(map(is_number, row.cells)) * len(row.cells)
    return weights.most_common(1)[0][0]


def shape_of(rows: list[FileRecord]) -> Shape:
    rows = [row for row in rows if not is_remark(row)] or rows
    width = usual_width(rows)
    full = [row.cells for row in rows if len(row.cells) == width]
    # Spreadsheets pad titles to the full width, so judge by the lower rows that are well filled.
    lower = full[len(full) // 2 :]
    most = max(len(filled(cells)) for cells in lower)
    lower = [cells for cells in lower if 2 * len(filled(cells)) >= most]
    used, numeric = [], []
    for position, column in enumerate(zip(*lower, strict=True)):
        values = filled(list(column))
        if 4 * len(values) >= len(lower):
            used.append(position)
        numbers = sum(map(is_number, values))
        if 2 * numbers > len(values) or numbers > sum(map(is_word, values)):
            numeric.append(position)
    return Shape(width, used, numeric, not is_blank([cells[-1] for cells in full]))


def cells_at(cells: list[str], positions: list[int]) -> list[str]:
    return [cells[position] for position in positions if position < len(cells)]


def is_data(row: FileRecord, shape: Shape) -> bool:
    numbers = sum(map(is_number, cells_at(row.cells, shape.numeric)))
    return (
        2 * numbers > len(shape.numeric)
        and 2 * len(filled(row.cells)) > len(shape.used)
        and not is_comment(row)
    )


def is_comment(row: FileRecord) -> bool:
    return row.cells[0].lstrip().startswith(("#", "//")) and is_word(row.cells[0])
