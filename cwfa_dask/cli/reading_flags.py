"""The flags that say how to read a file."""

import click

from cwfa_dask.cli.decorators import all_of

READING = ("sheet", "sep", "decimal", "encoding", "header_line")
reading = all_of(
    click.option("--sheet", help="A workbook's sheet, by name or by number from 1."),
    click.option("--sep", help="The separator, if it cannot be detected."),
    click.option("--decimal", help="The decimal mark, if it cannot be detected."),
    click.option("--encoding", help="The text encoding, if it cannot be detected."),
    click.option("--header-line", type=int, help="The line of the column names, from 1."),
)
