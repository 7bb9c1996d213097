"""The mathematics. No files, processes, Dask or printing."""
