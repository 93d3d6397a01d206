"""Spreading work over threads, processes or a Dask cluster, and saving it as it goes."""
