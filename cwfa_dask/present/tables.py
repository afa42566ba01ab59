"""Tables of text on one fit, beyond its summary."""

import numpy as np
import pandas as pd
import xarray as xr

from cwfa_dask.cube import densities, salience
from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.group_tables import predictor_name, rows_to_show, titled
from cwfa_dask.cube.source import rows_of
from cwfa_dask.cube.summary import number
from cwfa_dask.support.arrays import Array

_ODDEST = 10


def loadings_table(fit: Fit, varimax: bool) -> tuple[str, pd.DataFrame]:
    """And its title."""
    values, p = fit.varimax() if varimax else fit.loadings, len(fit.covariates)
    rows = salience.leading(np.abs(values).max((0, 2)) / fit._theta.spreads, rows_to_show(p))
    factors = pd.MultiIndex.from_product(
        [list(map(str, fit.groups)), range(1, fit.q + 1)], names=["group", "factor"]
    )
    table = pd.DataFrame(values.transpose(1, 0, 2).reshape(p, -1), fit.covariates, factors)
    title = titled("Loadings" + " (varimax)" * varimax, len(rows), p, "largest")
    return title, table.iloc[rows].map(number)


def slope_ends(intervals: xr.Dataset) -> list[Array]:
    """The lower and the upper ends for every term, each (G, terms)."""
    names = [name for name in ("slope", "level_slope") if name in intervals]
    return [
        np.hstack([intervals[f"{n}_{end}"].values for n in names]) for end in ("lower", "upper")
    ]


def intervals_table(fit: Fit, intervals: xr.Dataset) -> tuple[str, pd.DataFrame]:
    """And its title. `intervals` is the fit's bootstrap."""
    theta, names = fit._theta, fit._source.slope_labels
    terms = salience.sloped_terms(theta, rows_to_show(theta.n_slopes))
    scalars = ["proportion", "intercept"]
    low, high = (
        np.vstack([*(intervals[f"{name}_{end}"].values for name in scalars), slopes.T[terms]])
        for end, slopes in zip(("lower", "upper"), slope_ends(intervals), strict=True)
    )
    table = pd.DataFrame(
        np.vectorize(lambda a, b: f"{a:.4g} to {b:.4g}")(low, high),
        [*(f"({name})" for name in scalars), *(names[j] for j in terms)],
        pd.Index(map(str, fit.groups), name="group"),
    )
    title = f"{intervals.attrs['level']:.0%} intervals from {intervals.attrs['n_boot']} resamples"
    title += f", in the regression of {predictor_name(fit._source)}"
    return titled(title, len(terms), theta.n_slopes, "slopes that matter most"), table


def oddest_rows(fit: Fit, tails: pd.DataFrame) -> pd.DataFrame:
    """The head of the fit's `outliers`, with what is odd about each row."""
    tails, theta = tails.dropna(how="all").head(_ODDEST), fit._theta
    rows = densities.some_rows(rows_of(fit._training()), tails.index.to_numpy())
    groups = fit.memberships[tails.index].argmax(1)
    assert rows.y is not None

    def text(values: Array, form: str = "{:.5g}") -> list[str]:
        return ["" if np.isnan(value) else form.format(value) for value in values]

    columns = [
        ("row", tails.index),
        ("group", fit.groups[groups]),
        ("tail of y", text(tails.p_y, "{:.2g}")),
        (fit.response, text(rows.y)),
        ("fitted", text(densities.fitted_values(theta, rows, groups))),
    ]
    if fit.covariates:
        away = np.abs(rows.X - theta.mu[groups]) / np.sqrt(theta.variances[groups])
        farthest = [
            "" if np.isnan(x[j]) else f"{fit.covariates[j]} = {number(x[j])}"
            for x, j in zip(rows.X, np.nan_to_num(away).argmax(1), strict=True)
        ]
        columns += [("tail of x", text(tails.p_x, "{:.2g}")), ("farthest covariate", farthest)]
    names, values = zip(*columns, strict=True)
    return pd.DataFrame(list(zip(*values, strict=True)), columns=names)
