"""The back end for Dask collections. Each worker runs the local back end's kernels on its chunks."""
