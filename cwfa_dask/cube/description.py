"""A fit in words and tables."""

import html
import textwrap
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
import xarray as xr

from cwfa_dask.cube.failures import failures_of
from cwfa_dask.cube.schema import data_of, options_of
from cwfa_dask.fitting.failures import describe
from cwfa_dask.model.family import constraints, identifiable

if TYPE_CHECKING:
    from cwfa_dask.cube.fit import Fit


class Summary(str):
    """Text that shows as itself at a prompt, and as tables in a notebook."""

    _html: str

    def __new__(cls, text: str, markup: str = "") -> Self:
        summary = super().__new__(cls, text)
        summary._html = markup
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def _edges(cell: xr.Dataset) -> list[str]:
    """Where a feasible neighbour of the cell was not searched."""
    options, about = options_of(cell), data_of(cell)
    G, q, p, known = int(cell.G), int(cell.q), len(about["covariates"]), len(about["classes"])
    free_rows = about["n"] - about["n_labelled"]
    more_groups = about["n"] >= (G + 1) * (p + 2) and free_rows >= (G + 1 - known) * (p + 2)
    edges = [
        (max(options["G"]) == G and more_groups, "more groups"),
        (min(options["G"]) == G > max(known, 1), "fewer groups"),
        (max(options["q"]) == q and identifiable(str(cell.model.values), q + 1, p), "more factors"),
        (min(options["q"]) == q > 1, "fewer factors"),
    ]
    return [words for applies, words in edges if applies]


def cautions(cell: xr.Dataset) -> list[str]:
    options, about = options_of(cell), data_of(cell)
    many_optima = int(cell.G) > 1 and about["n_labelled"] < about["n"] * (1 - 1e-9)
    edges = _edges(cell)
    notes = [
        (not cell.attrs.get("complete", 1), "The search is unfinished, so better fits may follow."),
        ("failures" in cell.attrs, describe(failures_of(cell))),
        (edges, f"This fit lies on the edge of the grid. Try {' and '.join(edges)}."),
        (
            many_optima and int(cell.n_reached) == 1,
            "This optimum was reached only once, so a better one may exist. Try more starts or "
            "another seed.",
        ),
        (
            cell.status.item() == "max_iter",
            f"The run stopped at max_iter={options['max_iter']} before it converged. Raise "
            "max_iter.",
        ),
        (
            bool(cell.heywood),
            "Heywood case: the factors explain some covariate entirely, and its psi is held at "
            "a floor. The fit is usable, but may have too many factors.",
        ),
    ]
    return [note for applies, note in notes if applies]


def number(value: float) -> str:
    """Five digits or so, with an exponent only for extremes."""
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:.5g}"


def _model_in_words(model: str) -> str:
    flags = constraints(model)
    sigma2, loadings, psi = ("shared" if flag else "own" for flag in flags[:3])
    shape = "isotropic" if flags.isotropic else "diagonal"
    return f"Groups have {sigma2} residual variance, {loadings} loadings and {psi} {shape} noise."


def _tables(fit: "Fit") -> dict[str, pd.DataFrame]:
    sizes = [fit.proportion, fit.proportion * data_of(fit._cell)["n"]]
    regressions = np.vstack([fit.intercept, fit.slope.T, np.sqrt(fit.sigma2)])
    groups = pd.Index([str(name) for name in fit.groups], name="group")
    return {
        "Groups": pd.DataFrame(
            [[f"{x:.3f}" for x in sizes[0]], [f"{x:.1f}" for x in sizes[1]]],
            ["proportion", "rows"],
            groups,
        ),
        f"Regression of {fit.response}": pd.DataFrame(
            regressions, ["(intercept)", *fit.covariates, "(residual sd)"], groups
        ).map(number),
        "Means": pd.DataFrame(fit.mu.T, fit.covariates, groups).map(number),
    }


def summarise(fit: "Fit") -> Summary:
    cell = fit._cell
    title = f"{fit.model}, G={fit.G}, q={fit.q}"
    facts = [
        _model_in_words(fit.model),
        f"BIC {fit.bic:.2f}, ICL {fit.icl:.2f}, AIC {fit.aic:.2f} (larger is better); "
        f"log-likelihood {fit.loglik:.2f} with {fit.n_params} parameters.",
        f"Start: {cell.origin.item()}. Reached from {int(cell.n_reached)} start(s).",
    ]
    tables, warnings = _tables(fit), [f"Warning: {note}" for note in fit.warnings]
    text = [
        "\n".join([title, *facts]),
        *(f"{name}\n{textwrap.indent(table.to_string(), '  ')}" for name, table in tables.items()),
        *(textwrap.fill(note, 100) for note in warnings),
    ]
    markup = [
        f"<h3>{title}</h3>",
        "<p>" + "<br>".join(map(html.escape, facts)) + "</p>",
        *(f'<p class="warning">{html.escape(note)}</p>' for note in warnings),
        *(
            f"<section><h4>{html.escape(name)}</h4>{table.to_html(border=0)}</section>"
            for name, table in tables.items()
        ),
    ]
    # The classes keep Jupyter from reading dollar signs in names as mathematics.
    return Summary(
        "\n\n".join(text), f'<div class="fit tex2jax_ignore mathjax_ignore">{"".join(markup)}</div>'
    )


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
