"""Compiled AECM. Kernels know arrays and flags; `cwfa_dask.kernels.layout` describes the arrays."""
