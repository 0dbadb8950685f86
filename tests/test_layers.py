"""Imports point down the layers only, and only the compiled back end needs Numba."""

import ast
import functools
import graphlib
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


@functools.cache
def imported_by(name):
    """Dotted names, also those that a function imports when it is called."""
    nodes = ast.walk(ast.parse(MODULES[name].read_text(encoding="utf-8")))
    imports = [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    return [
        ".".join(filter(None, [getattr(node, "module", None), each.name])) for node in imports for each in node.names
    ]


def imports_of(layer):
    for name, path in MODULES.items():
        for module in imported_by(name) if name.startswith(f"{layer}.") else ():
            yield path.name, module.split(".")


def test_no_files_import_each_other_in_a_circle():
    def files_of(name):
        ours = [each.removeprefix("leanmeans.") for each in imported_by(name) if each.startswith("leanmeans.")]
        return {file for each in ours for file in (each, each.rpartition(".")[0]) if file in MODULES}

    graph = {name: files_of(name) for name in MODULES}
    assert "runtime.compiler.frontend" in graph["runtime.jit"]
    graphlib.TopologicalSorter(graph).prepare()  # raises, and names the circle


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
    assert [user for user in users if home not in user] == ([("io", "sparse.py")] if library == "sklearn" else [])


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
