"""Imports point one way, the core needs no Pyomo, and only backends/ speaks to solvers."""

import ast
from pathlib import Path

import pytest

import pyomo_ppr

ROOT = Path(pyomo_ppr.__file__).parent
CORE = ["maths", "functions", "model", "backends", "bounds", "formulations", "solver"]
LAYERS = [*CORE, "reading", "transformations", "analysis", "solver.frontend"]
FOR_PICKLES = {"solver.history", "solver.interface"}  # stored results name classes by these paths


def layer_of(module):
    if ".".join(module.split(".")[:2]) in FOR_PICKLES:
        return "solver.frontend"
    holders = [layer for layer in LAYERS if f"{module}.".startswith(f"{layer}.")]
    return max(holders, key=len, default=None)


def imports_of(layer):
    imported = set()
    for path in ROOT.rglob("*.py"):
        if layer_of(".".join(path.relative_to(ROOT).with_suffix("").parts)) == layer:
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom):
                    imported |= {f"{node.module}.{alias.name}" for alias in node.names}
                elif isinstance(node, ast.Import):
                    imported |= {alias.name for alias in node.names}
    assert imported
    return imported


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_none_above_it(layer):
    imported = imports_of(layer)
    ours = {name.removeprefix("pyomo_ppr.") for name in imported if name.startswith("pyomo_ppr.")}
    assert {layer_of(name) for name in ours} & set(LAYERS[LAYERS.index(layer) + 1 :]) == set()
    packages = {name.split(".")[0] for name in imported}
    assert layer not in CORE or "pyomo" not in packages
    assert layer == "backends" or not packages & {"highspy", "gurobipy", "unopy", "pounce"}
