"""Imports run one way."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
INNER = [
    "cli",
    "loading",
    "functional",
    "plot",
    "models",
    "io",
    "solvers",
    "spaces",
    "layout",
    "geometry",
]
LAYERS = ["simulations", "competitors", *(f"stpde.{name}" for name in INNER)]


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_no_layer_imports_one_above_it(layer):
    place, above = ROOT / layer.replace(".", "/"), LAYERS[: LAYERS.index(layer)]
    for file in place.rglob("*.py") if place.is_dir() else [place.with_suffix(".py")]:
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names = [f"{prefix}{alias.name}." for alias in node.names]
                assert not any(name.startswith(f"{top}.") for name in names for top in above), file
