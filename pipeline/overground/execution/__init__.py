"""Running tasks in this process or on Dask, in chunks that can be resumed."""
