"""Read many files as one table: survey each, decide for all, and then convert each alike."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cwfa_dask.data.shards.files import partition_of
from cwfa_dask.data.tables.frame import build_table
from cwfa_dask.data.tables.reader import checked, naming, read_grid
from cwfa_dask.data.tables.recipe import Decisions, FileSurvey, decide, recipe_of, survey_file
from cwfa_dask.data.tables.source import fetch
from cwfa_dask.data.tables.table import Grid, NoRowsError, Reading, Table
from cwfa_dask.data.tables.totals import LONGEST_UNLABELLED, without_computed_rows
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing, quoted

_SHOWN = 8  # distinct cells of each column, which leaves some beside the marks for missing values


class Part(NamedTuple):
    """What is known of a file before the table's columns are decided."""

    survey: FileSurvey
    sample: Grid
    rows: int
    reading: Reading


class SurveyedFolder(NamedTuple):
    """`table` has the notices and the recipe, but only enough rows to show each column's kind."""

    table: Table
    parts: dict[str, Part]  # of the files that have rows
    decisions: Decisions
    reading: Reading


def _sample(grid: Grid, survey: FileSurvey) -> Grid:
    """The rows in which each column's first few values occur, and each spelling of its text."""
    rows = set(range(min(_SHOWN, len(grid.lines))))
    for name, column in zip(grid.names, grid.columns, strict=True):
        if name in survey.declared and name in survey.tallies:
            rows.update(pc.index_in(survey.tallies[name].cells, column).drop_null().to_pylist())
        with suppress(pa.ArrowException):  # lists cannot be compared
            if len(pc.unique(column[:_SHOWN])) < _SHOWN:
                rows.update(pc.index_in(pc.unique(column)[:_SHOWN], column).drop_null().to_pylist())
    kept = sorted(rows)
    columns = [column.take(kept) for column in grid.columns]
    return grid._replace(columns=columns, lines=grid.lines[kept], row_names=None)


def survey_part(name: str, location: str, given: Reading) -> Part | None:
    """None for a file that has no rows."""
    reading = replace(given, partition=partition_of(name), early=False, notices=[], cautions=[])
    with suppress(NoRowsError), naming(location):
        grid = read_grid(*fetch(location), reading)
        survey = survey_file(grid, reading, f" of {name}")
        sample = _sample(grid, survey)
        rows, alone = (
            len(grid.lines),
            replace(reading, notices=[], cautions=[], lenient=tuple(grid.names)),
        )
        # A row of sums shows itself with either decimal mark, so the file's own will do.
        with suppress(InputError):
            table = build_table(grid, decide([survey], grid.names, alone), alone)
            rows = len(without_computed_rows(table, reading).lines)
        return Part(survey, sample, rows, reading)
    return None


def _notices(parts: Mapping[str, Part | None], names: list[str]) -> list[str]:
    """Each notice once, with the files that gave it unless all did."""
    files, known = defaultdict(list), set(names)
    for name, part in parts.items():
        if part is None:
            files["Skipped, as there is no row of data."].append(name)
            continue
        for notice in part.reading.notices:
            files[notice].append(name)
        if extra := [column for column in part.sample.names if column not in known]:
            files[f"Left out {quoted(extra)}, which the first file lacks."].append(name)
    count = sum(part is not None for part in parts.values())
    return [
        notice if len(own) == count and parts[own[0]] else f"{listing(own, 4)}: {notice}"
        for notice, own in files.items()
    ]


def survey_folder(
    files: Mapping[str, str], run: Callable[..., list[Part | None]], **options: Any
) -> SurveyedFolder:
    """`files` has the locations by name. `run(function, calls)` gives the result of each call."""

    def surveyed(names: list[str]) -> dict[str, Part | None]:
        calls = [(name, files[name], reading) for name in names]
        return dict(zip(names, run(survey_part, calls), strict=True))

    reading = checked(Reading(**options))
    found = surveyed(list(files))
    pages = {name: own.reading.code_page for name, own in found.items() if own}
    for page, _ in Counter(filter(None, pages.values())).most_common(1):
        reading.code_page = page
        found |= surveyed([name for name, own in pages.items() if own not in (None, page)])
    if not (parts := {name: part for name, part in found.items() if part}):
        raise InputError(f"None of the files ({listing(files, 4)}) has a row of data.")
    first = next(iter(parts.values())).sample
    reading.notices.extend(_notices(found, first.names))
    if keys := list(partition_of(next(iter(parts)))):
        reading.notices.append(f"The folders' names give the column(s) {quoted(keys)}.")
    decisions = decide([part.survey for part in parts.values()], first.names, reading)
    frames, lines = [], []
    for name, part in parts.items():
        frames.append(build_table(_only(part.sample, first.names), decisions, reading).frame)
        lines += [f"{line} of {name}" for line in part.sample.lines]
    frame, recipe = pd.concat(frames, ignore_index=True), recipe_of(decisions, reading)
    table = Table(frame, np.array(lines), reading.notices, [], dict(first.repeats), recipe)
    return SurveyedFolder(table, parts, decisions, reading)


def _only(grid: Grid, names: list[str]) -> Grid:
    columns = dict(zip(grid.names, grid.columns, strict=True))
    present = [name for name in names if name in columns]
    return grid._replace(names=present, columns=[columns[name] for name in present])


def read_part(
    location: str,
    part: tuple[str, str | None, int],
    names: list[str],
    decisions: Decisions,
    given: Reading,
) -> pd.DataFrame:
    """These columns of a file, by line. `part` is the file's name, separator and number of rows."""
    name, sep, rows = part
    reading = replace(given, partition=partition_of(name), notices=[], cautions=[])
    reading.words, reading.mark = tuple(decisions.text), decisions.marks[sep]
    reading.early = reading.mark is not None
    with naming(location):
        grid = read_grid(*fetch(location), reading)
        has_rows = rows <= len(grid.lines) <= rows + LONGEST_UNLABELLED
        if grid.sep != sep or not set(names) <= set(grid.names) or not has_rows:
            raise InputError("The file has changed since the search began. Search again.")
        table = build_table(_only(grid, names), decisions, reading)
    return table.frame.set_axis(pd.Index(table.lines, name="line")).iloc[:rows]
