"""Compiled AECM. Kernels know arrays and flags; `cwfa_dask.layout` describes the arrays."""
