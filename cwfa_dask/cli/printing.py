"""A cube's answer on standard output, as text or JSON."""

import json
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

import click
import numpy as np
import pandas as pd
import xarray as xr

from cwfa_dask.cli.agreement import adjusted_rand
from cwfa_dask.cli.selection import wanted_consensus
from cwfa_dask.cube.consensus.answer import Consensus
from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.parameters import ARRAYS
from cwfa_dask.cube.queries import cell_table, count_unusable, unusable
from cwfa_dask.cube.schema import USABLE
from cwfa_dask.cube.summary import as_text
from cwfa_dask.data.classes import encode_class
from cwfa_dask.present.tables import intervals_table, loadings_table, outside_table, ranking_table
from cwfa_dask.support.arrays import Array

_LEADERS = 10
_WIDE = 100  # covariates, beyond which a ridge fit's p × p matrices are left out


class Truth(NamedTuple):
    known: pd.Series
    found: Callable[[Any], Array]  # the same rows' groups by a fit or a consensus

    def cross_table(self, answer: Fit | Consensus) -> pd.DataFrame:
        found = pd.Series(self.found(answer), self.known.index, object, "group")
        counts = pd.crosstab(self.known, found.where(found.isin(list(answer.groups))))
        return counts.reindex(columns=pd.Index(answer.groups, name="group"), fill_value=0)


def _listed(values: Array) -> Any:
    """JSON has no NaN."""
    return np.ma.masked_invalid(values).tolist()


def _records(table: pd.DataFrame) -> Any:
    text = table.reset_index().to_json(orient="records", double_precision=15, default_handler=str)
    return json.loads(text)


def _groups_json(answer: Fit | Consensus, names: list[str]) -> dict[str, Any]:
    groups = list(map(encode_class, answer.groups))
    arrays = {name: _listed(getattr(answer._theta, name)) for name in names}
    return {"groups": groups, **arrays, "coefficients": _records(answer._regressions.at_hand())}


def _truth_json(answer: Fit | Consensus, truth: Truth | None) -> dict[str, Any]:
    if truth is None:
        return {}
    counts = truth.cross_table(answer)
    table = {str(name): row.tolist() for name, row in counts.iterrows()}
    return {"ari": adjusted_rand(counts), "cross_table": table}


def _best_json(fit: Fit, varimax: bool) -> dict[str, Any]:
    scalars = ("model", "G", "q", "loglik", "n_params", "bic", "icl", "aic")
    best = {name: getattr(fit, name) for name in scalars}
    best |= _groups_json(fit, [name for name in ("sigma2", *ARRAYS) if name in fit._cell])
    if len(fit.covariates) <= _WIDE or not fit._source.ridge:
        best["covariances"] = _listed(fit.covariances)
    return best | ({"loadings": _listed(fit.varimax())} if varimax else {})


def _consensus_json(answer: Consensus, truth: Truth | None) -> dict[str, Any]:
    names = ["proportion", "intercept", "sigma2", "mu", "slope"]
    names += [name for name in ("dispersion", "zero_probability") if name in answer._source._cube]
    names += ["level_probability", "level_slope"] * bool(answer._source.levels)
    about = {"G": answer.G, **_groups_json(answer, names), "warnings": answer.warnings}
    return about | _truth_json(answer, truth)


def _section(title: str, body: str) -> str:
    return f"{title}\n{textwrap.indent(body, '  ')}"


def _against(answer: Fit | Consensus, truth: Truth | None) -> list[str]:
    if truth is None:
        return []
    counts = truth.cross_table(answer)
    title = f"Against {counts.index.name}: ARI {adjusted_rand(counts):.2f}"
    return [_section(title, counts.to_string())]


def print_answer(
    cube: xr.Dataset,
    criterion: str,
    as_json: bool,
    truth: Truth | None = None,
    *,
    loadings: str | None = None,
    consensus: bool = False,
    intervals: xr.Dataset | None = None,
    outside: Callable[[Any], pd.DataFrame] | None = None,
) -> None:
    """`loadings`, "plain" or "varimax", shows them. `intervals` is the best fit's bootstrap."""
    fit, ranking, cells = cube.cwfa.best(criterion), cube.cwfa.ranking(criterion), cell_table(cube)
    together = wanted_consensus(cube, consensus)
    evidence = cube.cwfa._cheap_evidence()
    if as_json:
        reasons = cells[~cells.status.isin(USABLE)].groupby(["status", "reason"]).size()
        baselines = {own["name"]: own["levels"][0] for own in fit._source.about["categories"]}
        outcomes = fit._source.about["outcomes"]
        answer = {
            "evidence": evidence and evidence._as_dict(),
            "n": fit._source.about["n"],
            "response": fit.response,
            "covariates": fit.covariates,
            **({"levels": fit._source.level_labels} if fit.levels else {}),
            **({"baselines": baselines} if baselines else {}),
            **({"outcome": outcomes[1]} if outcomes else {}),
            "best": _best_json(fit, loadings == "varimax"),
            "warnings": fit.warnings,
            "ranking": ranking.reset_index().to_dict("records"),
            "unusable": reasons.reset_index(name="cells").to_dict("records"),
            **_truth_json(fit, truth),
        }
        if intervals is not None:
            arrays = {name: _listed(array.values) for name, array in intervals.data_vars.items()}
            answer["bootstrap"] = intervals.attrs | arrays
        if outside:
            answer["outside"] = _records(outside(together or fit))
        if together:
            answer["consensus"] = _consensus_json(together, truth)
        click.echo(json.dumps(answer, indent=1))
        for note in fit.warnings:
            click.echo(f"Warning: {note}", err=True)
        return
    title = f"Leading models by {criterion.upper()} (larger is better; * is within 1% of the best)"
    parts = [str(evidence.summary())] if evidence else []
    parts += [_section(title, ranking_table(ranking.head(_LEADERS)).to_string(index=False))]
    title = f"{count_unusable(cells)} of {len(cells)} models have no usable fit"
    parts += [_section(title, "\n".join(unusable(cells))).strip(), f"Best: {fit.summary()}"]
    tables = [] if intervals is None else [intervals_table(fit, intervals)]
    tables += [loadings_table(fit, loadings == "varimax")] if loadings and fit.q else []
    parts += [as_text(*own) for own in tables]
    parts += _against(fit, truth)
    if together and together._defers and criterion == "bic":  # its tables stand above
        how = together.summary().partition("\n\n")[0]
        parts += ["\n".join([f"Consensus: {how}", *(f"Warning: {w}" for w in together.warnings)])]
    elif together:
        parts += [f"Consensus: {together.summary()}", *_against(together, truth)]
    if outside:
        whose = "the consensus" if together else "the best fit"
        parts += [as_text(*outside_table(outside(together or fit), whose))]
    click.echo("\n\n".join(parts))
