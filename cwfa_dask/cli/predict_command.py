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
    """Add predictions, groups, log-densities and factor scores to the rows of FILE.

    If FILE is a folder or a pattern, its files are done one by one.
    """
    from cwfa_dask.cli.loading import read
    from cwfa_dask.cli.predictions import targets, wanted_columns, with_predictions, write
    from cwfa_dask.data.shards.files import parts_of

    files = parts_of(file)
    if files is None:
        check_writable(output, cube, file)
    queries = selected(cube, given).cwfa
    answer = queries.consensus() if consensus else queries.best(criterion)
    wanted = {"only": wanted_columns(answer, x_only), "text": list(answer._source.levels)}
    for source, target in ({file: output} if files is None else targets(files, output)).items():
        table = read(source, dict(given), **wanted)
        try:
            frame = with_predictions(answer, table, x_only, missing)
        except InputError as error:
            raise error if files is None else InputError(f"{source}: {error}") from None
        write(frame, target, as_parquet=files is not None and target.endswith(".parquet"))
