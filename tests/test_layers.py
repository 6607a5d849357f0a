"""Imports run one way, and form no circle."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
INNER = [
    *["cli", "loading", "functional", "plot", "models", "io", "inference", "backends"],
    *["terms", "formula", "families", "priors", "spaces", "linalg", "layout", "geometry"],
]
LAYERS = ["simulations", "competitors", *(f"stpde.{name}" for name in INNER)]
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for package in ["simulations", "competitors", "stpde"]
    for file in (ROOT / package).rglob("*.py")
}


def imported_by(module):
    """Our modules that it imports at any depth, or names in a string to import later."""
    names = set()
    for node in ast.walk(ast.parse(FILES[module].read_bytes())):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            inner = [f"{node.module}.{alias.name}" for alias in node.names]
            names |= {name if name in FILES else node.module for name in inner}
        elif isinstance(node, ast.Constant) and "." in str(node.value) and node.value != module:
            names.add(node.value)
    return names & FILES.keys()


def is_within(module, layer):
    return f"{module}.".startswith(f"{layer}.")


@pytest.fixture(scope="module")
def graph():
    return {module: imported_by(module) for module in FILES}


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_no_layer_imports_one_above_it(layer, graph):
    above = LAYERS[: LAYERS.index(layer)]
    assert not [
        f"{module} imports {name}"
        for module in graph
        for name in graph[module]
        if is_within(module, layer) and any(is_within(name, top) for top in above)
    ]


def test_imports_form_no_circle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def test_the_library_never_names_the_benchmark():
    as_a_package = re.compile(r"""(import |from |["'`])(simulations|competitors)\b""")
    library = [file for module, file in FILES.items() if is_within(module, "stpde")]
    assert not [file for file in library if as_a_package.search(file.read_text("utf-8"))]
