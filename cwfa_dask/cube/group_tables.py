"""Groups side by side: their sizes, regressions, means and levels."""

import numpy as np
import pandas as pd

from cwfa_dask.cube import salience
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.cube.source import Source
from cwfa_dask.cube.summary import number
from cwfa_dask.support.arrays import Array

_ALL_UP_TO = 60
_OTHERWISE = 25


def rows_to_show(count: int) -> int:
    return count if count <= _ALL_UP_TO else _OTHERWISE


def titled(title: str, shown: int, count: int, which: str) -> str:
    return title if shown == count else f"{title} (the {shown} of {count:,} {which})"


def predictor_name(source: Source) -> str:
    """What the regression is linear in."""
    name, family = source.response, source.options["family"]
    if family == "binomial":
        return f"the log-odds of {name}={source.outcomes[1] if source.outcomes else 1}"
    return f"the log-rate of {name}" if family == "poisson" else name


def _regressions(theta: Mixture, source: Source) -> tuple[str, Array, list[str]]:
    count = theta.n_slopes
    terms = salience.sloped_terms(theta, rows_to_show(count))
    all_names = source.slope_labels
    values = [theta.intercept, *salience.term_slopes(theta).T[terms]]
    names = ["(intercept)", *(all_names[j] for j in terms)]
    if theta.family == "gaussian":
        values.append(np.sqrt(theta.sigma2))
        names.append("(residual sd)" if np.isinf(theta.df_y).all() else "(residual scale)")
    title = f"Regression of {predictor_name(source)}"
    return titled(title, len(terms), count, "slopes that matter most"), np.array(values), names


def group_tables(theta: Mixture, source: Source, with_df: bool = True) -> dict[str, pd.DataFrame]:
    groups = pd.Index([str(name) for name in source.groups(theta.G)], name="group")
    sizes = {
        "proportion": [f"{share:.3f}" for share in theta.proportion],
        "rows": [f"{share * source.about['n']:.1f}" for share in theta.proportion],
    }
    for side, df in {"x": theta.df_x, "y": theta.df_y}.items():
        if with_df and np.isfinite(df).any():
            sizes[f"degrees of freedom of {side}"] = [f"{value:.1f}" for value in df]
    title, values, names = _regressions(theta, source)
    tables = {
        "Groups": pd.DataFrame(sizes, groups).T,
        title: pd.DataFrame(values, names, groups).map(number),
    }
    p, count = theta.mu.shape[1], sum(theta.levels)
    which = "that differ most" if theta.G > 1 else "that matter most"
    if p:
        shown = salience.telling_covariates(theta, rows_to_show(p))
        means = pd.DataFrame(theta.means.T, source.covariates, groups).iloc[shown]
        tables[titled("Means", len(shown), p, which)] = means.map(number)
    if count:
        ranks = salience.separations(theta)[p:] if theta.G > 1 else theta.level_probability[0]
        shown = salience.leading(ranks, rows_to_show(count))
        shares = pd.DataFrame(theta.level_probability.T, source.level_labels, groups).iloc[shown]
        tables[titled("Shares of levels", len(shown), count, which)] = shares.map("{:.3f}".format)
    return tables
