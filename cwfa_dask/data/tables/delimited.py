"""Read delimited text: with Arrow if each line is one full record, else record by record."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cwfa_dask.data.tables.body import gather, is_note, without_notes
from cwfa_dask.data.tables.columns import text_positions
from cwfa_dask.data.tables.header import SAMPLE_ROWS, Header, locate_header
from cwfa_dask.data.tables.numbers import early_mark
from cwfa_dask.data.tables.source import check_room
from cwfa_dask.data.tables.spelling import MISSING_TEXT, PADDING, is_blank
from cwfa_dask.data.tables.splitting import (
    WHITESPACE,
    find_separator,
    split_records,
    squeeze,
    text_lines,
)
from cwfa_dask.data.tables.table import FileRecord, Grid, Reading
from cwfa_dask.data.tables.transposing import transposed
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.memory import addresses_are_limited

_SAMPLE_CHARACTERS = 30_000
_MIN_SAMPLE_ROWS = 20
_LONG_LINE = 10_000
_FOOT = 1 << 16


def read_delimited(data: bytes, reading: Reading) -> Grid:
    """Make a grid from UTF-8 text."""
    skipped = (reading.header_line or 1) - 1
    head = list(_head(islice(text_lines(data), skipped, None)))
    sep = reading.sep or find_separator(head)
    if any(re.search(rf'\\"[^"\n{re.escape(sep)}]', line) for line in head):
        # R's write.table escapes a quote within text, where other programs double it.
        data = data.replace(b'\\"', b'""')
    records = split_records(_lines(data, skipped), sep)
    if reading.transpose:
        check_room(8 * len(data))
        return transposed(records, reading)._replace(sep=sep)
    sample = list(takewhile(lambda row: row.line <= skipped + len(head), records))
    quoted = bool(head) and head[-1].startswith('"')
    header = locate_header(sample, reading, quoted, spaced=sep.isspace())

    width = len(header.names)
    cell_count = width * len(head) * len(data) / sum(map(len, head))
    check_room(12 * cell_count + len(data) * (sep == WHITESPACE))
    body = [r.cells for r in sample if r.line >= header.first_line and len(r.cells) >= width]
    as_text = text_positions(header.names, reading, *reading.words)
    first_cells = {
        position: cells
        for position, cells in enumerate(islice(zip(*body, strict=False), width))
        if position not in as_text and reading.early
    }
    mark, proofs = early_mark(first_cells.items(), sep, reading)
    is_plain = _plain_pattern(mark).fullmatch
    plain = {i for i, cells in first_cells.items() if is_plain("\n".join(cells) + "\n")}

    # Arrow's reading may be given up, and what it noticed with it.
    trial = replace(reading, notices=[], cautions=[])
    quick = _read_with_arrow(data, sep, header, len(body[0]), plain, mark, trial) if body else None
    if quick is None:
        check_room(2 * len(data) + 12 * cell_count)  # all of it is held as text first
        return gather(split_records(_lines(data, skipped), sep), header, reading)._replace(sep=sep)
    for notice in trial.notices:
        reading.caution(notice)
    proved = sum(count for i, count in proofs.items() if quick.columns[i].type != pa.string())
    return quick._replace(sep=sep, early=(mark, proved))


def _plain_pattern(mark: str | None) -> re.Pattern[str]:
    """Matches lines of numbers that Arrow can convert as it parses."""
    missing = "|".join(map(re.escape, MISSING_TEXT))
    return re.compile(rf"(?: *[+-]?[\d{mark or ''}]++(?:[eE][+-]?\d+)? *\n|(?:{missing})\n)*+")


def _lines(data: bytes, skipped: int) -> Iterator[str]:
    """The lines, with those above a header that the user named made blank."""
    return ("\n" if number < skipped else line for number, line in enumerate(text_lines(data)))


def _head(lines: Iterable[str]) -> Iterator[str]:
    """Enough lines to judge the file by, not counting comments or breaks within a cell."""
    rows = long_rows = characters = 0
    within_cell = False
    for number, line in enumerate(lines):
        yield line
        # A stray quote never closes.
        within_cell = number < 10 * SAMPLE_ROWS and within_cell != line.count('"') % 2
        if line.strip() and not line.startswith("# ") and not within_cell:
            rows += 1
            long_rows += len(line) > _LONG_LINE
            characters += len(line)
        enough = rows >= _MIN_SAMPLE_ROWS and characters > _SAMPLE_CHARACTERS
        if enough or rows >= SAMPLE_ROWS or long_rows >= 10:
            return


def _split_foot(data: bytes, start: int, sep: str, width: int) -> tuple[int, list[str]]:
    """Where the last line that is surely a row ends, and the lines below it."""
    end = len(data)
    lines = data[max(start, end - _FOOT - 40 * width) :].splitlines(keepends=True)
    foot: list[str] = []
    while len(lines) > 1:
        line = lines[-1].decode().rstrip("\r\n") + "\n"
        with suppress(InputError):  # a note in quotes may span lines
            rows = list(split_records(["\n", line], sep))
            if rows and len(rows[0].cells) == width and not is_note(rows[0].cells, width, True):
                break
        foot.insert(0, line)
        end -= len(lines.pop())
    return end - len(lines[-1]) + len(lines[-1].rstrip(b"\r\n \x1a")), foot


def _read_with_arrow(
    data: bytes,
    sep: str,
    header: Header,
    width: int,
    plain: set[int],
    mark: str | None,
    reading: Reading,
) -> Grid | None:
    """Give what `gather` would, with the `plain` columns as numbers; None if in any doubt."""
    line_ends = islice(re.finditer(rb"\r\n?|\n", data), header.first_line - 1)
    start = max((match.end() for match in line_ends), default=0)
    try:
        end, foot = _split_foot(data, start, sep, width)
        count = _count_lines(data, start, end)
        last = header.first_line + count - 1
        notes = (
            FileRecord(last + line - 1, cells) for line, cells in split_records(["\n", *foot], sep)
        )
        if any(without_notes(notes, len(header.names), reading, last)):
            return None
    except InputError:  # a quote that does not close on its line
        return None
    body = squeeze(data, start, end) if sep == WHITESPACE else memoryview(data)[start:end]
    columns = _parse(pa.py_buffer(body), sep, width, plain, mark)
    # A line break within a cell upsets the line numbers, and can make Arrow drop the row.
    if columns is None or len(columns[0]) != count:
        return None

    lines = header.first_line + np.arange(count)
    vacant = np.ones(count, bool)
    for position, column in enumerate(columns):
        if column.type != pa.string():
            vacant &= column.null_count > 0 and column.is_null().to_numpy()
            continue
        # Arrow does not see a quote that follows padding.
        padded = column.filter(pc.starts_with(column, " "))
        if pc.any(pc.starts_with(pc.ascii_ltrim(padded, " "), '"')).as_py():
            return None
        empty = pc.equal(pc.utf8_trim(column, PADDING), "").to_numpy()
        if position >= len(header.names) and not empty.all():
            return None
        vacant &= empty

    if suspects := set(lines[vacant].tolist()):
        # A row of "NA" is data and a row of bare separators is not, but both come out as nulls.
        numbered = enumerate(islice(text_lines(data), max(suspects)), start=1)
        blank = [n for n, line in numbered if n in suspects and _is_blank_line(line, sep)]
        keep = ~np.isin(lines, blank)
        lines, columns = lines[keep], [column.filter(keep) for column in columns]
    return Grid(header.names, columns[: len(header.names)], lines) if len(lines) else None


def _is_blank_line(line: str, sep: str) -> bool:
    return is_blank(line.replace('"', "").split(sep))


def _count_lines(data: bytes, start: int, end: int) -> int:
    breaks = data.count(b"\n", start, end)
    if data.find(b"\r", start, end) >= 0:
        breaks += len(re.compile(rb"\r(?!\n)").findall(data, start, end))
    return breaks + 1


def _parse(
    body: pa.Buffer, sep: str, width: int, plain: set[int], mark: str | None
) -> list[pa.ChunkedArray] | None:
    from pyarrow import csv

    # Numbers converted while parsing never take the memory of strings; a typo rules that out.
    for attempt in range(3):
        types = {str(i): pa.float64() if i in plain else pa.string() for i in range(width)}
        try:
            return csv.read_csv(
                pa.BufferReader(body),
                csv.ReadOptions(
                    use_threads=not addresses_are_limited(),
                    column_names=list(types),
                    block_size=max(1 << 20, min(4096 * width, 1 << 28)),
                ),
                # Allowing line breaks in cells would cost half as much again.
                csv.ParseOptions(delimiter=sep, ignore_empty_lines=False),
                csv.ConvertOptions(
                    check_utf8=False,
                    column_types=types,
                    null_values=MISSING_TEXT,
                    # While the mark is open, one that no number has admits only whole numbers.
                    decimal_point=mark or "\x01",
                ),
            ).columns
        except pa.ArrowInvalid as error:
            if not (culprit := re.search(r"column #(\d+)", str(error))):
                break
            plain = set() if attempt else plain - {int(culprit[1])}
    return None
