"""One self-contained HTML page on a cube. Its order and its prose are in `report.html`."""

import base64
import io
import json
import warnings
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from cwfa_dask.cube import group_tables, queries
from cwfa_dask.cube.choices import in_words
from cwfa_dask.cube.consensus.answer import Consensus
from cwfa_dask.cube.description import model_in_words
from cwfa_dask.cube.evidence.verdict import LIMIT
from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.salience import term_means
from cwfa_dask.cube.summary import as_markup
from cwfa_dask.data.matching import covariate_order
from cwfa_dask.model.options import check_options
from cwfa_dask.present import (
    consensus_plot,
    cube_plots,
    evidence_plot,
    fit_plots,
    row_plots,
    tables,
)
from cwfa_dask.present.opening import findings

_MOST_NAMES = 60
_PLOTS = consensus_plot, cube_plots, evidence_plot, fit_plots, row_plots


def _picture(draw: Callable[..., Any], *of: Any, height: float, grid: Any = (), **more: Any) -> str:
    """An SVG whose text stays text, so that the browser's fonts can show names in any script."""
    figure, svg = Figure((9, height), layout="constrained"), io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "cwfa"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        draw(*of, **{"axes" if grid else "ax": figure.subplots(*grid, **more)})
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _call(cube: xr.Dataset, answer: Fit | Consensus) -> str:
    """Python that does the search again."""
    source, defaults = answer._source, check_options({}).as_dict()
    columns = [*covariate_order(source.about), source.response, *source.role_names.values()]
    weighted = source.survey or (source.has_rows and not cube.weight.isin([0, 1]).all())
    arrays = {"labels": source.about["classes"], "sample_weight": weighted}
    arrays["init"] = source.about.get("digests", {}).get("init")
    changed = {k: v for k, v in source.options.items() if k == "q" or v != defaults.get(k)}
    arguments = [
        f"table[{columns!r}]" if len(columns) <= _MOST_NAMES else "table",
        repr(source.response),
        *(f"{name}={name}" for name, given in arrays.items() if given),
        *(f"{name}={value!r}" for name, value in (source.role_names | changed).items()),
    ]
    chosen = "consensus()"
    if isinstance(answer, Fit):
        chosen = f"fit({answer.model!r}, G={answer.G}, q={answer.q})"
    listed = "".join(f"    {argument},\n" for argument in arguments)
    return f"import cwfa_dask as cwfa\ncube = cwfa.search(\n{listed})\ncube.cwfa.{chosen}.summary()"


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
    answer, source, evidence = consensus or fit, fit._source, cube.cwfa._cheap_evidence()
    tails = fit.outliers() if source.has_rows else None
    # So far out that only one sound table in twenty has such a row.
    outlying = 0 if tails is None else (tails.min(axis=1) < 0.05 / tails.count().sum()).sum()
    opening = findings(answer, fit, ranking, not (evidence and evidence._warnings(answer.G)))
    modules = {own.__name__.split(".")[-1]: own for own in (*_PLOTS, group_tables, queries, tables)}
    page = files("cwfa_dask.present").joinpath("report.html").read_text(encoding="utf-8")
    return jinja2.Template(page, autoescape=True, undefined=jinja2.StrictUndefined).render(
        locals() | modules,
        picture=_picture,
        as_markup=as_markup,
        limit=LIMIT,
        coefficients=answer._regressions.at_hand(patient=True),
        n_described=np.isfinite(term_means(answer._theta)[0]).sum(),
        is_best=np.array_equal(answer.intercept, fit.intercept),
        model=model_in_words(fit.model, fit._theta, source),
        python=_call(cube, answer),
        choices="auto" in cube.attrs and in_words(json.loads(cube.attrs["auto"]), False),
    )
