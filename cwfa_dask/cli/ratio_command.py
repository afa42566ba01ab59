"""The command that tests the number of groups."""

import json
from typing import Any

import click

import cwfa_dask
from cwfa_dask.cli import flags
from cwfa_dask.cli.selection import selected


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
    from cwfa_dask.present.inference_tables import ratio_table

    selection = selected(cube, given)
    best = selection.cwfa.best(criterion)
    leading = {dim: [getattr(best, dim)] for dim in ("model", "q") if dim in selection.dims}
    table = cwfa_dask.likelihood_ratio_test(selection.sel(leading), client=scheduler, **given)
    if as_json:
        tests = json.loads(table.reset_index().to_json(orient="records"))
        click.echo(json.dumps(table.attrs | {"tests": tests}, indent=1))
    else:
        caption, text = ratio_table(table)
        click.echo(f"{text.to_string(index=False)}\n\n{click.wrap_text(caption, 100)}")
