"""The table that `cwfa predict` writes."""

import contextlib
import os
from typing import Any

import click
import numpy as np
import pandas as pd

from cwfa_dask.cli.loading import by_line
from cwfa_dask.cli.reading_flags import READING
from cwfa_dask.cube import densities
from cwfa_dask.cube.consensus.answer import Consensus
from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.source import Source
from cwfa_dask.data.categories import missing_in
from cwfa_dask.data.inputs import unused_name
from cwfa_dask.data.matching import Matched, covariate_order
from cwfa_dask.data.missing import count_missing, listed
from cwfa_dask.data.shards.files import partition_of
from cwfa_dask.data.tables import Table, load_table, write_csv
from cwfa_dask.data.tables.columns import find_name, sole_column
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.locations import local_path
from cwfa_dask.support.outputs import check_writable, replacing

_LEVEL = 0.9


def _groups(names: Array, shares: Array) -> dict[str, Any]:
    columns = {f"probability_{name}": column for name, column in zip(names, shares.T, strict=True)}
    return {"group": pd.Series(names[shares.argmax(1)], dtype=object), **columns}


def _of_fit(fit: Fit, rows: Matched) -> dict[str, Any]:
    theta, terms = fit._theta, densities.log_terms(fit._theta, rows)
    shares = densities.posterior(densities.pooled(theta, rows, terms))
    scores = densities.expected(theta, rows, lambda given: given.scores)
    return {
        f"predicted_{fit.response}": fit._source.with_warnings(
            densities.means(theta, rows), rows, theta.ranges
        ),
        **_groups(fit.groups, shares),
        "log_density": densities.log_sum(terms),
        **{f"factor_{k}": column for k, column in enumerate(scores.T, 1)},
    }


def _of_consensus(answer: Consensus, rows: Matched) -> dict[str, Any]:
    name, shares = answer._source.response, answer._vote.memberships(rows)
    means, (lower, upper) = answer._average.means(rows), answer._average.intervals(rows, _LEVEL).T
    return {
        f"predicted_{name}": answer._source.with_warnings(means, rows, answer._thetas[0].ranges),
        f"lower_{name}": lower,
        f"upper_{name}": upper,
        **_groups(answer.groups, shares),
        "certainty": shares.max(1),
    }


def _role_columns(source: Source, flags: dict[str, Any]) -> dict[str, str]:
    """The exposure's and the subject's: as the flags name them, or else as the search did."""
    typed = {role: flags[role] for role in ("exposure", "subject") if flags[role]}
    return source.role_names | typed


def read_new_rows(
    file: str, answer: Fit | Consensus, x_only: bool, flags: dict[str, Any], prefix: str = ""
) -> Table:
    """Read a file as the search read its own, as far as the flags do not say otherwise."""
    source, options = answer._source, {name: flags[name] for name in READING}
    needed, stored = covariate_order(source.about), source.about.get("recipe", {})
    roles = _role_columns(source, flags)
    options["only"] = only = needed + [source.response] * (not x_only) + [*roles.values()]
    options["text"] = [roles["subject"]] if "subject" in roles else []
    options["partition"] = {key: value for key, value in partition_of(file).items() if key in only}
    if recipe := stored.get("reading"):
        levels = source.levels | {source.response: source.outcomes}
        options |= {
            "recipe": recipe,
            "words": [name for name, own in levels.items() if any(isinstance(v, str) for v in own)],
            "lenient": [*source.levels, *stored.get("numbers", ())],
            "na_values": [*recipe["na_values"], *(options["na_values"] or ())],
            "code_page": recipe["encoding"],
        }
    else:
        options["text"] += source.levels
    table = load_table(file, needed, **options)
    for notice in table.notices:
        click.echo(prefix + notice, err=True)
    return table


def _matched(
    source: Source, table: Table, x_only: bool, flags: dict[str, Any]
) -> tuple[Matched, dict[str, Array]]:
    """The file's rows, and the missing values in each covariate that has any."""
    frame, covariates = by_line(table), covariate_order(source.about)
    plain = set(frame.columns) - set(table.repeats.values())  # which need no search of all names
    names = [n if n in plain else sole_column(n, table, "The fit's covariate") for n in covariates]
    for covariate, name in zip(covariates, names, strict=True):
        if name != covariate and names.count(name) > 1:
            raise InputError(f"The fit's covariate {covariate!r} is not a column. Add it.")
    response = None if x_only else find_name(source.response, list(frame.columns.difference(names)))
    y = None if response is None else frame[sole_column(response, table, "The response")]
    X = frame[names].set_axis(covariates, axis=1)
    roles = {
        role: frame[sole_column(name, table, f"--{role}")]
        for role, name in _role_columns(source, flags).items()
        if flags[role] or find_name(name, frame.columns.tolist())
    }
    if "exposure" in source.role_names.keys() - roles:
        raise InputError(
            f"The fit has the exposure {source.role_names['exposure']!r}, which is not a column. "
            "Add it, with 1 in every row for rates, or name another with --exposure."
        )
    rows = source.matched(X, y, **roles)
    lacking = dict(zip(source.covariates, np.isnan(rows.X).T, strict=True))
    lacking |= {name: missing_in(name, X[name]) for name in source.levels}
    if rows.log_exposure is not None:
        lacking[source.role_names["exposure"]] = np.isnan(rows.log_exposure)
    return rows, {name: absent for name, absent in lacking.items() if absent.any()}


def with_predictions(
    answer: Fit | Consensus, table: Table, x_only: bool, missing: str | None, flags: dict[str, Any]
) -> pd.DataFrame:
    """The file's rows and columns, then the answers."""
    source, index = answer._source, by_line(table).index
    missing = missing or ("model" if source.options["missing"] == "model" else "error")
    rows, lacking = _matched(source, table, x_only, flags)
    if lacking and missing == "error":
        raise InputError(
            f"{listed(lacking, index)} Answer those rows from what they have with --missing model, "
            "or leave them empty with --missing drop."
        )
    used = np.flatnonzero((count_missing(lacking, len(index)) == 0) | (missing == "model"))
    rows = densities.some_rows(rows, used)
    if isinstance(answer, Fit):
        name, columns = (
            f"Best fit, {answer.model}, G={answer.G}, q={answer.q}",
            _of_fit(answer, rows),
        )
    else:
        name, columns = f"Consensus, G={answer.G}", _of_consensus(answer, rows)
    with_y = 0 if rows.y is None else int((~np.isnan(rows.y)).sum())
    click.echo(
        f"{name}: classified {with_y:,} rows with {source.response} and {len(used) - with_y:,} "
        f"without; {len(index) - len(used):,} incomplete rows are left empty.",
        err=True,
    )
    answers = pd.DataFrame(columns).set_axis(used).reindex(range(len(index)))
    answers.columns = pd.Index([unused_name(name, table.frame.columns) for name in columns])
    return pd.concat([table.frame, answers.set_axis(table.frame.index)], axis=1)


def targets(files: dict[str, str], folder: str) -> dict[str, str]:
    """Where each file's answers go. Parquet stays Parquet, and all else becomes CSV."""
    if folder == "-":
        raise InputError("The answers for several files need a folder. Name one with -o.")
    found = {}
    for name, source in files.items():
        own = name if name.endswith((".parquet", ".csv")) else f"{name}.csv"
        found[name] = target = f"{folder.rstrip('/')}/{own}"
        if (path := local_path(target)) is not None:
            with contextlib.suppress(OSError):  # the check names the cause
                os.makedirs(os.path.dirname(path), exist_ok=True)
        check_writable(target, source)
    return found


def write(frame: pd.DataFrame, target: str, as_parquet: bool) -> None:
    if not as_parquet:
        write_csv(frame, target, index=not isinstance(frame.index, pd.RangeIndex))
        return
    # A column has one type there, while groups may be named by both classes and numbers.
    mixed = [name for name in frame if pd.api.types.infer_dtype(frame[name]).startswith("mixed")]
    with replacing(target) as partial:
        frame.astype(dict.fromkeys(mixed, "string")).to_parquet(partial)
