"""The plan as Dask graphs, on local threads or on a cluster."""
