"""Imports point one way, and the mathematics needs no Pyomo."""

import ast
from pathlib import Path

import pytest

import pyomo_ppr

LAYERS = ["maths", "reading", "formulations", "transformations", "analysis", "solver"]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_none_above_it(layer):
    imported = set()
    for path in (Path(pyomo_ppr.__file__).parent / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                imported |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
    barred = [f"pyomo_ppr.{above}" for above in LAYERS[LAYERS.index(layer) + 1 :]]
    barred += ["pyomo."] * (layer in ("maths", "formulations"))
    assert imported
    assert [name for name in imported if name.startswith(tuple(barred))] == []
