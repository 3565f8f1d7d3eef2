"""Dask collections to a graph of jobs."""
