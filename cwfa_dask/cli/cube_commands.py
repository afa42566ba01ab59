"""Commands that start from a saved cube."""

from typing import Any

import click

from cwfa_dask.cli import flags
from cwfa_dask.cli.selection import selected
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.outputs import check_writable, replacing

_cube = click.argument("cube")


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
    from cwfa_dask.data.tables import write_csv

    if sample is not None and as_json:
        raise InputError("--sample prints CSV. Leave out --json.")
    selection = selected(cube, given)
    if sample is None:
        print_answer(selection, criterion, as_json, loadings="varimax" if varimax else "plain")
    else:
        write_csv(selection.cwfa.best(criterion).sample(sample, seed), "-", index=False)


@click.command()
@_cube
@click.option("-o", "--output", default="report.html", metavar="FILE", help="The page to write.")
@flags.selection
def report(cube: str, output: str, criterion: str, **given: Any) -> None:
    """Write one self-contained HTML page on CUBE."""
    from cwfa_dask.present.report import render

    check_writable(output, cube)
    page = render(selected(cube, given), criterion)
    if output == "-":
        click.echo(page.encode())
        return
    with replacing(output) as partial:
        partial.write_text(page, encoding="utf-8")
    click.echo(f"Wrote {output}", err=True)
