"""Commands that start from a saved cube."""

from typing import Any

import click

import cwfa_dask
from cwfa_dask.cli import flags
from cwfa_dask.errors import InputError
from cwfa_dask.outputs import check_writable, replacing

_cube = click.argument("cube")


def _selection(path: str, given: dict[str, Any]) -> Any:
    """The cube, narrowed by the selection flags, which are taken out of `given`."""
    cube = cwfa_dask.load(path)
    for dim, flag in (("model", "models"), ("G", "G"), ("q", "q")):
        if (wanted := given.pop(flag)) is not None:
            present = cube[dim].values.reshape(-1).tolist()
            if not (kept := [value for value in present if value in wanted]):
                raise InputError(f"The cube has no {dim} among {wanted}. It has {present}.")
            cube = cube.sel({dim: kept}) if dim in cube.dims else cube
    return cube


@click.command()
@_cube
@flags.selection
@click.option("--varimax", is_flag=True, help="Rotate the loadings.")
@click.option(
    "--sample", type=click.IntRange(1), metavar="ROWS", help="Print simulated rows as CSV instead."
)
@click.option("--seed", default=0, help="Seed of the simulation.")
@flags.as_json
def show(
    cube: str,
    criterion: str,
    varimax: bool,
    sample: int | None,
    seed: int,
    as_json: bool,
    **given: Any,
) -> None:
    """Print the ranking and the best fit of CUBE, or of the selected cells."""
    from cwfa_dask.cli.printing import print_answer
    from cwfa_dask.tables import write_csv

    if sample is not None and as_json:
        raise InputError("--sample prints CSV. Leave out --json.")
    selection = _selection(cube, given)
    if sample is None:
        print_answer(selection, criterion, as_json, loadings="varimax" if varimax else "plain")
    else:
        write_csv(selection.cwfa.best(criterion).sample(sample, seed), "-", index=False)


@click.command()
@_cube
@click.argument("file")
@click.option("-o", "--output", default="-", metavar="FILE", help="The CSV file to write.")
@flags.selection
@click.option(
    "--x-only", is_flag=True, help="Classify by the covariates even where the response is given."
)
@flags.missing
@flags.reading
def predict(
    cube: str, file: str, output: str, criterion: str, x_only: bool, missing: str, **given: Any
) -> None:
    """Add predictions, groups, log-densities and factor scores to the rows of FILE."""
    import pandas as pd

    from cwfa_dask.cli.loading import read
    from cwfa_dask.cli.predictions import with_predictions
    from cwfa_dask.tables import write_csv

    check_writable(output, cube, file)
    fit = _selection(cube, given).cwfa.best(criterion)
    table = read(file, given, only=fit.covariates + [fit.response] * (not x_only))
    frame = with_predictions(fit, table, x_only, missing)
    write_csv(frame, output, index=not isinstance(frame.index, pd.RangeIndex))


@click.command()
@_cube
@click.option("-o", "--output", default="report.html", metavar="FILE", help="The page to write.")
@flags.selection
def report(cube: str, output: str, criterion: str, **given: Any) -> None:
    """Write one self-contained HTML page on CUBE."""
    from cwfa_dask.report import render

    check_writable(output, cube)
    page = render(_selection(cube, given), criterion)
    if output == "-":
        click.echo(page.encode())
        return
    with replacing(output) as partial:
        partial.write_text(page, encoding="utf-8")
    click.echo(f"Wrote {output}", err=True)
