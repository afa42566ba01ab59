"""Decide how each column is read, once for a whole table, from a survey of each of its files.

The decisions go into the cube as the *recipe*, by which `cwfa predict` reads new files.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from cwfa_dask.data.tables.columns import copied_names, found_names
from cwfa_dask.data.tables.labels import ValueLabels, labels_in_use, spell_code, united
from cwfa_dask.data.tables.numbers import (
    Tally,
    added,
    column_mark,
    guess_mark,
    lists_choices,
    tally,
    tally_numbers,
)
from cwfa_dask.data.tables.table import Grid, Reading, quote
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import listing

_LAYOUT = ("sheet", "sep", "header_line", "names", "transpose")


class FileSurvey(NamedTuple):
    """What one file shows of its columns."""

    tallies: dict[str, Tally]  # of the columns of strings
    numbers: dict[str, int]  # how many values each numeric column has
    declared: set[str]  # the columns that the file or the user declares to be no numbers
    labels: dict[str, ValueLabels]
    sep: str | None
    early: tuple[str | None, int] | None  # see `Grid`


class Decisions(NamedTuple):
    """How to convert the columns. Decimal marks are kept apart for each separator."""

    text: set[str]  # the columns that are not numeric
    labels: dict[str, ValueLabels]  # those of them whose codes become labels
    marks: dict[str | None, str | None]
    own_marks: dict[str | None, dict[str, str]]  # of the columns that have another


def survey_file(grid: Grid, reading: Reading, place: str = "") -> FileSurvey:
    """Survey a grid that `tidy` has made. `place` names the file, if it is one of several."""
    found = FileSurvey({}, {}, set(), {}, grid.sep, grid.early)
    copied, asked = copied_names(grid.names, reading), asked_as_text(grid, reading)
    found.declared.update(asked, found_names(reading.words, grid.names))
    for name, column in zip(grid.names, grid.columns, strict=True):
        if name in grid.labels:
            found.labels[name] = labels_in_use(column, grid.labels[name])
        if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
            found.numbers[name] = len(column) - column.null_count
        elif column.type != pa.string():
            found.declared.add(name)
        elif name not in copied:
            found.tallies[name] = tally(column, grid.lines, place)
    return found


def asked_as_text(grid: Grid, reading: Reading) -> set[str]:
    """The columns to give as strings, whatever their type."""
    asked = found_names(reading.text, grid.names) | copied_names(grid.names, reading)
    return asked | {name for name, written in grid.repeats.items() if written in asked}


def _tallies(files: Sequence[FileSurvey]) -> dict[str, Tally]:
    parts = defaultdict(list)
    for file in files:
        for name, column in file.tallies.items():
            parts[name].append(column)
    return {
        name: added(
            [*columns, *(tally_numbers(f.numbers[name]) for f in files if name in f.numbers)]
        )
        for name, columns in parts.items()
    }


def table_mark(files: Sequence[FileSurvey], reading: Reading) -> str | None:
    """The decimal mark of files that have one separator, or None if they leave it open."""
    sep, (early, proofs) = files[0].sep, files[0].early or (None, 0)
    declared = set().union(*(file.declared for file in files))
    columns = (column for name, column in _tallies(files).items() if name not in declared)
    searched = reading.recipe.get("marks", {}).get(sep or "")
    usual, proved = "," if sep == ";" else ".", {early: proofs} if early else {}
    mark = reading.decimal or guess_mark(columns, usual, proved, searched)
    # Those who write decimal commas seldom separate with commas too.
    return mark or ("." if sep == "," else None)


def _labels(files: Sequence[FileSurvey], reading: Reading) -> dict[str, ValueLabels]:
    """The labelled columns that are read as their labels, and not as their codes."""
    names = list(dict.fromkeys(name for file in files for name in file.labels))
    asked = found_names([*reading.text, *reading.words], names) | copied_names(names, reading)
    levels, kept = {}, []
    for name in names:
        found = united([file.labels[name] for file in files if name in file.labels])
        if found.labels and (name in asked or (found.are_levels() and reading.only is None)):
            levels[name] = found
        elif found.labels and not any(name in file.declared for file in files):
            code, label = [*found.labels.items()][-1]
            kept.append(f"{quote(name)} ({spell_code(code)} is {quote(label)})")
    if kept:
        reading.caution(
            f"Read the codes, not the labels, of {listing(kept, 4)}. If a code means that the "
            "value is missing, give it with --na-values."
        )
    return levels


def _is_text(column: Tally, lenient: bool, reading: Reading) -> bool:
    # Among a few new rows, marks such as "unknown" may be all that a numeric column holds.
    if column.where("blank").all() or (reading.recipe and not column.words.any()):
        return False
    lenient |= reading.auto and column.is_exported()
    return not column.is_numeric() or (lenient and bool(column.words.any()))


def _point_out_na(name: str, column: Tally, reading: Reading) -> None:
    codes = [column.cells[i] for i, blank in enumerate(column.where("blank")) if not blank]
    is_coded = (column.where("capitals") | column.where("blank")).all() and len(set(codes)) > 1
    if is_coded and "NA" in column.cells:
        reading.caution(
            f"In column {quote(name)}, 'NA' was read as missing. If it is a code like "
            f"{quote(codes[0])}, spell it another way."
        )


def decide(files: Sequence[FileSurvey], names: list[str], reading: Reading) -> Decisions:
    """How to read these columns in all of the files."""
    labels, whole, present = _labels(files, reading), _tallies(files), set(names)
    for searched, pairs in reading.recipe.get("labels", {}).items():
        if searched in reading.words:
            labels |= dict.fromkeys(found_names([searched], names), ValueLabels(dict(pairs)))
    lenient = found_names(reading.lenient, names)
    text = set(labels).union(*(file.declared for file in files))
    text |= {name for name, column in whole.items() if _is_text(column, name in lenient, reading)}
    decisions = Decisions(text, labels, {}, {})
    for sep in dict.fromkeys(file.sep for file in files):
        alike = [file for file in files if file.sep == sep]
        mark = decisions.marks[sep] = table_mark(alike, reading)
        own_marks = decisions.own_marks[sep] = {}
        known = reading.recipe.get("own_marks", {}).get(sep or "", {})
        for name, column in _tallies(alike).items():
            if name in text or name not in present:
                continue
            try:
                if not reading.recipe and lists_choices(name, column, mark, reading):
                    text.add(name)
                elif (own := column_mark(name, column, known.get(name, mark), reading)) != mark:
                    own_marks[name] = own
            except InputError:
                if name not in lenient:
                    raise
                text.add(name)
    for name in (name for name in whole if name in text):
        _point_out_na(name, whole[name], reading)
    return decisions


def recipe_of(decisions: Decisions, reading: Reading) -> dict[str, Any]:
    """What `cwfa predict` needs to read as this table was read, in JSON's types.

    The cube's levels say which columns are text.
    """
    layout = {option: getattr(reading, option) for option in _LAYOUT}
    layout |= {"names": list(reading.names or ()), "header_line": int(reading.header_line or 0)}
    layout |= {
        "sheet": reading.sheet if isinstance(reading.sheet, str) else int(reading.sheet or 0)
    }
    return {
        "layout": {option: value for option, value in layout.items() if value},
        "encoding": reading.encoding or reading.code_page,
        "na_values": list(reading.na_values),
        "decimal": next(iter(decisions.marks.values())),
        "marks": {sep or "": mark for sep, mark in decisions.marks.items()},
        "own_marks": {
            sep or "": {
                name: own for name, own in marks.items() if own != (decisions.marks[sep] or ".")
            }
            for sep, marks in decisions.own_marks.items()
        },
        "labels": {
            name: [list(pair) for pair in found.labels.items()]
            for name, found in decisions.labels.items()
        },
    }
