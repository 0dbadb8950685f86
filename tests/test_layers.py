"""Imports point down the layers only, and only the compiled back end needs Numba."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import leanmeans

PACKAGE = Path(leanmeans.__file__).parent
LAYERS = [
    "core",
    "runtime",
    "rows",
    "algorithms",
    "seeding",
    "backends",
    "methods",
    "io",
    "report",
    "estimators",
    "cli",
]
COMPILED = ["runtime", "rows", "algorithms", "seeding", "backends.local", "backends.dask"]
MODULES = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}


def imports_of(layer):
    for name, path in MODULES.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if name.startswith(f"{layer}.") else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                for alias in node.names:
                    yield path.name, ".".join(filter(None, [getattr(node, "module", None), alias.name])).split(".")


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    above = set(LAYERS[LAYERS.index(layer) + 1 :]) | {"estimators"} - {layer}
    assert [file for file, module in imports_of(layer) if module[0] == "leanmeans" and above & set(module[1:2])] == []


@pytest.mark.parametrize(
    ("library", "home"), [("sklearn", "estimators"), ("llvmlite", "runtime"), ("numba", "runtime")]
)
def test_a_library_stays_in_its_place(library, home):
    users = {(layer, file) for layer in LAYERS for file, module in imports_of(layer) if module[0] == library}
    assert users
    assert [user for user in users if home not in user] == [("io", "sparse.py")] * (library == "sklearn")  # for libsvm


def test_methods_reach_a_back_end_only_through_the_choice():
    below = {".".join(module[1:3]) for _, module in imports_of("methods") if module[0] == "leanmeans"}
    assert {name for name in below if not name.startswith(("core.", "methods."))} == {"backends.choice"}


def test_only_the_compiled_layers_import_numba():
    names = [name for name in MODULES if not name.startswith((*COMPILED, "__"))]
    script = "".join(f"import leanmeans.{name}\n" for name in names)
    script += "import sys; print({'numba', 'llvmlite'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, len(names) > 60) == ("set()\n", True), done.stderr


def test_numba_is_in_one_package_and_its_private_parts_in_one_file():
    uses = {(file, ".".join(module[:3])) for file, module in imports_of("runtime") if module[0] == "numba"}
    assert {file for file, _ in uses} <= {path.name for path in (PACKAGE / "runtime" / "compiler").iterdir()}
    public = "numba.types", "numba.from_dtype", "numba.extending", "numba.core.cgutils"
    assert {file for file, name in uses if not name.startswith(public)} == {"frontend.py"}
