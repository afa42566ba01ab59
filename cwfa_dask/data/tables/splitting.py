"""Split delimited text into records, and work out its separator."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from cwfa_dask.data.tables.shape import is_remark, usual_width
from cwfa_dask.data.tables.spelling import is_blank, is_number
from cwfa_dask.data.tables.table import FileRecord
from cwfa_dask.support.errors import InputError

# As a separator, a space stands for any run of spaces and tabs.
WHITESPACE = " "

_PIECE = 1 << 18
_SEPARATORS = ("\t", ";", ",", "|", WHITESPACE)
_SEP_LINE = re.compile(r'"?sep=([^\w"\n])"?[,;\t ]*\n?', re.IGNORECASE | re.ASCII)


def text_lines(data: bytes) -> Iterator[str]:
    """The lines of UTF-8 text, whatever their ends."""
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")


def split_records(lines: Iterable[str], sep: str) -> Iterator[FileRecord]:
    """Yield the records that are not blank; a quoted cell may span lines."""
    consumed: list[str] = []
    start = 1

    def feed() -> Iterator[str]:
        for line in lines:
            opens_record = not consumed
            if start == 1 and opens_record and _SEP_LINE.fullmatch(line):
                line = "\n"
            elif opens_record and line.startswith("# ") and line.count('"') % 2:
                # In a comment, a lone quote opens nothing.
                line = line.replace('"', "'")
            consumed.append(_prepare(line, sep))
            yield consumed[-1]
        # One more line, so that a quote left open on the last one shows as a span.
        consumed.append("\n")
        yield "\n"

    try:
        for cells in csv.reader(feed(), delimiter=sep, skipinitialspace=True):
            if len(consumed) > 1:
                _check_span("".join(consumed), sep)
            if not is_blank(cells):
                yield FileRecord(start, cells)
            start += len(consumed)
            consumed.clear()
    except csv.Error as error:
        raise InputError(
            f'Line {start} opens a quote (") that is not closed, or has a cell of more than '
            f"{csv.field_size_limit():,} characters. Correct the line."
        ) from error


def _check_span(record: str, sep: str) -> None:
    """Raise if a record of several lines is the work of a stray quote that swallowed rows."""
    tight = re.sub(rf'" +(?={re.escape(sep)}|$)', '"', record)
    cells = next(csv.reader([tight], delimiter=sep, skipinitialspace=True, strict=True))
    if not any(map(is_number, cells)):  # prose, such as the questions of a survey
        return
    # Two ditto marks make a well-formed cell of the row between them.
    for cell in (cell for cell in cells if "\n" in cell):
        first, *between, last = (line.count(sep) for line in re.split(r"\n+", cell))
        numbers = sum(map(is_number, re.split(rf"{re.escape(sep)}|\n", cell)))
        if {first + last, *between} == {len(cells) - 1} and numbers >= max(2, len(cells) / 2):
            raise csv.Error("a row within a cell")


def _prepare(line: str, sep: str) -> str:
    return line.replace("\t", " ").strip() + "\n" if sep == WHITESPACE else line


def squeeze(data: bytes, start: int, end: int) -> bytearray:
    """The lines between two offsets, with one space between cells and none around them."""
    squeezed = bytearray()
    while start < end:
        stop = data.find(b"\n", start + _PIECE, end) + 1 or end
        piece = data[start:stop].replace(b"\t", b" ")
        text = np.frombuffer(piece + b"\n", np.uint8)
        after = text[1:]
        spare = (text[:-1] == 32) & ((after == 32) | (after == 10) | (after == 13))
        if b'"' in piece:
            spare &= ~np.logical_xor.accumulate(text[:-1] == ord('"'))
        piece = text[:-1].compress(~spare).tobytes()
        squeezed += piece.replace(b"\n ", b"\n").replace(b"\r ", b"\r").removeprefix(b" ")
        start = stop
    return squeezed


def find_separator(head: list[str]) -> str:
    """The separator that Excel's `sep=` line declares, or that best explains the first lines."""
    if head and (declared := _SEP_LINE.fullmatch(head[0])) and declared[1].isascii():
        return declared[1]
    return max(_SEPARATORS, key=lambda sep: _merit(head, sep))


def _count_numbers(cells: list[str]) -> float:
    """How many cells are numbers; in a long row, by a sample."""
    some = cells[:: 1 + len(cells) // 200]
    # "1, 2, 3" is not three numbers with decimal commas.
    return sum(is_number(c) and not c.endswith(",") for c in some) * len(cells) / len(some)


def _merit(head: list[str], sep: str) -> tuple[float, ...]:
    """Rank a separator by whether it yields numbers, a header and even rows, then how many."""
    rows = []
    lines = (_prepare(line, sep) for line in head)
    records = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    # Under a wrong separator, a quote may run on past the limit of a cell's length.
    with suppress(csv.Error):
        for number, cells in enumerate(records):
            if not is_blank(cells):
                rows.append(FileRecord(number, cells))
    if not rows or (width := usual_width(rows)) == 1:
        # Between the separators that yield numbers and those that only cut text to pieces.
        return (0.5 * any(is_number(row.cells[0]) for row in rows), -1)

    counts = [0 if is_remark(row) else _count_numbers(row.cells) for row in rows]
    lengths = [len(row.cells) for row, count in zip(rows, counts, strict=True) if count]
    has_header = False
    for (_, cells), count in zip(rows, counts, strict=True):
        spare = cells[0] == "#" or not cells[-1]
        has_header |= max(2, width - 1) <= len(cells) <= width + spare and 2 * count < len(cells)
        if count and len(cells) == width:
            break
    share = sum(counts) / sum(len(row.cells) for row in rows)
    return (
        bool(lengths),
        has_header,
        lengths.count(width) >= 0.8 * len(lengths),
        # Spaces also cut numbers out of dates and prose, so they must win by a margin.
        0.7 * share if sep == WHITESPACE else share,
    )
