"""Read delimited text: with Arrow if each line is one full record, else record by record."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice, takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cwfa_dask.data.tables.body import gather
from cwfa_dask.data.tables.columns import text_positions
from cwfa_dask.data.tables.header import SAMPLE_ROWS, Header, locate_header
from cwfa_dask.data.tables.numbers import guess_mark, parse_plain
from cwfa_dask.data.tables.spelling import MISSING_TEXT, PADDING, filled, is_blank
from cwfa_dask.data.tables.splitting import WHITESPACE, find_separator, split_records, text_lines
from cwfa_dask.data.tables.table import Grid, Reading, Record

_SAMPLE_CHARACTERS = 30_000
_MIN_SAMPLE_ROWS = 20
_PIECE = 1 << 18


def read_delimited(data: bytes, reading: Reading) -> Grid:
    """Make a grid from UTF-8 text."""
    skipped = (reading.header_line or 1) - 1
    head = list(_head(islice(text_lines(data), skipped, None)))
    sep = reading.sep or find_separator(head)
    if any(re.search(rf'\\"[^"\n{re.escape(sep)}]', line) for line in head):
        # R's write.table escapes a quote within text, where other programs double it.
        data = data.replace(b'\\"', b'""')
    records = split_records(_lines(data, skipped), sep)
    sample = list(takewhile(lambda row: row.line <= skipped + len(head), records))
    header = locate_header(sample, reading)

    width = len(header.names)
    body = [row for row in sample if row.line >= header.first_line and len(row.cells) >= width]
    as_text = text_positions(header.names, reading)
    first_cells = {
        position: pa.chunked_array([[row.cells[position] for row in body]], pa.string())
        for position in range(width)
        if position not in as_text
    }
    mark = reading.decimal or guess_mark(first_cells.values(), "," if sep == ";" else ".")
    if sep == ",":
        # Those who write decimal commas seldom separate with commas too.
        mark = mark or "."
    plain = {i for i, cells in first_cells.items() if parse_plain(cells, mark) is not None}

    # Numbers converted while parsing never take the memory of strings; a typo rules that out.
    grid = _read_with_arrow(data, sep, header, body, plain, mark)
    if grid is None and plain:
        grid = _read_with_arrow(data, sep, header, body, set(), mark)
    if grid is None:
        grid = gather(split_records(_lines(data, skipped), sep), header, reading)
    return grid._replace(mark=mark)


def _lines(data: bytes, skipped: int) -> Iterator[str]:
    """The lines, with those above a header that the user named made blank."""
    return ("\n" if number < skipped else line for number, line in enumerate(text_lines(data)))


def _head(lines: Iterable[str]) -> Iterator[str]:
    """Enough lines to judge the file by, not counting comments."""
    rows = characters = 0
    for line in lines:
        yield line
        if line.strip() and not line.startswith("# "):
            rows += 1
            characters += len(line)
        if rows >= SAMPLE_ROWS or (rows >= _MIN_SAMPLE_ROWS and characters > _SAMPLE_CHARACTERS):
            return


def _read_with_arrow(
    data: bytes, sep: str, header: Header, body: list[Record], plain: set[int], mark: str | None
) -> Grid | None:
    """Give what `gather` would, with the `plain` columns as numbers; None if in any doubt."""
    start, end = _body_span(data, header.first_line)
    last_line = data[max(data.rfind(b"\n", start, end), start) : end]
    if not body or last_line.count(b'"') % 2:
        return None
    width = len(body[0].cells)
    try:
        columns = _parse(pa.py_buffer(data)[start:end], sep, width, plain, mark)
    except pa.ArrowException:
        return None
    # A line break within a cell upsets the line numbers, and can make Arrow drop the row.
    if len(columns[0]) != _count_lines(data, start, end):
        return None

    vacant = []
    for column in columns:
        if column.type != pa.string():
            vacant.append(column.is_null().to_numpy())
            continue
        # Arrow does not see a quote that follows padding.
        padded = column.filter(pc.starts_with(column, " "))
        if pc.any(pc.starts_with(pc.ascii_ltrim(padded, " "), '"')).as_py():
            return None
        vacant.append(pc.equal(pc.utf8_trim(column, PADDING), "").to_numpy())
        if sep == WHITESPACE and (
            vacant[-1].any() or pc.any(pc.match_substring(column, "\t")).as_py()
        ):
            return None
    if not all(mask.all() for mask in vacant[len(header.names) :]):
        return None

    lines = header.first_line + np.arange(len(columns[0]))
    suspects = set(lines[np.logical_and.reduce(vacant)].tolist())
    if suspects:
        # A row of "NA" is data and a row of bare separators is not, but both come out as nulls.
        numbered = enumerate(islice(text_lines(data), max(suspects)), start=1)
        blank = [n for n, line in numbered if n in suspects and _is_blank_line(line, sep)]
        keep = ~np.isin(lines, blank)
        lines, columns = lines[keep], [column.filter(keep) for column in columns]
    could_be_note = sum(bool(filled([_last(column)])) for column in columns) <= 1
    if could_be_note:
        return None
    return Grid(header.names, columns[: len(header.names)], lines)


def _last(column: pa.ChunkedArray) -> str:
    value = column[-1].as_py()
    return "" if value is None else str(value)


def _is_blank_line(line: str, sep: str) -> bool:
    return is_blank(line.replace('"', "").split(sep))


def _body_span(data: bytes, first_line: int) -> tuple[int, int]:
    """The offsets of the data rows, which spare a copy of the file."""
    line_ends = islice(re.finditer(rb"\r\n?|\n", data), first_line - 1)
    start = max(match.end() for match in line_ends)
    tail = data[-4096:]
    return start, len(data) - len(tail) + len(tail.rstrip(b"\r\n \x1a"))


def _count_lines(data: bytes, start: int, end: int) -> int:
    # In NumPy and in pieces that fit the cache, which is four times as fast as bytes.count.
    text, breaks = np.frombuffer(data, np.uint8)[start:end], 0
    has_returns = data.find(b"\r", start, end) >= 0
    for first in range(0, len(text), _PIECE):
        piece = text[first : first + _PIECE + 1]
        feeds = piece == ord("\n")
        breaks += int(np.count_nonzero(feeds[:_PIECE]))
        if has_returns:
            breaks += int(np.count_nonzero((piece[:-1] == ord("\r")) & ~feeds[1:]))
    return breaks + 1


def _parse(
    body: pa.Buffer, sep: str, width: int, plain: set[int], mark: str | None
) -> list[pa.ChunkedArray]:
    from pyarrow import csv

    types = {str(i): pa.float64() if i in plain else pa.string() for i in range(width)}
    # Between spaces, nothing is no cell at all.
    missing = [text for text in MISSING_TEXT if text or sep != WHITESPACE]
    table = csv.read_csv(
        pa.BufferReader(body),
        csv.ReadOptions(column_names=list(types)),
        # Allowing line breaks in cells would cost half as much again.
        csv.ParseOptions(delimiter=sep, ignore_empty_lines=False),
        csv.ConvertOptions(
            check_utf8=False,
            column_types=types,
            null_values=missing,
            # While the mark is open, one that no number has lets only whole numbers through.
            decimal_point=mark or "\x01",
        ),
    )
    return table.columns
