"""A cube's answer on standard output, as text or JSON."""

import json
import textwrap
from typing import Any

import click
import pandas as pd
import xarray as xr

from cwfa_dask.cli.agreement import adjusted_rand
from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.queries import cell_table, unusable
from cwfa_dask.cube.schema import PARAMETERS, USABLE, data_of
from cwfa_dask.cube.summary import number
from cwfa_dask.data.classes import encode_class
from cwfa_dask.present.rankings import ranking_table

_LEADERS = 10


def _cross_table(fit: Fit, truth: pd.Series, labels: Any) -> pd.DataFrame:
    found = pd.Series(labels, truth.index, object, "group")
    counts = pd.crosstab(truth, found.where(found.isin(list(fit.groups))))
    return counts.reindex(columns=pd.Index(fit.groups, name="group"), fill_value=0)


def _as_json(
    fit: Fit, ranking: pd.DataFrame, cells: pd.DataFrame, counts: Any, varimax: bool
) -> str:
    scalars = ("model", "G", "q", "loglik", "n_params", "bic", "icl", "aic")
    best = {name: getattr(fit, name) for name in scalars} | {
        "groups": list(map(encode_class, fit.groups))
    }
    best |= {name: getattr(fit, name).tolist() for name in (*PARAMETERS, "covariances")}
    if varimax:
        best["loadings"] = fit.varimax().tolist()
    reasons = cells[~cells.status.isin(USABLE)].groupby(["status", "reason"]).size()
    answer = {
        "n": data_of(fit._cell)["n"],
        "response": fit.response,
        "covariates": fit.covariates,
        "best": best,
        "warnings": fit.warnings,
        "ranking": ranking.reset_index().to_dict("records"),
        "unusable": reasons.reset_index(name="cells").to_dict("records"),
    }
    if counts is not None:
        answer["ari"] = adjusted_rand(counts)
        answer["cross_table"] = {str(name): row.tolist() for name, row in counts.iterrows()}
    return json.dumps(answer, indent=1)


def _section(title: str, body: str) -> str:
    return f"{title}\n{textwrap.indent(body, '  ')}"


def print_answer(
    cube: xr.Dataset,
    criterion: str,
    as_json: bool,
    truth: tuple[pd.Series, Any] | None = None,
    loadings: str | None = None,
) -> None:
    """`truth` pairs known with found groups. `loadings`, "plain" or "varimax", shows them."""
    fit, ranking, cells = cube.cwfa.best(criterion), cube.cwfa.ranking(criterion), cell_table(cube)
    counts = None if truth is None else _cross_table(fit, *truth)
    if as_json:
        click.echo(_as_json(fit, ranking, cells, counts, loadings == "varimax"))
        for note in fit.warnings:
            click.echo(f"Warning: {note}", err=True)
        return
    title = f"Leading models by {criterion.upper()} (larger is better; * is within 1% of the best)"
    parts = [_section(title, ranking_table(ranking.head(_LEADERS)).to_string(index=False))]
    title = f"{len(cells) - len(ranking)} of {len(cells)} cells are unusable"
    parts.append(_section(title, "\n".join(unusable(cells))).strip())
    parts.append(f"Best: {fit.summary()}")
    if loadings:
        values = fit.varimax() if loadings == "varimax" else fit.loadings
        factors = pd.MultiIndex.from_product(
            [list(map(str, fit.groups)), range(1, fit.q + 1)], names=["group", "factor"]
        )
        table = pd.DataFrame(
            values.transpose(1, 0, 2).reshape(len(fit.covariates), -1), fit.covariates, factors
        )
        parts.append(
            _section(
                "Loadings" + " (varimax)" * (loadings == "varimax"), table.map(number).to_string()
            )
        )
    if counts is not None:
        parts.append(
            _section(
                f"Against {counts.index.name}: ARI {adjusted_rand(counts):.2f}", counts.to_string()
            )
        )
    click.echo("\n\n".join(parts))
