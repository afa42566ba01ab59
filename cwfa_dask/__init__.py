"""Cluster-weighted factor analyzers on Numba, Dask and xarray."""
