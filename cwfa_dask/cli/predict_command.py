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
@flags.missing
@reading
def predict(
    cube: str, file: str, output: str, criterion: str, x_only: bool, missing: str, **given: Any
) -> None:
    """Add predictions, groups, log-densities and factor scores to the rows of FILE."""
    import pandas as pd

    from cwfa_dask.cli.loading import read
    from cwfa_dask.cli.predictions import response_name, with_predictions
    from cwfa_dask.data.tables import write_csv

    check_writable(output, cube, file)
    fit = selected(cube, given).cwfa.best(criterion)
    table = read(file, given, only=fit.covariates + [response_name(fit)] * (not x_only))
    frame = with_predictions(fit, table, x_only, missing)
    write_csv(frame, output, index=not isinstance(frame.index, pd.RangeIndex))
