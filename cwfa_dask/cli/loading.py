"""From a file and column flags to the arguments of a search."""

from functools import partial
from typing import Any, NamedTuple

import click
import pandas as pd

from cwfa_dask.cli.class_column import as_classes
from cwfa_dask.cli.column_flags import not_only_numbers
from cwfa_dask.cli.folders import run_calls, shards_of
from cwfa_dask.cli.reading_flags import READING
from cwfa_dask.data import encoder
from cwfa_dask.data.shards.files import parts_of
from cwfa_dask.data.tables import Table, load_table, match_column, split_columns
from cwfa_dask.data.tables.columns import sole_column
from cwfa_dask.data.tables.folder import survey_folder
from cwfa_dask.data.tables.source import check_room
from cwfa_dask.support.errors import InputError


class Loaded(NamedTuple):
    arguments: dict[str, Any]  # X, and the column of each role
    truth: pd.Series | None


def by_line(table: Table) -> pd.DataFrame:
    """The table indexed by its lines in the file, which error messages then name."""
    return table.frame.set_axis(pd.Index(table.lines, name="line"))


def load(flags: dict[str, Any], scheduler: str | None = None) -> Loaded:
    """Read the file, taking the flags that concern it out of `flags`."""
    file, ignore, unknown = flags.pop("file"), flags.pop("ignore"), flags.pop("unknown")
    typed = {
        role: flags.pop(role, None)
        for role in ("response", "labels", "truth", "init", "sample_weight", "exposure", "subject")
    }
    if unknown and typed["labels"] is None and typed["truth"] is None:
        raise InputError("--unknown names a value of the --labels column. Give --labels too.")
    text = [
        *ignore,
        *(typed[role] for role in ("labels", "truth", "init", "subject") if typed[role]),
    ]
    files, reading = parts_of(file), {name: flags.pop(name) for name in READING} | {"text": text}
    if files is not None and typed["truth"] is not None:
        raise InputError("--truth needs all rows in one file. Leave it out, and use cwfa predict.")
    named = [*flags["categorical"], *flags.get("numeric", ())]
    reading["lenient"] = tuple(name for word in named for name in (word, *word.split(",")))
    reading["auto"] = bool(flags["auto"])
    if files is None:
        table = load_table(file, **reading)
    else:
        folder = survey_folder(files, partial(run_calls, scheduler, flags["n_threads"]), **reading)
        table = folder.table
    for notice in table.notices:
        click.echo(notice, err=True)
    frame = by_line(table)
    names = {
        role: sole_column(name, table, f"--{role.replace('_', '-')}")
        for role, name in typed.items()
        if name is not None
    }
    response = names.pop("response")
    # Row names are no covariate anyway, so asking to ignore them is no error.
    ignored = [
        match_column(name, frame.columns, "--ignore")
        for name in ignore
        if name != table.frame.index.name
    ]
    ignored += [name for name, written in table.repeats.items() if written in ignored]
    if response in (*ignored, *names.values()):
        raise InputError(
            f"{response!r} is the response, so it cannot be ignored or have another role."
        )
    others = [*ignored, *names.values()]
    keep = not_only_numbers(frame, response, others, flags)
    covariates, notices = split_columns(table, response, others, keep)
    for notice in notices:
        click.echo(notice, err=True)
    for unused in table.recipe["labels"].keys() - {*covariates, response}:
        del table.recipe["labels"][unused]
    size = f"Rows: {len(frame):,}" if files is None else f"Files: {len(files):,}"
    y, *shown = (name if name.isprintable() else repr(name) for name in (response, *covariates))
    click.echo(f"{size}\nResponse: {y}\nCovariates ({len(shown)}): {', '.join(shown)}", err=True)
    if files is not None:
        shards = shards_of(files, folder, covariates, {"y": response, **names}, unknown)
        return Loaded({"X": shards, "y": response}, None)

    try:  # a search copies the covariates, and then standardises them
        check_room(2.5 * 8 * len(frame) * len(covariates))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None

    columns = {role: frame[name] for role, name in names.items()}
    for role in columns.keys() & {"labels", "truth"}:
        columns[role] = as_classes(columns[role], unknown)
        if columns[role].isna().all():
            raise InputError(
                f"The --{role} column {names[role]!r} holds no class. Leave the flag out."
            )
    truth = columns.pop("truth", None)
    X = frame[covariates]
    X.attrs[encoder.READING] = table.recipe
    return Loaded({"X": X, "y": frame[response], **columns}, truth)
