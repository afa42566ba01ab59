"""Plots of a cube and of a fit. Each draws on the axes given, or on new ones, and returns them."""

from cwfa_dask.present.cube_plots import criterion_grid, group_factor, hierarchy
from cwfa_dask.present.fit_plots import coefficients, loadings
from cwfa_dask.present.row_plots import scatter_matrix

__all__ = [
    "coefficients",
    "criterion_grid",
    "group_factor",
    "hierarchy",
    "loadings",
    "scatter_matrix",
]
