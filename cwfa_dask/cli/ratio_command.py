"""The command that tests the number of groups."""

import json
from typing import Any

import click

import cwfa_dask
from cwfa_dask.cli import flags
from cwfa_dask.cli.selection import selected


def ratio_tests(cube: Any, criterion: str, **options: Any) -> Any:
    """Under the model and q of the best fit by this criterion."""
    best = cube.cwfa.best(criterion)
    leading = {dim: [getattr(best, dim)] for dim in ("model", "q") if dim in cube.dims}
    return cwfa_dask.likelihood_ratio_test(cube.sel(leading), **options)


@click.command("test")
@click.argument("cube")
@flags.selection
@click.option("--n-boot", type=click.IntRange(1), default=99, help="Replicates for each G.")
@click.option("--seed", default=0, help="Seed of the replicates.")
@flags.cluster(required=False)
@flags.n_threads
@flags.progress
@flags.as_json
def ratio_test(
    cube: str, criterion: str, scheduler: str | None, as_json: bool, **given: Any
) -> None:
    """Test each number of groups in CUBE against one fewer, by the parametric bootstrap."""
    from cwfa_dask.present.tables import ratio_table

    selection = selected(cube, given)
    table = ratio_tests(selection, criterion, client=scheduler, **given)
    evidence = selection.cwfa.evidence()
    if as_json:
        tests = json.loads(table.reset_index().to_json(orient="records"))
        found = {"tests": tests, "evidence": evidence._as_dict()}
        click.echo(json.dumps(table.attrs | found, indent=1))
    else:
        caption, text = ratio_table(table)
        notes = click.wrap_text(f"{caption} {evidence._verdict}", 100)
        click.echo(f"{text.to_string(index=False)}\n\n{notes}")
