"""The search as rounds of one Dask graph, on local threads or on a cluster."""
