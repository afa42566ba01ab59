"""The command that applies a saved cube to a table."""

from typing import Any

import click

from cwfa_dask.cli import flags
from cwfa_dask.cli.reading_flags import reading
from cwfa_dask.cli.selection import selected
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.outputs import check_writable


@click.command()
@click.argument("cube")
@click.argument("file")
@click.option(
    "-o",
    "--output",
    default="-",
    metavar="FILE",
    help="The CSV file to write, or a folder if FILE is many.",
)
@flags.selection
@click.option(
    "--x-only", is_flag=True, help="Classify by the covariates even where the response is given."
)
@flags.flag(
    "missing",
    default=None,
    help="For rows that lack a covariate: error, drop to leave them empty, or model to answer from "
    "what they have. By default model if the search used that, and else error.",
)
@click.option("--exposure", metavar="COL", help="The exposure, if it has another name in FILE.")
@click.option("--subject", metavar="COL", help="The subject, if it has another name in FILE.")
@flags.consensus
@flags.thread_limit
@reading
def predict(
    cube: str,
    file: str,
    output: str,
    criterion: str,
    x_only: bool,
    missing: str | None,
    consensus: bool,
    **given: Any,
) -> None:
    """Add predictions, groups, log-densities and factor scores to the rows of FILE.

    If FILE is a folder or a pattern, its files are done one by one.
    """
    from cwfa_dask.cli.predictions import read_new_rows, targets, with_predictions, write
    from cwfa_dask.data.shards.files import partition_of, parts_of
    from cwfa_dask.data.tables.table import NoRowsError

    files = parts_of(file)
    if files is None:
        check_writable(output, cube, file)
    queries = selected(cube, given).cwfa
    answer = queries.consensus() if consensus else queries.best(criterion)
    if not consensus and "auto" in answer._cell.attrs:
        click.echo(
            "The report leads with the consensus. For its answers, add --consensus.", err=True
        )
    if files is None:
        table = read_new_rows(file, answer, x_only, given)
        write(with_predictions(answer, table, x_only, missing, given), output, as_parquet=False)
        return
    for name, target in targets(files, output).items():
        try:
            table = read_new_rows(files[name], answer, x_only, given, f"{name}: ")
        except NoRowsError:
            click.echo(f"{name}: Skipped, as there is no row of data.", err=True)
            continue
        try:
            frame = with_predictions(answer, table, x_only, missing, given)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        # The answers' folders are named as the rows' were, and so give these columns again.
        frame = frame.drop(columns=list(partition_of(name)), errors="ignore")
        write(frame, target, as_parquet=target.endswith(".parquet"))
