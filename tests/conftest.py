"""Small inputs would all run in NumPy, so tests run compiled unless they ask for another back end."""

import json
import os

import pytest

os.environ["_LEANMEANS_BACKEND"] = "compiled"  # child processes and Dask's workers inherit it
# The tests' two processes share the cores, and other libraries' idle threads would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of dozens of child processes would parse the source again


@pytest.fixture(params=["compiled", "plain"])
def each_backend(request):
    from cases import backend

    with backend(request.param):
        yield request.param


@pytest.fixture
def read(tmp_path):
    from tables import read_paths

    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_paths(path, **options)

    return read


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder."""
    from leanmeans.cli.app import main

    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        found, printed = main(command.split()), capsys.readouterr()
        assert found == status, printed.err
        return json.loads(printed.out) if "--json" in command and not status else printed

    return run
