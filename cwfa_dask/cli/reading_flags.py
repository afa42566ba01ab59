"""The flags that say how to read a file."""

import csv
import re
from typing import Any

import click

from cwfa_dask.cli.decorators import all_of

READING = ("sheet", "sep", "decimal", "encoding", "header_line", "na_values", "names", "transpose")


def _split(_: Any, __: Any, given: tuple[str, ...]) -> list[str] | None:
    return [item for row in csv.reader(given, skipinitialspace=True) for item in row] or None


def _marks(context: Any, flag: click.Parameter, given: tuple[str, ...]) -> list[str] | None:
    for text in given:
        if re.fullmatch(r"-?\d+,0+", text):
            raise click.BadParameter(
                f"{text!r} could be one number or two. Write a decimal mark as a point, which "
                "matches a comma too, or repeat the flag for each value.",
                param=flag,
            )
    return _split(context, flag, given)


reading = all_of(
    click.option("--sheet", help="A workbook's sheet, by name or by number from 1."),
    click.option("--sep", help="The separator, if it cannot be detected."),
    click.option("--decimal", help="The decimal mark, if it cannot be detected."),
    click.option("--encoding", help="The text encoding, if it cannot be detected."),
    click.option("--header-line", type=int, help="The line of the column names, from 1."),
    click.option(
        "--na-values",
        multiple=True,
        callback=_marks,
        metavar="MARKS",
        help="Further marks for a missing value, such as -999,refused. May be repeated.",
    ),
    click.option(
        "--names",
        multiple=True,
        callback=_split,
        metavar="NAMES",
        help="The column names, such as y,a,b, for a file that has none.",
    ),
    click.option("--transpose", is_flag=True, help="The file has a row for each variable."),
)
