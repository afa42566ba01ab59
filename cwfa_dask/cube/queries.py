"""`cube.cwfa`: rankings and fits from any selection of a cube."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cwfa_dask.cube import schema
from cwfa_dask.cube.advice import advice, ridge_advice
from cwfa_dask.cube.consensus.answer import Consensus
from cwfa_dask.cube.evidence.verdict import Evidence
from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.inference.enumeration import enumeration
from cwfa_dask.cube.integrity import check_parameters
from cwfa_dask.cube.lazy import in_memory, unchunked
from cwfa_dask.model.hierarchy import MODELS
from cwfa_dask.model.specification import simplest
from cwfa_dask.support.errors import InputError

CRITERIA = ("bic", "icl", "aic")
_SCALARS = [name for name, variable in schema.VARIABLES.items() if variable.dims == schema.CELL]
_SHOWN = ["loglik", "n_params", "status", "heywood", "n_reached"]

_MOST_WEIGHED = 600  # covariates; the evidence takes about a second for each hundred


def check_criterion(criterion: Any) -> None:
    if criterion not in CRITERIA:
        raise InputError(f"criterion must be 'bic', 'icl' or 'aic', not {criterion!r}.")


def cell_table(cube: xr.Dataset) -> pd.DataFrame:
    """A row for each cell of a selection, in the order of `cube.status`.

    Cells that `where` has masked get the status "masked".
    """
    schema.check_cube(cube, variables=_SCALARS)
    cube = unchunked(cube, parameters=False)
    status = cube.variables["status"]
    if extra := set(status.dims) & {"component", "covariate", "factor", "obs", "level", "category"}:
        raise InputError(
            f"This selection masks cells by {', '.join(sorted(map(str, extra)))}. Reduce the "
            "condition to one value for each cell first, for instance with .min('component')."
        )
    columns = {name: cube.variables[name].to_base_variable() for name in (*schema.CELL, *_SCALARS)}
    table = pd.DataFrame({k: v.set_dims(status.sizes).values.ravel() for k, v in columns.items()})
    blank = table.status.isna() | (table.status == "")
    masked = blank | (table.status.isin(schema.USABLE) & table.loglik.isna())
    return table.assign(
        model=table.model.tolist(),  # of one type, however xarray has read the text
        status=table.status.astype(object).mask(masked, "masked"),
        reason=table.reason.astype(object).mask(masked, "left out by the selection"),
    )


def count_unusable(table: pd.DataFrame) -> int:
    return int((~table.status.isin(schema.USABLE)).sum())


def unusable(table: pd.DataFrame) -> list[str]:
    """A line for each reason why cells cannot be used."""
    counts = table[~table.status.isin(schema.USABLE)].groupby(["status", "reason"]).size()
    ordered = counts.sort_values(ascending=False)
    return [f"{count} {status}: {reason}" for (status, reason), count in ordered.items()]


class Queries:
    """Rankings and fits from a cube or any selection of one, as `cube.cwfa`."""

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube

    def _ranked(self, criterion: str) -> pd.DataFrame:
        check_criterion(criterion)
        table = cell_table(self._cube)
        usable = table[table.status.isin(schema.USABLE)]
        if usable.empty:
            why = "; ".join(unusable(table)) or "it is empty"
            remedy = advice(table, schema.options_of(self._cube), schema.data_of(self._cube))
            raise InputError(f"No usable cell in this selection ({why}). {remedy}")
        order = np.lexsort((usable.model.map(MODELS.index), usable.n_params, -usable[criterion]))
        ranked, p = usable.iloc[order], schema.specification_of(self._cube).factor_model.p
        # Without factors many models coincide, and the first stands for all.
        bare = ranked[ranked.q == 0]
        models = [simplest(model, G, 0, p) for model, G in zip(bare.model, bare.G, strict=True)]
        return ranked.drop(bare.index[bare.assign(model=models).duplicated(["model", "G"])])

    def _fit_at(self, position: Any) -> Fit:
        status = self._cube.variables["status"]
        index = dict(zip(status.dims, np.unravel_index(position, status.shape), strict=True))
        # With the indexes in place, xarray would spend a second on importing dask.array.
        indexed = [dim for dim in schema.CELL if dim in index]
        cell = in_memory(unchunked(self._cube.drop_indexes(indexed, errors="ignore").isel(index)))
        check_parameters(cell)
        fit = Fit(cell)
        if not schema.data_of(self._cube)["extremes"]:
            fit._advice = ridge_advice(cell_table(self._cube), schema.options_of(self._cube))
        return fit

    def ranking(self, criterion: str = "bic") -> pd.DataFrame:
        """Rank the usable cells, best first; ties go to fewer parameters.

        Parameters
        ----------
        criterion : {"bic", "icl", "aic"}, default "bic"
            What to rank by.

        Returns
        -------
        DataFrame
            Indexed by rank. `gap` is the distance from the best, and `within_1pct` marks the
            cells above the paper's 1% line.
        """
        ranked = self._ranked(criterion)
        scores = ranked[criterion]
        table = ranked[[*schema.CELL, criterion]].assign(gap=scores.iloc[0] - scores)
        table["within_1pct"] = table.gap <= 0.01 * abs(scores.iloc[0])
        table[_SHOWN] = ranked[_SHOWN]
        table.index = pd.RangeIndex(1, len(table) + 1, name="rank")
        whole = dict.fromkeys(("G", "q", "n_params", "n_reached"), int)
        return table.astype(whole | {"heywood": bool})

    def enumeration(self, criterion: str = "bic") -> pd.DataFrame:
        """Tabulate the leading fit of each number of groups.

        Parameters
        ----------
        criterion : {"bic", "icl", "aic"}, default "bic"
            What picks the leading fit. Larger is better, for `sabic` too.

        Returns
        -------
        DataFrame
            Indexed by G. `sabic` is BIC with (n + 2)/24 for n, `relative_entropy` is
            1 − entropy / (n ln G), and `smallest` is the least proportion. `least_mean_posterior`
            is the least mean membership of the rows that are assigned to a group.
        """
        leading = self._ranked(criterion).drop_duplicates("G")
        return enumeration([self._fit_at(position) for position in leading.index])

    def best(self, criterion: str = "bic") -> Fit:
        """Take the fit at the head of the ranking.

        Parameters
        ----------
        criterion : {"bic", "icl", "aic"}, default "bic"
            What to rank by. Larger is better.

        Returns
        -------
        Fit
        """
        fit = self._fit_at(self._ranked(criterion).index[0])
        fit._weigh = self._cheap_evidence
        return fit

    @cached_property
    def _evidence(self) -> Evidence:
        return Evidence(unchunked(self._cube), self._ranked("bic"))

    def _cheap_evidence(self) -> Evidence | None:
        """The evidence that nobody has asked for, if it can be had in seconds."""
        narrow = len(schema.data_of(self._cube)["covariates"]) <= _MOST_WEIGHED
        return self._evidence if "y" in self._cube.coords and narrow else None

    def evidence(self) -> Evidence:
        """Weigh the leading mixture against the best single population. It needs the cube's rows.

        Returns
        -------
        Evidence
            With `supported`, `margin`, `causes` and `summary`.
        """
        return self._evidence

    def consensus(self, G: int | None = None) -> Consensus:
        """Let the usable cells answer together.

        Parameters
        ----------
        G : int, optional
            The number of groups. By default the consensus chooses it, and may choose 1.

        Returns
        -------
        Consensus
            With `G`, `labels`, `memberships`, `certainty`, `summary`, `predict`,
            `predict_interval`, `predict_proba` and `classify`.
        """
        ranked = self._ranked("bic").drop_duplicates(list(schema.CELL))
        return Consensus(unchunked(self._cube), ranked, G, self._cheap_evidence())

    def fit(self, model: str | None = None, G: int | None = None, q: int | None = None) -> Fit:
        """Take one cell's fit.

        Parameters
        ----------
        model : str, optional
        G, q : int, optional
            The cell. What the selection has narrowed to one value may be left out.

        Returns
        -------
        Fit
        """
        table = cell_table(self._cube)
        for name, value in zip(schema.CELL, (model and str(model).upper(), G, q), strict=True):
            present = table[name].unique().tolist()
            if value is None and len(present) != 1:
                raise InputError(f"Say which {name}: this selection has {present}.")
            if value is not None and value not in present:
                raise InputError(f"{name}={value!r} is not in this selection, which has {present}.")
            table = table if value is None else table[table[name] == value]
        cell = table.iloc[0]
        if cell.status not in schema.USABLE:
            raise InputError(
                f"{cell.model}, G={cell.G}, q={cell.q} is {cell.status}: {cell.reason}. Choose "
                "another cell."
            )
        return self._fit_at(table.index[0])
