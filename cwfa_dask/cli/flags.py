"""Flags that several commands share."""

import re
from typing import Any

import click

from cwfa_dask.cli.decorators import Decorator, all_of
from cwfa_dask.cli.reading_flags import reading


def _grid(_: Any, flag: click.Parameter, text: str | None) -> list[int] | None:
    from cwfa_dask.model.options import MAX_GRID_VALUE

    if text is None:
        return None
    values: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,18})\s*(?:[-:]\s*(\d{1,18})\s*)?", part)
        low, high = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= low <= high <= MAX_GRID_VALUE:
            raise click.BadParameter(
                f"{text!r} is not a number, a range or a list (3, 1-5, 2,4,6) of whole numbers "
                f"from 1 up to the limit of {MAX_GRID_VALUE:,}.",
                param=flag,
            )
        values += range(low, high + 1)
    return values


def _names(_: Any, __: Any, given: tuple[str, ...]) -> list[str] | None:
    return [name.strip().upper() for text in given for name in text.split(",")] or None


def _cells(G: str | None, q: str | None) -> Decorator:
    return all_of(
        click.option(
            "-G",
            "G",
            default=G,
            callback=_grid,
            metavar="RANGE",
            help="Numbers of groups: 3, 1-5 or 2,4.",
        ),
        click.option(
            "-q", "q", default=q, callback=_grid, metavar="RANGE", help="Numbers of factors."
        ),
        click.option(
            "--models",
            "--model",
            "models",
            multiple=True,
            callback=_names,
            metavar="NAMES",
            help="Such as CCUU,UUUU. All by default.",
        ),
    )


as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
criterion = click.option(
    "--criterion",
    type=click.Choice(["bic", "icl", "aic"], case_sensitive=False),
    default="bic",
    help="What to rank by.",
)
progress = click.option(
    "--progress/--no-progress", default=None, help="A bar; by default on a terminal."
)
n_threads = click.option("--n-threads", type=int, help="Cores to use; on a cluster, for each task.")
missing = click.option(
    "--missing",
    type=click.Choice(["error", "drop"]),
    default="error",
    help="What to do with rows that have a missing value.",
)
selection = all_of(_cells(None, None), criterion)


def cluster(required: bool) -> Decorator:
    return click.option(
        "--scheduler",
        required=required,
        metavar="ADDRESS",
        help="A Dask scheduler's address or file.",
    )


searching = all_of(
    click.argument("file"),
    click.option(
        "--response", required=True, metavar="COL", help="The column to regress on the others."
    ),
    click.option(
        "--ignore", multiple=True, metavar="COL", help="A column to leave out. May be repeated."
    ),
    click.option("--labels", metavar="COL", help="Known classes; empty cells are unlabelled."),
    click.option(
        "--unknown", multiple=True, metavar="VALUE", help="A label that also means unlabelled."
    ),
    click.option("--sample-weight", metavar="COL", help="How many rows each row counts as."),
    click.option("--init", metavar="COL", help="A partition to start from."),
    _cells("1-5", "1-3"),
    click.option("--standardize", is_flag=True, help="Fit to covariates of unit variance."),
    missing,
    click.option("--n-starts", default=10, help="Starts in each cell."),
    click.option("--refine/--no-refine", default=True, help="Let cells improve each other."),
    click.option(
        "--keep-spurious", is_flag=True, help="Let fits with a spurious small group compete."
    ),
    click.option("--tol", default=0.01, help="Stop a run when this little log-likelihood is left."),
    click.option("--max-iter", default=1000, help="Iterations in a run, at most."),
    click.option("--seed", default=0, help="Seed of the starts."),
    click.option("--keep-data/--no-keep-data", default=True, help="Keep the rows in the cube."),
    n_threads,
    progress,
    reading,
)
