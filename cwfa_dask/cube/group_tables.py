"""Groups side by side: their sizes, regressions, means and levels."""

from typing import Any

import numpy as np
import pandas as pd

from cwfa_dask.cube import salience
from cwfa_dask.cube.inference.coefficients import INTERCEPT, Regressions
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.cube.schema import sample_size
from cwfa_dask.cube.source import Source
from cwfa_dask.cube.summary import number
from cwfa_dask.support.arrays import Array

_ALL_UP_TO = 60
_OTHERWISE = 25
Tables = dict[str, pd.DataFrame]  # of text, by title


def rows_to_show(count: int) -> int:
    return count if count <= _ALL_UP_TO else _OTHERWISE


def titled(title: str, shown: int, count: int, which: str) -> str:
    return title if shown == count else f"{title} (the {shown} of {count:,} {which})"


def by_group(rows: dict[str, Any], groups: Array) -> pd.DataFrame:
    return pd.DataFrame([*rows.values()], [*rows], pd.Index(map(str, groups), name="group"))


def with_interval(value: float, lower: float, upper: float) -> str:
    if np.isnan(value + lower):
        return with_error(value, np.nan)
    error = min(value - lower, upper - value) / 2
    return f"{number(value, error)} ({number(lower, error)} to {number(upper, error)})"


def with_error(value: float, se: float) -> str:
    if np.isnan(value):
        return "not estimable"
    return number(value) if np.isnan(se) else f"{number(value, se)} ({number(se, se)})"


def regression_tables(regressions: Regressions, intervals: bool = False) -> Tables:
    """Estimates with their errors or else their intervals, and ratios if the family has them."""
    theta, source, found = regressions.theta, regressions.source, regressions.at_hand(intervals)
    family, spec, count = theta.response, theta.specification, theta.n_slopes
    terms = salience.sloped_terms(theta, rows_to_show(count))
    shared, labels = spec.by_regressor(spec.has_shared_slope) & (theta.G > 1), source.slope_labels
    names = [INTERCEPT, *(labels[j] + " (shared)" * bool(shared[j]) for j in terms)]
    values = found.to_numpy().reshape(theta.G, count + 1, -1)
    estimate, se, lower, upper, _ = values[:, np.append(0, theta.has_slope.cumsum()[terms])].T
    cells = np.vectorize(with_interval)(estimate, lower, upper)
    if not intervals:
        cells = np.vectorize(with_error)(estimate, se)
    rows = dict(zip(names, cells, strict=True))
    if not intervals and np.isfinite(se).any():  # each error goes below its estimate
        above, _, below = np.char.partition(cells, " (").transpose(2, 0, 1)
        rows = {}
        for k, name in enumerate(names):
            rows |= {name: above[k], f"\0{k}": [own and f"({own}" for own in below[k]]}
    if family.linear:
        name = "(residual sd)" if np.isinf(theta.df_y).all() else "(residual scale)"
        rows[name] = [number(sd, sd / 30) for sd in np.sqrt(theta.dispersion)]
    elif family.dispersion:
        rows["(dispersion)"] = [number(own, max(own, 0.01) / 100) for own in theta.dispersion]
    if spec.zero_inflated:
        rows["(share of extra zeros)"] = [f"{share:.3f}" for share in theta.zero_probability]
    table = by_group(rows, regressions.groups).rename(lambda name: name * (name[:1] != "\0"))
    table.attrs, known = found.attrs, np.isfinite(se).any()
    title = f"Regression of {source.predictor}"
    title += f", with {'95% intervals' if intervals else 'standard errors'}" if known else ""
    tables = {titled(title, len(terms), count, "slopes that matter most"): table}
    if family.ratios and count:
        with np.errstate(over="ignore", invalid="ignore"):
            ratios = np.vectorize(with_interval)(*np.exp([estimate[1:], lower[1:], upper[1:]]))
        title = f"{family.ratios} for one unit more" + ", with 95% intervals" * bool(known)
        tables[title] = by_group(dict(zip(names[1:], ratios, strict=True)), regressions.groups)
    return tables


def profile_tables(theta: Mixture, source: Source, with_df: bool = True) -> Tables:
    """The groups' sizes, and their means and shares of levels in `cluster_on`."""
    groups, p, size = source.groups(theta.G), theta.specification.p, sample_size(source.about)
    sizes = {
        "proportion": [f"{share:.3f}" for share in theta.proportion],
        f"{source.unit}s": [f"{share * size:.1f}" for share in theta.proportion],
    }
    for side, df in {"x": theta.df_x, "y": theta.df_y}.items():
        if with_df and np.isfinite(df).any():
            sizes[f"degrees of freedom of {side}"] = [f"{value:.1f}" for value in df]
    tables, names = {"Groups": by_group(sizes, groups)}, source.covariates + source.level_labels
    means, spreads = salience.term_means(theta), salience.term_spreads(theta)
    errors = np.where(np.arange(len(names)) < p, spreads / 10, 0.01)
    which, described = f"that {'differ' if theta.G > 1 else 'matter'} most", np.isfinite(means[0])
    for title, own in {"Means": np.arange(p), "Shares of levels": np.arange(p, len(names))}.items():
        if len(own := own[described[own]]):
            shown = salience.telling(theta, own, rows_to_show(len(own)))
            rows = {names[j]: [number(mean, errors[j]) for mean in means[:, j]] for j in shown}
            tables[titled(title, len(shown), len(own), which)] = by_group(rows, groups)
    return tables


def group_tables(regressions: Regressions, with_df: bool = True) -> Tables:
    profiles = profile_tables(regressions.theta, regressions.source, with_df)
    return {"Groups": profiles["Groups"]} | regression_tables(regressions) | profiles
