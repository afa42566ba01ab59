"""Commands that start from a table."""

import os
import shlex
from typing import Any

import click

import cwfa_dask
from cwfa_dask.cli import flags
from cwfa_dask.support.credentials import without_credentials
from cwfa_dask.support.errors import InputError, SearchError
from cwfa_dask.support.outputs import check_writable


def check_cube_output(output: str, *inputs: str) -> None:
    from cwfa_dask.cube.saving import check_cube_path

    check_writable(output, *inputs)
    check_cube_path(output)


def save_cube(cube: Any, output: str) -> None:
    """Save; if that fails after a long search, try the temporary folder before giving up."""
    import tempfile

    from cwfa_dask.cube.saving import save

    try:
        save(cube, output)
    except InputError as error:
        spare = os.path.join(tempfile.mkdtemp(prefix="cwfa-"), os.path.basename(output.rstrip("/")))
        save(cube, spare)
        raise SearchError(f"{error} The cube is saved as {spare} instead.") from error
    click.echo(f"Saved the cube as {output}", err=True)


@click.command()
@flags.searching
@click.option("--truth", metavar="COL", help="Known groups, only to score the clustering against.")
@flags.criterion
@click.option("-o", "--output", metavar="CUBE", help="Save the cube as .nc or .zarr.")
@flags.cluster(required=False)
@click.option("--store", metavar="DIR", help="Keep finished work here; the same command resumes.")
@flags.as_json
def search(
    output: str | None, scheduler: str | None, criterion: str, as_json: bool, **given: Any
) -> None:
    """Fit the models to FILE, and print the best.

    FILE may be "-" for standard input, or a folder or quoted pattern of files that form one table.
    """
    from cwfa_dask.cli.loading import load
    from cwfa_dask.cli.printing import Truth, print_answer

    if output is not None:
        check_cube_output(output, given["file"])
    arguments, truth = load(given, scheduler)

    cube = cwfa_dask.search(**arguments, **flags.typed(given), client=scheduler)
    if output is not None:
        save_cube(cube, output)
    try:
        cube.cwfa.best(criterion)
    except InputError as error:
        if (cube.status == "skipped").all():
            raise
        raise SearchError(str(error)) from error

    def found(answer: Any) -> Any:
        if given["keep_data"]:
            return answer.labels
        roles = {role: arguments.get(role) for role in ("exposure", "subject")}
        return answer.classify(arguments["X"], arguments["y"], **roles)

    print_answer(cube, criterion, as_json, None if truth is None else Truth(truth, found))


@click.command()
@flags.searching
@flags.cluster(required=True)
@click.option(
    "--store", required=True, metavar="DIR", help="A folder or URL that the workers can reach."
)
def submit(scheduler: str, **given: Any) -> None:
    """Start a search of FILE on a cluster, and leave it running."""
    from cwfa_dask.cli.loading import load

    arguments = load(given, scheduler).arguments
    cwfa_dask.submit(**arguments, **flags.typed(given), client=scheduler)
    store = shlex.quote(without_credentials(given["store"]))
    click.echo(f"Submitted. Follow it with: cwfa status {store}")


@click.command()
@click.argument("name", type=click.Choice(["homes", "wine", "example1", "example2"]))
@click.option("-o", "--output", default="-", metavar="FILE", help="The CSV file to write.")
@click.option("--seed", default=0, type=click.IntRange(0), help="Seed of a simulation.")
def example(name: str, output: str, seed: int) -> None:
    """Write simulated home sales, the wine data, or a simulation of one of the paper's examples."""
    from cwfa_dask.data import examples
    from cwfa_dask.data.tables import write_csv

    if name == "homes":
        table, columns = examples.homes(seed), "price --truth market --auto"
    elif name == "wine":
        table, columns = examples.wine(), "alcohol --truth target"
    else:
        table, columns = examples.simulate(name, seed), "y --truth group"
    write_csv(table, output, index=False)
    click.echo(f"Next: cwfa search {shlex.quote(output)} --response {columns}", err=True)
