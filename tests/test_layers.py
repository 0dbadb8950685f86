"""Imports point down the layers only."""

import ast
from pathlib import Path

import pytest

import leanmeans

PACKAGE = Path(leanmeans.__file__).parent
LAYERS = ["kernels", "algorithms", "engine", "backends", "methods", "io", "estimators", "cli"]


def imports_of(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for alias in node.names:
                    yield path.name, [*filter(None, [getattr(node, "module", None)]), alias.name][0].split(".")


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    above = set(LAYERS[LAYERS.index(layer) + 1 :]) | {"estimators"} - {layer}
    assert [file for file, module in imports_of(layer) if module[0] == "leanmeans" and above & set(module[1:2])] == []


@pytest.mark.parametrize(("library", "home"), [("sklearn", "estimators"), ("llvmlite", "vector.py")])
def test_a_library_stays_in_its_place(library, home):
    users = {(layer, file) for layer in LAYERS for file, module in imports_of(layer) if module[0] == library}
    assert users
    assert [user for user in users if home not in user] == []
