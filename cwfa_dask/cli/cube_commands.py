"""Commands that start from a saved cube."""

from typing import Any

import click

import cwfa_dask
from cwfa_dask.cli import flags
from cwfa_dask.cli.selection import selected, wanted_consensus
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.outputs import check_writable, replacing

_cube = click.argument("cube")
_bootstrap = click.option(
    "--bootstrap", type=click.IntRange(2), metavar="N", help="Add 95% intervals from N resamples."
)


def _intervals(cube: Any, criterion: str, n_boot: int | None, seed: int = 0) -> Any:
    return cwfa_dask.bootstrap(cube.cwfa.best(criterion), n_boot, seed=seed) if n_boot else None


@click.command()
@_cube
@flags.selection
@click.option("--varimax", is_flag=True, help="Rotate the loadings.")
@click.option(
    "--sample", type=click.IntRange(1), metavar="ROWS", help="Print simulated rows as CSV instead."
)
@click.option("--seed", default=0, help="Seed of the simulation or the resamples.")
@flags.as_json
@flags.consensus
@_bootstrap
def show(
    cube: str,
    criterion: str,
    varimax: bool,
    sample: int | None,
    seed: int,
    as_json: bool,
    consensus: bool,
    bootstrap: int | None,
    **given: Any,
) -> None:
    """Print the ranking and the best fit of CUBE, or of the selected cells."""
    from cwfa_dask.cli.printing import print_answer
    from cwfa_dask.data.tables import write_csv

    for name, value in {"json": as_json, "consensus": consensus, "bootstrap": bootstrap}.items():
        if sample is not None and value:
            raise InputError(f"--sample prints CSV from the best fit. Leave out --{name}.")
    selection = selected(cube, given)
    if sample is None:
        print_answer(
            selection,
            criterion,
            as_json,
            loadings="varimax" if varimax else "plain",
            consensus=consensus,
            intervals=_intervals(selection, criterion, bootstrap, seed),
        )
    else:
        write_csv(selection.cwfa.best(criterion).sample(sample, seed), "-", index=False)


@click.command()
@_cube
@click.option("-o", "--output", default="report.html", metavar="FILE", help="The page to write.")
@flags.selection
@flags.consensus
@_bootstrap
def report(
    cube: str, output: str, criterion: str, consensus: bool, bootstrap: int | None, **given: Any
) -> None:
    """Write one self-contained HTML page on CUBE."""
    from cwfa_dask.present.report import render

    check_writable(output, cube)
    selection = selected(cube, given)
    intervals = _intervals(selection, criterion, bootstrap)
    page = render(selection, criterion, wanted_consensus(selection, consensus), intervals)
    if output == "-":
        click.echo(page.encode())
        return
    with replacing(output) as partial:
        partial.write_text(page, encoding="utf-8")
    click.echo(f"Wrote {output}", err=True)
