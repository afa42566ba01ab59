"""The table that `cwfa predict` writes."""

import click
import numpy as np
import pandas as pd

from cwfa_dask.cli.loading import by_line
from cwfa_dask.cube.fit import Fit
from cwfa_dask.data.inputs import as_floats, unused_name
from cwfa_dask.data.observations import incomplete_rows
from cwfa_dask.data.tables import Table
from cwfa_dask.data.tables.columns import find_name, sole_column
from cwfa_dask.support.errors import InputError


def _answers(fit: Fit, X: np.ndarray, y: np.ndarray | None) -> pd.DataFrame:
    probabilities = fit.predict_proba(X, y)
    columns = {
        f"predicted_{fit.response}": fit.predict(X),
        "group": pd.Series(fit.groups[probabilities.argmax(1)], dtype=object),
        **{
            f"probability_{name}": column
            for name, column in zip(fit.groups, probabilities.T, strict=True)
        },
        "log_density": fit.score_samples(X, y),
        **{f"factor_{k}": column for k, column in enumerate(fit.transform(X).T, 1)},
    }
    return pd.DataFrame(columns)


def response_name(fit: Fit) -> str:
    """The response's column. An array's is called "y", which a covariate may be called too."""
    return unused_name(fit.response, fit.covariates)


def with_predictions(fit: Fit, table: Table, x_only: bool, missing: str) -> pd.DataFrame:
    """The file's rows and columns, then the fit's answers, which need every covariate."""
    frame = by_line(table)
    names = [sole_column(name, table, "The fit's covariate") for name in fit.covariates]
    for covariate, name in zip(fit.covariates, names, strict=True):
        if name != covariate and names.count(name) > 1:
            raise InputError(f"The fit's covariate {covariate!r} is not a column. Add it.")
    columns = [as_floats(name, frame[name]) for name in names]
    complete = ~incomplete_rows(names, columns, frame.index, missing)
    others = list(frame.columns.difference(names))
    response = None if x_only else find_name(response_name(fit), others)
    if response is not None:
        sole_column(response, table, "The response")
    y = np.full(len(frame), np.nan) if response is None else as_floats(response, frame[response])
    with_y = complete & ~incomplete_rows([fit.response], [y], frame.index, "drop")
    without_y, X = complete & ~with_y, np.column_stack(columns)
    parts = [
        _answers(fit, X[with_y], y[with_y]).set_axis(np.flatnonzero(with_y)),
        _answers(fit, X[without_y], None).set_axis(np.flatnonzero(without_y)),
    ]
    answers = pd.concat(parts).reindex(range(len(frame))).set_axis(table.frame.index)
    click.echo(
        f"{fit.model}, G={fit.G}, q={fit.q}: classified {with_y.sum():,} rows with "
        f"{response_name(fit)} and {without_y.sum():,} without; "
        f"{(~complete).sum():,} incomplete rows are left empty.",
        err=True,
    )
    answers.columns = pd.Index([unused_name(name, frame.columns) for name in answers.columns])
    return pd.concat([table.frame, answers], axis=1)
