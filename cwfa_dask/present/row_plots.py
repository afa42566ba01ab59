"""Plots of the rows of a search, by the groups of a fit or a consensus."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from cwfa_dask.cube import densities, salience
from cwfa_dask.cube.consensus.answer import Consensus
from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.outliers import response_ranks
from cwfa_dask.cube.source import rows_of
from cwfa_dask.present import style
from cwfa_dask.present.style import add_fonts, colour, legend_beside, literal, literals
from cwfa_dask.support.arrays import Array
from cwfa_dask.support.errors import InputError
from cwfa_dask.support.messages import quoted

_MATRIX_COVARIATES = 4
_POINTS_IN_GROUP = 1000
_MOST_TICKS = 12


class _Column(NamedTuple):
    name: str
    values: Array  # NaN where missing
    levels: Sequence[Any] = ()  # what whole values stand for, if they are codes

    def jittered(self, seed: int) -> Array:
        """Codes are spread out, so that their rows do not hide each other."""
        noise = np.random.default_rng(seed).uniform(-0.2, 0.2, len(self.values))
        return self.values + noise if self.levels else self.values

    def mark(self, axis: Any) -> None:
        if 0 < len(self.levels) <= _MOST_TICKS:
            axis.set_ticks(range(len(self.levels)), literals(self.levels, 12))


def _members(fit: Fit | Consensus) -> tuple[list[Array], list[Array]]:
    """Each group's rows, and those of them that are drawn as points."""
    shares, rng = fit.memberships, np.random.default_rng(0)
    groups = np.where(np.isnan(shares[:, 0]), -1, shares.argmax(1))
    members = [np.flatnonzero(groups == g) for g in range(fit.G)]
    return members, [rng.permutation(rows)[:_POINTS_IN_GROUP] for rows in members]


def _points(ax: Axes, across: Array, up: Array, drawn: list[Array]) -> list[Any]:
    size = 12 if sum(map(len, drawn)) < 600 else 4
    look: dict[str, Any] = {"alpha": 0.7, "linewidths": 0, "rasterized": True}
    return [
        ax.scatter(across[rows], up[rows], size, colour(g), marker=style.marker(g), **look)
        for g, rows in enumerate(drawn)
    ]


def telling_columns(fit: Fit | Consensus) -> list[str]:
    """The numeric covariates that separate the groups most, or for want of any, the categories."""
    theta, source = fit._theta, fit._source
    sizes, p = salience.prominence(theta), len(source.covariates)
    if p:
        return [source.covariates[j] for j in salience.leading(sizes[:p], _MATRIX_COVARIATES)]
    largest = np.array([sizes[span].max() for span in theta.spans])
    return [list(source.levels)[c] for c in salience.leading(largest, _MATRIX_COVARIATES)]


def _columns(fit: Fit | Consensus, names: Sequence[str]) -> list[_Column]:
    """The response, and these covariates."""
    source, data = fit._source, fit._source.training()
    columns = dict(zip(source.covariates, map(_Column, data.names, data.columns), strict=False))
    for name, levels, codes, _ in data.categories:
        columns[name] = _Column(name, np.where(codes < 0, np.nan, codes), levels)
    if unknown := [name for name in names if name not in columns]:
        raise InputError(
            f"The fit has no covariate {quoted(unknown)}. It has {quoted(columns, 12)}."
        )
    return [_Column(source.response, data.columns[-1], source.outcomes), *map(columns.get, names)]  # type: ignore[list-item]


def _curves(fit: Fit | Consensus, x: Array, members: list[Array]) -> Iterator[Any]:
    """Each group's regression over the span of its rows, at their mean level and exposure."""
    theta, data = fit._theta, fit._source.training()
    for g, rows in enumerate(members):
        if len(own := x[rows][~np.isnan(x[rows])]):
            grid = np.linspace(own.min(), own.max(), 50)
            eta = theta.intercept[g] + theta.slope[g, 0] * grid
            for codes, span in zip(data.codes[rows].T, theta.spans, strict=True):
                eta += theta.level_slope[g, span][codes.clip(0)].mean()
            scale = 1.0 if data.exposure is None else np.nanmean(data.exposure[rows])
            scale *= 1 - theta.zero_probability[g]
            yield g, grid, scale * theta.response.inverse_link(eta)


def _lines(fit: Fit | Consensus, ax: Axes) -> None:
    (y, x), (members, drawn) = _columns(fit, fit._source.covariates), _members(fit)
    handles = _points(ax, x.values, y.jittered(0), drawn)
    for g, grid, means in _curves(fit, x.values, members):
        ax.plot(grid, means, color=colour(g), linewidth=2)
    ax.set(xlabel=literal(x.name), ylabel=literal(y.name))
    y.mark(ax.yaxis)
    legend_beside(ax, handles, fit.groups, "group")
    add_fonts(ax)


def _histograms(ax: Axes, column: _Column, members: list[Array]) -> list[Any]:
    low, high = np.nanmin(column.values), np.nanmax(column.values)
    bins: Any = np.arange(low - 0.5, high + 1) if column.levels else np.linspace(low, high, 20)
    return [
        ax.hist(column.values[rows], bins, histtype="step", color=colour(g))[2][0]  # type: ignore[index]
        for g, rows in enumerate(members)
    ]


def _matrix(fit: Fit | Consensus, columns: list[_Column], axes: Array, groups: list[str]) -> None:
    k, (members, drawn) = len(columns), _members(fit)
    names = literals([column.name for column in columns], 20, lines=2)
    jittered = [column.jittered(j) for j, column in enumerate(columns)]
    handles = {}
    for (i, j), ax in np.ndenumerate(axes):
        if i == j:
            handles[i, j] = _histograms(ax, columns[j], members)
        else:
            handles[i, j] = _points(ax, jittered[j], jittered[i], drawn)
            columns[i].mark(ax.yaxis)
        columns[j].mark(ax.xaxis)
        ax.tick_params(labelsize=7, labelbottom=i == k - 1, labelleft=j == 0 and i > 0, left=i != j)
        ax.tick_params("x", labelrotation=90 * (len(columns[j].levels) > 2))
        ax.set_xlabel(names[j] if i == k - 1 else "", size=8)
        ax.set_ylabel(names[i] if j == 0 else "", size=8)
    for j, column in enumerate(columns[1:], 1):
        if [column.name] == fit._source.covariates:
            for g, grid, means in _curves(fit, column.values, members):
                axes[0, j].plot(grid, means, color=colour(g))
    legend = axes[0, 0].figure.legend(
        handles[0, k - 1], groups, title="group", loc="outside right upper", frameon=False
    )
    add_fonts(legend, *axes.flat)


def scatter_matrix(
    fit: Fit | Consensus, covariates: Sequence[str] | None = None, *, axes: Any = None
) -> Any:
    """Plot the response and the covariates by group.

    With one numeric covariate, the default is a single panel of the rows and each group's line.
    At most 1,000 rows of each group are drawn as points.

    Parameters
    ----------
    fit : Fit or a consensus
        Its cube must hold the rows.
    covariates : sequence of str, optional
        Numeric or categorical. By default the four numeric ones that separate the groups most.
    axes : square array of Axes, optional
        With a row for the response and for each covariate.

    Returns
    -------
    square array of Axes
    """
    alone = covariates is None and len(fit._source.covariates) == 1
    columns = _columns(fit, telling_columns(fit) if covariates is None else covariates)
    if alone and (axes is None or np.size(axes) == 1):
        axes = style.new_figure(8, 5).subplots() if axes is None else axes
        axes = np.reshape(axes, (1, 1))
        _lines(fit, axes[0, 0])
        return axes
    k, groups = len(columns), literals(fit.groups, 20, lines=2)
    beside = 0.5 + 0.09 * max(style.breadth(line) for name in groups for line in name.split("\n"))
    if axes is None:
        axes = style.new_figure(1.7 * k + beside, 1.7 * k).subplots(k, k, squeeze=False)
    if (axes := np.asarray(axes)).shape != (k, k):
        raise InputError(f"axes must be {k} × {k} for these covariates, not {axes.shape}.")
    _matrix(fit, columns, axes, groups)
    return axes


def residuals(fit: Fit, axes: Sequence[Axes]) -> None:
    """Quantile residuals, which are standard normal in every family if the fit is right."""
    theta, drawn = fit._theta, _members(fit)[1]
    rows = densities.some_rows(rows_of(fit._training()), np.concatenate(drawn))
    groups = np.repeat(np.arange(fit.G), list(map(len, drawn)))
    ranks = response_ranks(theta, rows)[np.arange(len(groups)), groups]
    scores = ndtri(ranks.clip(1e-15, 1 - 1e-15))
    drawn = [np.flatnonzero((groups == g) & ~np.isnan(scores)) for g in range(fit.G)]
    expected = np.full(len(scores), np.nan)
    for own in drawn:
        expected[own[np.argsort(scores[own])]] = ndtri((np.arange(len(own)) + 0.5) / len(own))
    _points(axes[0], densities.fitted_values(theta, rows, groups), scores, drawn)
    axes[0].axhline(0, color="0.35", linewidth=1)
    axes[0].set(xlabel=f"fitted {literal(fit.response)}", ylabel="quantile residual")
    handles = _points(axes[1], expected, scores, drawn)
    axes[1].axline((0, 0), slope=1, color="0.35", linewidth=1)
    axes[1].set(xlabel="normal quantile within the group")
    legend_beside(axes[1], handles, fit.groups, "group")
    add_fonts(*axes)
