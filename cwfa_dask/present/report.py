"""One self-contained HTML page on a cube."""

import base64
import io
import warnings
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from cwfa_dask.cube.queries import cell_table, unusable
from cwfa_dask.cube.schema import data_of, options_of
from cwfa_dask.present import cube_plots, fit_plots
from cwfa_dask.present.fit_plots import MATRIX_COVARIATES
from cwfa_dask.present.rankings import ranking_table

_LEADERS = 15


def _picture(draw: Callable[..., Any], height: float, side: int = 1) -> str:
    """An SVG whose text stays text, so that the browser's fonts can show names in any script."""
    figure, svg = Figure((9, height), layout="constrained"), io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "cwfa"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        draw(figure.subplots(side, side))
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def render(cube: xr.Dataset, criterion: str) -> str:
    fit, ranking, cells = cube.cwfa.best(criterion), cube.cwfa.ranking(criterion), cell_table(cube)
    p = len(fit.covariates)
    rows = min(p, 30)
    pictures = {}
    if "X" in cube.coords:
        side = min(p, MATRIX_COVARIATES) + 1
        pictures["The groups"] = _picture(
            lambda axes: fit_plots.scatter_matrix(fit, axes=axes), 8, side
        )
    pictures |= {
        "Slopes": _picture(lambda ax: fit_plots.coefficients(fit, ax=ax), 1.5 + 0.32 * rows),
        "Loadings": _picture(lambda ax: fit_plots.loadings(fit, ax=ax), 1.6 + 0.26 * rows),
        "The leading cells": _picture(
            lambda ax: cube_plots.group_factor(cube, criterion, ax=ax), 4.5
        ),
        "All cells": _picture(
            lambda ax: cube_plots.criterion_grid(cube, criterion, ax=ax),
            1.8 + 0.22 * cells.model.nunique(),
        ),
        "The hierarchy": _picture(lambda ax: cube_plots.hierarchy(cube, fit.G, fit.q, ax=ax), 5.5),
    }
    template = files("cwfa_dask.present").joinpath("report.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True).render(
        fit=fit,
        summary=fit.summary()._repr_html_(),
        criterion=criterion.upper(),
        ranking=ranking_table(ranking.head(_LEADERS)).to_html(index=False, border=0),
        n=data_of(cube)["n"],
        n_cells=len(cells),
        n_unusable=len(cells) - len(ranking),
        unusable=unusable(cells),
        pictures=pictures,
        options=options_of(cube),
        version=cube.attrs["cwfa_version"],
    )
