"""The science, and the dask graphs that run it."""
