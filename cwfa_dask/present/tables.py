"""Tables of text beyond a summary's, most with their titles."""

import numpy as np
import pandas as pd
import xarray as xr

from cwfa_dask.cube import densities, salience
from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.group_tables import by_group, rows_to_show, titled, with_error
from cwfa_dask.cube.source import rows_of
from cwfa_dask.cube.summary import number, p_text
from cwfa_dask.support.arrays import Array

_ODDEST = 10
Titled = tuple[str, pd.DataFrame]


def ranking_table(ranking: pd.DataFrame) -> pd.DataFrame:
    """A ranking as text, with its flags as one column of notes."""
    criterion = ranking.columns[3]
    notes = [
        ", ".join(["Heywood"] * row.heywood + ["not converged"] * (row.status == "max_iter"))
        for row in ranking.itertuples()
    ]
    columns = {
        "rank": ranking.index,
        **{name: ranking[name] for name in ("model", "G", "q")},
        criterion.upper(): ranking[criterion].map("{:.1f}".format),
        "gap": ranking.gap.map("{:.1f}".format)
        + ranking.within_1pct.map({True: " *", False: "  "}),
        "loglik": ranking.loglik.map("{:.2f}".format),
        "parameters": ranking.n_params,
        "reached": ranking.n_reached,
    }
    return pd.DataFrame(columns | ({"notes": notes} if any(notes) else {}))


def enumeration_table(table: pd.DataFrame) -> pd.DataFrame:
    scores = {"loglik": "log-likelihood"} | {c: c.upper() for c in ("aic", "bic", "sabic", "icl")}
    shares = ["relative_entropy", "smallest", "least_mean_posterior"]
    columns = {
        "G": table.index,
        **{"model": table.model, "q": table.q, "parameters": table.n_params},
        **{title: table[name].map("{:z.1f}".format) for name, title in scores.items()},
        **{c.replace("_", " "): table[c].map("{:.2f}".format).replace("nan", "") for c in shares},
    }
    return pd.DataFrame(columns).rename(columns={"smallest": "smallest share"})


def ratio_table(tests: pd.DataFrame) -> Titled:
    """From `likelihood_ratio_test`."""
    caption = (
        f"Bootstrap likelihood-ratio tests under the model {tests.attrs['model']} with "
        f"q={tests.attrs['q']}. Read from the top, and stop at the first large p-value. "
        "The test assumes the model's shapes, so one skewed population can fail it too."
    )
    columns = {
        "groups": [f"{G} against {G - 1}" for G in tests.index],
        "statistic": tests.statistic.map("{:.2f}".format),
        "p-value": tests.p_value.map(p_text),
        "replicates": [tests.attrs["replicates"][G] for G in tests.index],
    }
    return caption, pd.DataFrame(columns)


def slope_tests_table(tests: pd.DataFrame) -> pd.DataFrame:
    """From `compare_slopes`, with Holm's correction. Of very many, the least p-values."""
    tests = tests.dropna().drop_duplicates()  # two levels have the test of their category
    ordered = tests.p_value.sort_values()
    holm = (ordered * np.arange(len(tests), 0, -1)).cummax().clip(upper=1)
    columns = {"term": tests.index, "χ²": tests.statistic.map("{:.1f}".format), "df": tests.df}
    columns |= {"p-value": tests.p_value.map(p_text), "corrected": holm[tests.index].map(p_text)}
    shown = salience.leading(-tests.p_value.to_numpy(), rows_to_show(len(tests)))
    return pd.DataFrame(columns).iloc[shown]


def outside_table(found: pd.DataFrame, whose: str) -> Titled:
    """From `relate`."""
    rows = {
        str(name): [*map(with_error, own.estimate, own.se), p_text(own.p_value.iloc[0])]
        for name, own in found.groupby("variable", sort=False)
    }
    title = f"Outside variables in the groups of {whose}: means or shares, with standard errors"
    return title, by_group(rows, np.array([*found.index.unique("group"), "p-value"], object))


def loadings_table(fit: Fit, varimax: bool) -> Titled:
    values, spreads = fit.varimax() if varimax else fit.loadings, fit._theta.spreads
    own = np.flatnonzero(np.isfinite(spreads))
    rows = own[salience.leading((abs(values).max((0, 2)) / spreads)[own], rows_to_show(len(own)))]
    groups = list(map(str, fit.groups))
    factors = pd.MultiIndex.from_product([groups, range(1, fit.q + 1)], names=["group", "factor"])
    cells = [[number(value, spreads[j] / 10) for value in values[:, j].flat] for j in rows]
    title = titled("Loadings" + " (varimax)" * varimax, len(rows), len(own), "largest")
    return title, pd.DataFrame(cells, [fit.covariates[j] for j in rows], factors)


def slope_ends(intervals: xr.Dataset) -> list[Array]:
    """The lower and the upper ends for every term, each (G, terms)."""
    names = [name for name in ("slope", "level_slope") if name in intervals]
    return [np.hstack([intervals[f"{n}_{end}"] for n in names]) for end in ("lower", "upper")]


def intervals_table(fit: Fit, intervals: xr.Dataset) -> Titled:
    """`intervals` is the fit's bootstrap."""
    theta, names = fit._theta, fit._source.slope_labels
    terms = salience.sloped_terms(theta, rows_to_show(theta.n_slopes))
    (low, high), scalars = slope_ends(intervals), ("proportion", "intercept")
    ends = {f"({n})": [intervals[f"{n}_{e}"].values for e in ("lower", "upper")] for n in scalars}
    ends |= {names[j]: [low[:, j], high[:, j]] for j in terms}

    def text(a: float, b: float) -> str:
        return " to ".join(number(x, (b - a) / 4) for x in (a, b)) if a <= b else with_error(a, b)

    table = by_group({name: list(map(text, *own)) for name, own in ends.items()}, fit.groups)
    title = f"{intervals.attrs['level']:.0%} intervals from {intervals.attrs['n_boot']} resamples"
    title += f", in the best fit's regression of {fit._source.predictor}"
    return titled(title, len(terms), theta.n_slopes, "slopes that matter most"), table


def oddest_rows(fit: Fit, tails: pd.DataFrame) -> pd.DataFrame:
    """The head of the fit's `outliers`, with what is odd about each row."""
    tails, theta = tails.dropna(how="all").head(_ODDEST), fit._theta
    rows = densities.some_rows(rows_of(fit._training()), tails.index.to_numpy())
    groups = fit.memberships[tails.index].argmax(1)
    assert rows.y is not None

    def text(values: Array, error: float) -> list[str]:
        return ["" if np.isnan(value) else number(value, error) for value in values]

    def chances(values: Array) -> list[str]:
        return ["" if np.isnan(p) else "<0.000001" if p < 1e-6 else number(p, p) for p in values]

    unit = np.nanstd(fit._training().columns[-1]) / 100
    columns = [
        ("row", tails.index),
        ("group", fit.groups[groups]),
        ("tail of y", chances(tails.p_y)),
        (fit.response, text(rows.y, unit)),
        ("fitted", text(densities.fitted_values(theta, rows, groups), unit)),
    ]
    if theta.specification.factor_model.p:
        away = np.abs(theta.shapes.apply(rows.X).Z - theta.mu[groups])
        away /= np.sqrt(theta.variances[groups])
        farthest = [
            "" if np.isnan(x[j]) else f"{fit.covariates[j]} = {number(x[j])}"
            for x, j in zip(rows.X, np.nan_to_num(away, nan=-1).argmax(1), strict=True)
        ]
        columns += [("tail of x", chances(tails.p_x)), ("farthest covariate", farthest)]
    names, values = zip(*columns, strict=True)
    return pd.DataFrame(list(zip(*values, strict=True)), columns=names)
