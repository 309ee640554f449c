"""Runs a plan: in memory, or into a result folder on threads or on Dask."""
