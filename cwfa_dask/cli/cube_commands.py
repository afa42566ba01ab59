"""Commands that start from a saved cube."""

from functools import partial
from typing import Any

import click

import cwfa_dask
from cwfa_dask.cli import flags
from cwfa_dask.cli.decorators import all_of
from cwfa_dask.cli.ratio_command import ratio_tests
from cwfa_dask.cli.selection import selected, wanted_consensus
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.outputs import check_writable, replacing

_cube = click.argument("cube")
_extras = all_of(
    flags.consensus,
    click.option(
        "--bootstrap",
        type=click.IntRange(2),
        metavar="N",
        help="Add 95% intervals from N resamples.",
    ),
    click.option(
        "--relate", metavar="FILE", help="Compare the groups on the other columns of this table."
    ),
    click.option("--seed", default=0, help="Seed of the simulation or the resamples."),
    flags.thread_limit,
)


def _intervals(cube: Any, criterion: str, given: dict[str, Any]) -> Any:
    n_boot, options = given["bootstrap"], {name: given[name] for name in ("seed", "n_threads")}
    return cwfa_dask.bootstrap(cube.cwfa.best(criterion), n_boot, **options) if n_boot else None


def _outside(file: str, answer: Any) -> Any:
    """`relate` for the file's columns that took no part in the fit."""
    from cwfa_dask.cube.inference.outside import relate
    from cwfa_dask.data.tables import read_table

    source, frame = answer._source, read_table(file)
    inside = [*source.covariates, *source.levels, source.response, *source.role_names.values()]
    found = relate(source, answer.memberships, frame.drop(columns=inside, errors="ignore"))
    if found.empty:
        raise InputError(f"{file} has no usable column but those of the fit. Add some others.")
    return found


@click.command()
@_cube
@flags.selection
@click.option("--varimax", is_flag=True, help="Rotate the loadings.")
@click.option(
    "--sample", type=click.IntRange(1), metavar="ROWS", help="Print simulated rows as CSV instead."
)
@flags.as_json
@_extras
def show(cube: str, criterion: str, varimax: bool, sample: int | None, **given: Any) -> None:
    """Print the ranking and the best fit of CUBE, or of the selected cells."""
    from cwfa_dask.cli.printing import print_answer
    from cwfa_dask.data.tables import write_csv

    for name in ("as_json", "consensus", "bootstrap", "relate"):
        if sample is not None and given[name]:
            flag = name.removeprefix("as_")
            raise InputError(f"--sample prints CSV from the best fit. Leave out --{flag}.")
    selection = selected(cube, given)
    if sample is not None:
        write_csv(selection.cwfa.best(criterion).sample(sample, given["seed"]), "-", index=False)
        return
    print_answer(
        selection,
        criterion,
        given["as_json"],
        loadings="varimax" if varimax else "plain",
        consensus=given["consensus"],
        intervals=_intervals(selection, criterion, given),
        outside=given["relate"] and partial(_outside, given["relate"]),
    )


@click.command()
@_cube
@click.option("-o", "--output", default="report.html", metavar="FILE", help="The page to write.")
@flags.selection
@click.option(
    "--n-boot", type=click.IntRange(1), metavar="N", help="Add `cwfa test`, with N replicates."
)
@_extras
def report(cube: str, output: str, criterion: str, n_boot: int | None, **given: Any) -> None:
    """Write one self-contained HTML page on CUBE."""
    from cwfa_dask.present.report import render

    check_writable(output, cube, *filter(None, [given["relate"]]))
    selection, options = selected(cube, given), {n: given[n] for n in ("seed", "n_threads")}
    together, best = wanted_consensus(selection, given["consensus"]), selection.cwfa.best(criterion)
    outside = given["relate"] and _outside(given["relate"], together or best)
    ratios = n_boot and ratio_tests(selection, criterion, n_boot=n_boot, **options)
    intervals = _intervals(selection, criterion, given)
    page = render(selection, criterion, together, intervals, ratios, outside)
    if output == "-":
        click.echo(page.encode())
        return
    with replacing(output) as unfinished:
        unfinished.write_text(page, encoding="utf-8")
    click.echo(f"Wrote {output}", err=True)
