"""The command that applies a saved cube to a table."""

from typing import Any

import click

from cwfa_dask.cli import flags
from cwfa_dask.cli.reading_flags import reading
from cwfa_dask.cli.selection import selected
from cwfa_dask.support.outputs import check_writable


@click.command()
@click.argument("cube")
@click.argument("file")
@click.option("-o", "--output", default="-", metavar="FILE", help="The CSV file to write.")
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
@flags.consensus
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
    """Add predictions, groups, log-densities and factor scores to the rows of FILE."""
    import pandas as pd

    from cwfa_dask.cli.loading import read
    from cwfa_dask.cli.predictions import wanted_columns, with_predictions
    from cwfa_dask.data.tables import write_csv

    check_writable(output, cube, file)
    queries = selected(cube, given).cwfa
    answer = queries.consensus() if consensus else queries.best(criterion)
    table = read(file, given, only=wanted_columns(answer, x_only))
    frame = with_predictions(answer, table, x_only, missing)
    write_csv(frame, output, index=not isinstance(frame.index, pd.RangeIndex))
