"""Commands that follow a job through its store."""

import dataclasses
import json
from typing import Any

import click

import cwfa_dask
from cwfa_dask.cli import flags
from cwfa_dask.cli.table_commands import check_cube_output, save_cube

_store = click.argument("store", metavar="DIR")


def _print(status: Any, as_json: bool) -> None:
    click.echo(json.dumps(dataclasses.asdict(status), indent=1) if as_json else str(status))


@click.command()
@_store
@flags.as_json
def status(store: str, as_json: bool) -> None:
    """Show a job's state, progress, time left and best model."""
    _print(cwfa_dask.Job(store).status(), as_json)


@click.command()
@_store
@click.option(
    "--timeout",
    type=click.FloatRange(0),
    metavar="SECONDS",
    help="Give up waiting after this long.",
)
@flags.progress
@flags.as_json
def wait(store: str, timeout: float | None, progress: bool | None, as_json: bool) -> None:
    """Wait for a job. Exits with 1 if it fails, stalls or is cancelled."""
    _print(cwfa_dask.Job(store).wait(timeout, progress=progress), as_json)


@click.command()
@_store
def cancel(store: str) -> None:
    """Stop a job, keeping its finished work."""
    job = cwfa_dask.Job(store)
    job.cancel()
    click.echo(job.status())


@click.command()
@_store
@flags.cluster(required=True)
@flags.n_threads
@flags.flag("time_limit")
def resume(store: str, scheduler: str, **how: Any) -> None:
    """Do a job's unfinished work on a cluster."""
    click.echo(cwfa_dask.Job(store).resume(scheduler, **how).status())


@click.command()
@_store
@click.option("-o", "--output", metavar="CUBE", help="Save the cube as .nc or .zarr.")
@click.option("--partial", is_flag=True, help="Take the fits so far from an unfinished job.")
@flags.criterion
@flags.as_json
def fetch(store: str, output: str | None, partial: bool, criterion: str, as_json: bool) -> None:
    """Collect a job's cube, and print the best fit."""
    from cwfa_dask.cli.printing import print_answer

    if output is not None:
        check_cube_output(output, store)
    cube = cwfa_dask.Job(store).result(partial)
    if output is not None:
        save_cube(cube, output)
    if partial and cube.bic.isnull().all():
        click.echo("No cell has a usable fit yet.", err=True)
    else:
        print_answer(cube, criterion, as_json)
