"""One self-contained HTML page on a cube."""

import base64
import io
import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from importlib.resources import files
from itertools import starmap
from typing import Any, NamedTuple

import jinja2
import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from cwfa_dask.cube.choices import in_words
from cwfa_dask.cube.consensus.answer import Consensus
from cwfa_dask.cube.evidence.verdict import LIMIT, Evidence
from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.group_tables import Tables, profile_tables, regression_tables
from cwfa_dask.cube.queries import cell_table, count_unusable, unusable
from cwfa_dask.cube.salience import term_means
from cwfa_dask.cube.summary import as_markup
from cwfa_dask.present import (
    consensus_plot,
    cube_plots,
    evidence_plot,
    fit_plots,
    row_plots,
    tables,
)
from cwfa_dask.present.methods import call, methods
from cwfa_dask.present.opening import findings
from cwfa_dask.support.errors import InputError

_LEADERS = 15
Answer = Fit | Consensus


class _Section(NamedTuple):
    title: str
    caption: str = ""
    markup: str = ""
    picture: str = ""


def _picture(draw: Callable[..., Any], height: float, *grid: int, **layout: Any) -> str:
    """An SVG whose text stays text, so that the browser's fonts can show names in any script."""
    figure, svg = Figure((9, height), layout="constrained"), io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "cwfa"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        draw(figure.subplots(*grid, **layout))
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _markup(table: pd.DataFrame) -> str:
    return f"<section>{table.to_html(index=False, border=0)}</section>"


def _side_by_side(found: Tables) -> str:
    return "".join(starmap(as_markup, found.items()))


def _of_evidence(evidence: Evidence | None) -> Iterator[_Section]:
    if evidence and (count := len(evidence_plot.panels(evidence))):
        picture = _picture(partial(evidence_plot.why, evidence), 3.2, 1, count)
        caption = f"The colours are the groups of the leading mixture. {LIMIT}"
        yield _Section("The evidence", caption, _side_by_side(evidence._tables), picture)


def _of_groups(answer: Answer) -> Iterator[_Section]:
    theta, source = answer._theta, answer._source
    if answer.G > 1 and (count := np.isfinite(term_means(theta)[0]).sum()):
        draw = partial(fit_plots.profiles, answer)
        yield _Section("Profiles of the groups", picture=_picture(draw, fit_plots.height(count)))
    yield _Section("The groups in numbers", markup=_side_by_side(profile_tables(theta, source)))
    found = regression_tables(answer._regressions, intervals=True)
    picture = theta.n_slopes and _picture(
        lambda ax: fit_plots.coefficients(answer, ax=ax), fit_plots.height(theta.n_slopes, theta.G)
    )
    yield _Section("Coefficients", "", _side_by_side(found), picture or "")


def _of_tests(answer: Answer, ratios: Any, outside: Any) -> Iterator[_Section]:
    with suppress(InputError):  # the methods say why there are no errors
        if len(table := tables.slope_tests_table(answer._regressions.compare_slopes(quiet=True))):
            caption = (
                "Wald's tests that a coefficient is the same in all groups. The corrected p-values "
                "allow for the number of tests, by Holm's method."
            )
            yield _Section("Tests of equal slopes", caption, _markup(table))
    if ratios is not None:
        caption, table = tables.ratio_table(ratios)
        yield _Section("Tests of the number of groups", caption, _markup(table))
    if outside is not None:
        caption = (
            "They are corrected for errors of classification (BCH). A p-value is that of Wald's "
            "test that the variable is alike in all groups."
        )
        markup = as_markup(*tables.outside_table(outside, "this report"))
        yield _Section("Tests of outside variables", caption, markup)


def _of_rows(answer: Answer, fit: Fit, tails: pd.DataFrame) -> Iterator[_Section]:
    side = 1 if len(fit.covariates) == 1 else len(row_plots.telling_columns(answer)) + 1
    height = 5 if side <= 2 else 8
    picture = _picture(lambda axes: row_plots.scatter_matrix(answer, axes=axes), height, side, side)
    yield _Section("The rows by group", picture=picture)
    yield _Section(
        "Residuals of the best fit",
        "Each row against its own group's regression, on a normal scale. If the fit is right, "
        "the left is a level band and the right follows the line.",
        picture=_picture(lambda axes: row_plots.residuals(fit, axes), 4, 1, 2, sharey=True),
    )
    yield _Section(
        "The oddest rows in the best fit",
        "A tail is the chance of lying so far out in the row's group. Among sound rows the "
        f"least is about 1 in {tails.count().sum():,}. Rows count from 0.",
        _markup(tables.oddest_rows(fit, tails)),
    )


def _of_fits(answer: Answer, fit: Fit, intervals: xr.Dataset | None) -> Iterator[_Section]:
    if isinstance(answer, Consensus) and answer.G > 1:
        caption = (
            "Each stripe is one fit's division of the rows. A component takes the colour of the "
            "group that holds most of it, and is paler where a fit splits a group."
        )
        draw = partial(consensus_plot.votes, answer)
        yield _Section("How the fits vote", caption, "", _picture(draw, 6, 2, height_ratios=[1, 5]))
    if not np.array_equal(answer.intercept, fit.intercept):
        yield _Section("The best single fit", markup=fit.summary()._repr_html_())
    if intervals is not None:
        yield _Section("The bootstrap", markup=as_markup(*tables.intervals_table(fit, intervals)))
    if fit.q:
        height = fit_plots.height(fit._theta.specification.factor_model.p)
        picture = _picture(lambda ax: fit_plots.loadings(fit, ax=ax), height)
        yield _Section("Loadings of the best fit", picture=picture)


def _of_search(cube: xr.Dataset, criterion: str, fit: Fit) -> Iterator[_Section]:
    cells, ranking = cell_table(cube), cube.cwfa.ranking(criterion)
    caption = (
        f"A star marks a fit within 1% of the best. {count_unusable(cells)} of the {len(cells)} "
        f"combinations of model, G and q have no usable fit. {'; '.join(unusable(cells))}"
    )
    picture = _picture(lambda ax: cube_plots.group_factor(cube, criterion, ax=ax), 4.5)
    yield _Section(
        "The leading fits", caption, _markup(tables.ranking_table(ranking[:_LEADERS])), picture
    )
    height = 1.8 + 0.22 * cells.model.nunique()
    picture = _picture(lambda ax: cube_plots.criterion_grid(cube, criterion, ax=ax), height)
    yield _Section("All fits", picture=picture)
    picture = _picture(lambda ax: cube_plots.hierarchy(cube, fit.G, fit.q, ax=ax), 5.5)
    yield _Section("The hierarchy of models", picture=picture)


def render(
    cube: xr.Dataset,
    criterion: str,
    consensus: Consensus | None = None,
    intervals: xr.Dataset | None = None,
    ratios: pd.DataFrame | None = None,
    outside: pd.DataFrame | None = None,
) -> str:
    """The page. The last three are from `bootstrap`, `likelihood_ratio_test` and `relate`."""
    fit, ranking = cube.cwfa.best(criterion), cube.cwfa.ranking(criterion)
    answer, source, evidence = consensus or fit, fit._source, cube.cwfa._evidence_if_rows()
    verdict, tails = evidence and evidence._verdict, fit.outliers() if source.has_rows else None
    doubts = [note for note in answer.warnings if note != verdict]
    doubts += answer._regressions.at_hand(patient=True).attrs["warnings"]
    # So far out that only one sound table in twenty has such a row.
    if tails is not None and (wild := (tails.min(axis=1) < 0.05 / tails.count().sum()).sum()):
        doubts.append(f"Check the oddest rows, below: chance does not explain {wild:,} of them.")
    caption = (
        f"The leading fit by {criterion.upper()} for each number of groups. Larger criteria are "
        "better. The relative entropy is 1 if every row's group is certain. The last column is "
        "the mean probability of a group for its own rows, in the group where that is least."
    )
    enumeration = _markup(tables.enumeration_table(cube.cwfa.enumeration(criterion)))
    real = not (evidence and evidence._warnings(answer.G))
    template = files("cwfa_dask.present").joinpath("report.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True).render(
        source=source,
        is_consensus=answer is not fit,
        findings=[*filter(None, [verdict]), *findings(answer, fit, ranking, real)],
        doubts=doubts,
        sections=[
            *_of_evidence(evidence),
            _Section("The number of groups", caption, enumeration),
            *_of_groups(answer),
            *_of_tests(answer, ratios, outside),
        ],
        methods=methods(answer, fit, criterion, len(ranking)),
        call=call(cube, answer),
        choices="auto" in cube.attrs and in_words(json.loads(cube.attrs["auto"]), False),
        appendix=[
            *(() if tails is None else _of_rows(answer, fit, tails)),
            *_of_fits(answer, fit, intervals),
            *_of_search(cube, criterion, fit),
        ],
        version=cube.attrs["cwfa_version"],
    )
