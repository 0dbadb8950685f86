"""Small inputs would all run in NumPy, so tests run compiled unless they ask for another back end."""

import os

import pytest

os.environ["_LEANMEANS_BACKEND"] = "compiled"  # child processes and Dask's workers inherit it


@pytest.fixture(params=["compiled", "plain"])
def each_backend(request):
    from cases import backend

    with backend(request.param):
        yield request.param
