"""Compiling, caching and running kernels: vectors, threads and the target processor. It knows nothing of k-means."""
