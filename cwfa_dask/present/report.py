"""One self-contained HTML page on a cube."""

import base64
import io
import json
import warnings
from collections.abc import Callable
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import matplotlib
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from cwfa_dask.cube.choices import in_words
from cwfa_dask.cube.consensus.answer import Consensus
from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.queries import cell_table, count_unusable, unusable
from cwfa_dask.present import consensus_plot, cube_plots, fit_plots, row_plots, tables
from cwfa_dask.present.opening import opening
from cwfa_dask.present.rankings import ranking_table

_LEADERS = 15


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


def _markup(table: pd.DataFrame, index: bool = True) -> str:
    return f"<section>{table.to_html(index=index, border=0)}</section>"


def _rows_by_group(answer: Fit | Consensus, title: str) -> _Section:
    side = 1 if len(answer._source.covariates) == 1 else len(row_plots.telling_columns(answer)) + 1
    height = 5 if side <= 2 else 8
    picture = _picture(lambda axes: row_plots.scatter_matrix(answer, axes=axes), height, side, side)
    return _Section(title, picture=picture)


def _of_consensus(answer: Consensus) -> list[_Section]:
    sections = [_Section("The consensus", markup=answer.summary()._repr_html_())]
    if answer.G > 1:
        caption = (
            "Each stripe is one cell's division of the rows. A component takes the colour of the "
            "group that holds most of it, and is paler where a cell splits a group."
        )
        picture = _picture(
            lambda axes: consensus_plot.votes(answer, axes), 6, 2, height_ratios=[1, 5]
        )
        sections.append(_Section("How the cells vote", caption, picture=picture))
    if answer._source.has_rows and not answer._defers:
        sections.append(_rows_by_group(answer, "The groups of the consensus"))
    return sections


def _of_parameters(fit: Fit, intervals: xr.Dataset | None) -> list[_Section]:
    height = fit_plots.coefficients_height(fit)
    picture = _picture(lambda ax: fit_plots.coefficients(fit, intervals, ax=ax), height)
    sections = [_Section("Slopes", picture=picture)]
    if intervals is not None:
        title, table = tables.intervals_table(fit, intervals)
        sections.append(_Section("Intervals", f"{title}.", _markup(table)))
    if fit.q:
        picture = _picture(
            lambda ax: fit_plots.loadings(fit, ax=ax), fit_plots.loadings_height(fit)
        )
        sections.append(_Section("Loadings", picture=picture))
    return sections


def _of_residuals(fit: Fit, tails: pd.DataFrame) -> list[_Section]:
    return [
        _Section(
            "Residuals",
            "Each row against its own group's regression, on a normal scale. If the fit is right, "
            "the left is a level band and the right follows the line.",
            picture=_picture(lambda axes: row_plots.residuals(fit, axes), 4, 1, 2, sharey=True),
        ),
        _Section(
            "The oddest rows",
            "A tail is the chance of lying so far out in the row's group. Among sound rows the "
            f"least is about {1 / tails.count().sum():.1g}. Rows count from 0.",
            _markup(tables.oddest_rows(fit, tails), index=False),
        ),
    ]


def _of_cells(cube: xr.Dataset, criterion: str, fit: Fit, n_models: int) -> list[_Section]:
    pictures = {
        "The leading cells": _picture(
            lambda ax: cube_plots.group_factor(cube, criterion, ax=ax), 4.5
        ),
        "All cells": _picture(
            lambda ax: cube_plots.criterion_grid(cube, criterion, ax=ax), 1.8 + 0.22 * n_models
        ),
        "The hierarchy": _picture(lambda ax: cube_plots.hierarchy(cube, fit.G, fit.q, ax=ax), 5.5),
    }
    return [_Section(title, picture=picture) for title, picture in pictures.items()]


def render(
    cube: xr.Dataset,
    criterion: str,
    consensus: Consensus | None = None,
    intervals: xr.Dataset | None = None,
) -> str:
    """The page. `intervals` is the bootstrap of the best fit by `criterion`."""
    fit, ranking, cells = cube.cwfa.best(criterion), cube.cwfa.ranking(criterion), cell_table(cube)
    source = fit._source
    tails = fit.outliers() if source.has_rows else None
    sections = [
        *(_of_consensus(consensus) if consensus else []),
        _Section(f"The best fit by {criterion.upper()}", markup=fit.summary()._repr_html_()),
        *([_rows_by_group(fit, "The groups")] if source.has_rows else []),
        *_of_parameters(fit, intervals),
        *([] if tails is None else _of_residuals(fit, tails)),
    ]
    findings, doubts = opening(consensus or fit, fit, ranking, tails, intervals)
    template = files("cwfa_dask.present").joinpath("report.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True).render(
        source=source,
        findings=findings,
        doubts=doubts,
        sections=sections,
        criterion=criterion.upper(),
        ranking=_markup(ranking_table(ranking.head(_LEADERS)), index=False),
        n_cells=len(cells),
        n_unusable=count_unusable(cells),
        unusable=unusable(cells),
        of_cells=_of_cells(cube, criterion, fit, cells.model.nunique()),
        choices="auto" in cube.attrs and in_words(json.loads(cube.attrs["auto"]), False),
        version=cube.attrs["cwfa_version"],
    )
